/* Timeouts and lingering, on a clock that the test moves. */
#include "rig.h"

static void open_with(struct probe *probe, weir_timeout timeout, uint32_t ms)
{
    probe_open(probe);
    assert_int_equal(weir_stream_set_timeout(probe->stream, timeout, ms), 0);
}

static void expect_in(const struct probe *probe, weir_timeout timeout, unsigned ms)
{
    const unsigned before = probe->timeouts[timeout];

    rig_advance(ms - 1);
    assert_int_equal(probe->timeouts[timeout], before);
    rig_advance(1);
    assert_int_equal(probe->timeouts[timeout], before + 1);
}

TEST(the_read_timeout_counts_from_the_last_byte_and_repeats)
{
    struct probe probe = {0};

    open_with(&probe, WEIR_TIMEOUT_READ, 100);
    rig_advance(70);
    peer_flood(&probe.peer, 1);
    rig_advance(10);
    probe_write(&probe, 1);
    expect_in(&probe, WEIR_TIMEOUT_READ, 90);
    expect_in(&probe, WEIR_TIMEOUT_READ, 100);
    probe_finish(&probe);
}

TEST(the_read_timeout_rests_while_the_stream_will_not_read)
{
    struct probe probe = {0};

    open_with(&probe, WEIR_TIMEOUT_READ, 100);
    weir_stream_pause(probe.stream);
    rig_advance(1000);
    assert_int_equal(probe.timeouts[WEIR_TIMEOUT_READ], 0);
    weir_stream_resume(probe.stream);
    expect_in(&probe, WEIR_TIMEOUT_READ, 100);
    probe_finish(&probe);
}

TEST(the_write_timeout_runs_only_while_bytes_are_stuck)
{
    struct probe probe = {0};

    open_with(&probe, WEIR_TIMEOUT_WRITE, 100);
    rig_advance(1000);
    probe_write(&probe, MIB);
    rig_advance(70);
    peer_receive(&probe.peer);
    expect_in(&probe, WEIR_TIMEOUT_WRITE, 100);
    peer_drain(&probe.peer);
    rig_advance(1000);
    assert_int_equal(probe.timeouts[WEIR_TIMEOUT_WRITE], 1);
    probe_finish(&probe);
}

TEST(bytes_either_way_put_off_the_idle_timeout_but_not_the_deadline)
{
    struct probe probe = {0};

    open_with(&probe, WEIR_TIMEOUT_IDLE, 100);
    weir_stream_set_timeout(probe.stream, WEIR_TIMEOUT_DEADLINE, 150);
    rig_advance(70);
    peer_flood(&probe.peer, 1);
    rig_advance(70);
    probe_write(&probe, 1);
    expect_in(&probe, WEIR_TIMEOUT_DEADLINE, 10);
    expect_in(&probe, WEIR_TIMEOUT_IDLE, 90);
    weir_stream_set_timeout(probe.stream, WEIR_TIMEOUT_IDLE, 0);
    rig_advance(1000);
    assert_int_equal(probe.timeouts[WEIR_TIMEOUT_IDLE] + probe.timeouts[WEIR_TIMEOUT_DEADLINE], 2);
    probe_finish(&probe);
}

TEST(a_timer_that_could_not_be_set_is_tried_again)
{
    struct probe probe = {0};

    system_fail(CALL_TIMER, 0, 3, ENOMEM);
    open_with(&probe, WEIR_TIMEOUT_IDLE, 100);
    expect_in(&probe, WEIR_TIMEOUT_IDLE, 100);
    assert_true(system_recover());
    probe_finish(&probe);
}

TEST(a_timeout_is_cut_to_24_days)
{
    struct probe probe = {0};

    open_with(&probe, WEIR_TIMEOUT_IDLE, UINT32_MAX);
    for (int i = 0; i < 3; i++)
        expect_in(&probe, WEIR_TIMEOUT_IDLE, INT32_MAX);
    probe_finish(&probe);
}

TEST(a_timeout_ends_a_stream_that_is_closing)
{
    struct probe probe = {0};

    open_with(&probe, WEIR_TIMEOUT_WRITE, 100);
    probe_write(&probe, MIB);
    weir_stream_close(probe.stream, 10);
    rig_advance(99);
    assert_int_equal(probe.closes, 0);
    rig_advance(1);
    assert_true(probe.error == -ETIMEDOUT && probe.timeouts[WEIR_TIMEOUT_WRITE] == 0);
    probe_finish(&probe);
}

TEST(a_linger_starts_when_all_is_sent_and_no_byte_lengthens_it)
{
    struct probe probe = {0};

    probe_open(&probe);
    probe_write(&probe, MIB);
    weir_stream_close(probe.stream, 100);
    rig_advance(500);
    peer_drain(&probe.peer);
    assert_true(probe.peer.eof);
    rig_advance(99);
    peer_flood(&probe.peer, 10);
    assert_int_equal(probe.closes, 0);
    rig_advance(1);
    assert_true(probe.closes == 1 && probe.error == 0);
    probe_finish(&probe);
}

TEST(a_linger_ends_when_the_peer_closes_and_leaves_no_timer)
{
    struct probe probe = {0};

    probe_open(&probe);
    weir_stream_close(probe.stream, 100);
    rig_run();
    close(probe.peer.fd);
    assert_int_equal(event_base_dispatch(rig.base), 1);
    assert_true(probe.closes == 1 && probe.error == 0);
}

TEST(many_deadlines_each_pass_on_time)
{
    static struct probe probes[200];
    unsigned due[200];
    uint64_t seed = 1;

    for (size_t i = 0; i < 200; i++)
        open_with(&probes[i], WEIR_TIMEOUT_DEADLINE, 1 + (unsigned)fixture_random(&seed, 100));
    for (size_t i = 0; i < 200; i++) {
        due[i] = 1 + (unsigned)fixture_random(&seed, 100);
        weir_stream_set_timeout(probes[i].stream, WEIR_TIMEOUT_DEADLINE, due[i]);
    }
    for (unsigned now = 1; now <= 100; now++) {
        rig_advance(1);
        for (size_t i = 2 * now - 2; i < 200; i++)
            assert_int_equal(probes[i].timeouts[WEIR_TIMEOUT_DEADLINE], due[i] <= now);
        probe_finish(&probes[2 * now - 2]);
        probe_finish(&probes[2 * now - 1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(the_read_timeout_counts_from_the_last_byte_and_repeats),
        RIG_TEST(the_read_timeout_rests_while_the_stream_will_not_read),
        RIG_TEST(the_write_timeout_runs_only_while_bytes_are_stuck),
        RIG_TEST(bytes_either_way_put_off_the_idle_timeout_but_not_the_deadline),
        RIG_TEST(a_timer_that_could_not_be_set_is_tried_again),
        RIG_TEST(a_timeout_is_cut_to_24_days),
        RIG_TEST(a_timeout_ends_a_stream_that_is_closing),
        RIG_TEST(a_linger_starts_when_all_is_sent_and_no_byte_lengthens_it),
        RIG_TEST(a_linger_ends_when_the_peer_closes_and_leaves_no_timer),
        RIG_TEST(many_deadlines_each_pass_on_time),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
