/* Timeouts and lingering, on a clock that the test moves. */
#include "stream_fixture.h"

static void open_with(struct recorder *recorder, weir_timeout timeout, uint32_t ms)
{
    recorder_open(recorder);
    assert_int_equal(weir_stream_set_timeout(recorder->stream, timeout, ms), 0);
}

static void expect_in(const struct recorder *recorder, weir_timeout timeout, unsigned ms)
{
    const unsigned before = recorder->timeouts[timeout];

    advance_clock(ms - 1);
    assert_int_equal(recorder->timeouts[timeout], before);
    advance_clock(1);
    assert_int_equal(recorder->timeouts[timeout], before + 1);
}

TEST(the_read_timeout_counts_from_the_last_byte_and_repeats)
{
    struct recorder recorder = {0};

    open_with(&recorder, WEIR_TIMEOUT_READ, 100);
    advance_clock(70);
    peer_flood(&recorder.peer, 1);
    advance_clock(10);
    recorder_write(&recorder, 1);
    expect_in(&recorder, WEIR_TIMEOUT_READ, 90);
    expect_in(&recorder, WEIR_TIMEOUT_READ, 100);
    recorder_finish(&recorder);
}

TEST(the_read_timeout_rests_while_the_stream_will_not_read)
{
    struct recorder recorder = {0};

    open_with(&recorder, WEIR_TIMEOUT_READ, 100);
    weir_stream_pause(recorder.stream);
    advance_clock(1000);
    assert_int_equal(recorder.timeouts[WEIR_TIMEOUT_READ], 0);
    weir_stream_resume(recorder.stream);
    expect_in(&recorder, WEIR_TIMEOUT_READ, 100);
    recorder_finish(&recorder);
}

TEST(the_write_timeout_runs_only_while_bytes_are_stuck)
{
    struct recorder recorder = {0};

    open_with(&recorder, WEIR_TIMEOUT_WRITE, 100);
    advance_clock(1000);
    recorder_write(&recorder, MIB);
    advance_clock(70);
    peer_receive(&recorder.peer);
    expect_in(&recorder, WEIR_TIMEOUT_WRITE, 100);
    peer_drain(&recorder.peer);
    advance_clock(1000);
    assert_int_equal(recorder.timeouts[WEIR_TIMEOUT_WRITE], 1);
    recorder_finish(&recorder);
}

TEST(bytes_either_way_put_off_the_idle_timeout_but_not_the_deadline)
{
    struct recorder recorder = {0};

    open_with(&recorder, WEIR_TIMEOUT_IDLE, 100);
    weir_stream_set_timeout(recorder.stream, WEIR_TIMEOUT_DEADLINE, 150);
    advance_clock(70);
    peer_flood(&recorder.peer, 1);
    advance_clock(70);
    recorder_write(&recorder, 1);
    expect_in(&recorder, WEIR_TIMEOUT_DEADLINE, 10);
    expect_in(&recorder, WEIR_TIMEOUT_IDLE, 90);
    weir_stream_set_timeout(recorder.stream, WEIR_TIMEOUT_IDLE, 0);
    advance_clock(1000);
    assert_int_equal(
        recorder.timeouts[WEIR_TIMEOUT_IDLE] + recorder.timeouts[WEIR_TIMEOUT_DEADLINE], 2);
    recorder_finish(&recorder);
}

TEST(a_timer_that_could_not_be_set_is_tried_again)
{
    struct recorder recorder = {0};

    system_fail(CALL_TIMER, 0, 3, ENOMEM);
    open_with(&recorder, WEIR_TIMEOUT_IDLE, 100);
    expect_in(&recorder, WEIR_TIMEOUT_IDLE, 100);
    assert_true(system_recover());
    recorder_finish(&recorder);
}

TEST(a_timeout_is_cut_to_24_days)
{
    struct recorder recorder = {0};

    open_with(&recorder, WEIR_TIMEOUT_IDLE, UINT32_MAX);
    for (int i = 0; i < 3; i++)
        expect_in(&recorder, WEIR_TIMEOUT_IDLE, INT32_MAX);
    recorder_finish(&recorder);
}

TEST(a_timeout_ends_a_stream_that_is_closing)
{
    struct recorder recorder = {0};

    open_with(&recorder, WEIR_TIMEOUT_WRITE, 100);
    recorder_write(&recorder, MIB);
    weir_stream_close(recorder.stream, 10);
    advance_clock(99);
    assert_int_equal(recorder.closes, 0);
    advance_clock(1);
    assert_true(recorder.error == -ETIMEDOUT && recorder.timeouts[WEIR_TIMEOUT_WRITE] == 0);
    recorder_finish(&recorder);
}

TEST(a_linger_starts_when_all_is_sent_and_no_byte_lengthens_it)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    recorder_write(&recorder, MIB);
    weir_stream_close(recorder.stream, 100);
    advance_clock(500);
    peer_drain(&recorder.peer);
    assert_true(recorder.peer.eof);
    advance_clock(99);
    peer_flood(&recorder.peer, 10);
    assert_int_equal(recorder.closes, 0);
    advance_clock(1);
    assert_true(recorder.closes == 1 && recorder.error == 0);
    recorder_finish(&recorder);
}

TEST(a_linger_ends_when_the_peer_closes_and_leaves_no_timer)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    weir_stream_close(recorder.stream, 100);
    run_until_quiet();
    close(recorder.peer.fd);
    assert_int_equal(event_base_dispatch(env.base), 1);
    assert_true(recorder.closes == 1 && recorder.error == 0);
}

TEST(many_deadlines_each_pass_on_time)
{
    static struct recorder recorders[200];
    unsigned due[200];
    uint64_t seed = 1;

    for (size_t i = 0; i < 200; i++)
        open_with(&recorders[i], WEIR_TIMEOUT_DEADLINE, 1 + (unsigned)fixture_random(&seed, 100));
    for (size_t i = 0; i < 200; i++) {
        due[i] = 1 + (unsigned)fixture_random(&seed, 100);
        weir_stream_set_timeout(recorders[i].stream, WEIR_TIMEOUT_DEADLINE, due[i]);
    }
    for (unsigned now = 1; now <= 100; now++) {
        advance_clock(1);
        for (size_t i = 2 * now - 2; i < 200; i++)
            assert_int_equal(recorders[i].timeouts[WEIR_TIMEOUT_DEADLINE], due[i] <= now);
        recorder_finish(&recorders[2 * now - 2]);
        recorder_finish(&recorders[2 * now - 1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(the_read_timeout_counts_from_the_last_byte_and_repeats),
        STREAM_TEST(the_read_timeout_rests_while_the_stream_will_not_read),
        STREAM_TEST(the_write_timeout_runs_only_while_bytes_are_stuck),
        STREAM_TEST(bytes_either_way_put_off_the_idle_timeout_but_not_the_deadline),
        STREAM_TEST(a_timer_that_could_not_be_set_is_tried_again),
        STREAM_TEST(a_timeout_is_cut_to_24_days),
        STREAM_TEST(a_timeout_ends_a_stream_that_is_closing),
        STREAM_TEST(a_linger_starts_when_all_is_sent_and_no_byte_lengthens_it),
        STREAM_TEST(a_linger_ends_when_the_peer_closes_and_leaves_no_timer),
        STREAM_TEST(many_deadlines_each_pass_on_time),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
