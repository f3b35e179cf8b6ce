/* The last resort at the hard cap: who is shed, and who is spared. */
#include "stream_fixture.h"

TEST(a_hoarder_stops_before_newcomers_do_and_is_shed_only_if_allowed)
{
    struct recorder hoarder = {.input_use = KEEPS}, small = {.input_use = KEEPS}, newcomer = {0};

    env_restart_capped(4 * MIB);
    recorder_open(&small);
    peer_flood(&small.peer, 1000);
    recorder_open(&hoarder);
    weir_stream_set_input_limit(hoarder.stream, 0);
    peer_flood(&hoarder.peer, 8 * MIB);
    recorder_open(&newcomer);
    peer_flood(&newcomer.peer, 10 * KIB);
    advance_clock(5000);
    assert_true(newcomer.received == 10 * KIB && hoarder.closes == 0);
    assert_true(loop_stats().waiting_streams == 1 && fixture_stats(env.pool).refusals == 0);
    weir_loop_set_shed_delay(env.loop, 1000);
    advance_clock(100);
    assert_true(hoarder.error == -ENOBUFS && small.closes == 0 && loop_stats().shed_streams == 1);
    recorder_finish(&hoarder);
    recorder_finish(&small);
    recorder_finish(&newcomer);
}

TEST(the_worst_holder_is_shed_for_a_stream_that_waits_on_another_loop)
{
    struct recorder worst = {0}, lesser = {0}, waiter = {0};
    int fds[2];

    env_restart_capped(8 * MIB);

    weir_loop *other = weir_loop_create(env.base, env.pool);

    weir_loop_set_shed_delay(env.loop, 1000);
    weir_loop_set_shed_delay(other, 1000);
    local_pair(fds);
    recorder_open_on(&worst, other, fds);
    recorder_open(&lesser);
    recorder_open(&waiter);
    recorder_write(&worst, 3 * MIB);
    recorder_write(&lesser, 2 * MIB);
    run_until_quiet();
    leave_headroom(100 * KIB);
    advance_clock(5000);
    assert_int_equal(worst.closes, 0); /* Nobody waits. */
    peer_flood(&waiter.peer, 10);
    advance_clock(990);
    assert_true(worst.closes == 0 && waiter.received == 0);
    advance_clock(300);
    assert_true(worst.error == -ENOBUFS && lesser.closes == 0 && waiter.received == 10);
    release_filler();
    recorder_finish(&worst);
    recorder_finish(&lesser);
    recorder_finish(&waiter);
    weir_loop_destroy(other);
}

TEST(no_more_are_shed_than_it_takes)
{
    struct recorder holders[20] = {0}, waiter = {0};

    env_restart_capped(8 * MIB);
    weir_loop_set_shed_delay(env.loop, 100);
    recorder_open(&waiter);
    for (size_t i = 0; i < 20; i++) {
        holders[i].input_use = KEEPS;
        recorder_open(&holders[i]);
        peer_flood(&holders[i].peer, 128 * KIB);
    }
    leave_headroom(200 * KIB);
    peer_flood(&waiter.peer, 10);
    advance_clock(1000);
    assert_int_equal(waiter.received, 10);
    assert_in_range(loop_stats().shed_streams, 1, 5);
    release_filler();
    for (size_t i = 0; i < 20; i++)
        recorder_finish(&holders[i]);
    recorder_finish(&waiter);
}

static void ask_for_too_much(struct recorder *recorder)
{
    assert_null(weir_buf_alloc(env.pool, 4 * MIB));
    weir_stream_wait_for_memory(recorder->stream);
}

TEST(a_stream_that_is_refused_while_others_can_read_is_itself_shed)
{
    struct recorder holder = {.input_use = KEEPS}, greedy = {.input_use = KEEPS};

    env_restart_capped(4 * MIB);
    recorder_open(&holder);
    peer_flood(&holder.peer, 100 * KIB);
    recorder_open(&greedy);
    greedy.after_callback = ask_for_too_much;
    peer_flood(&greedy.peer, 10);
    advance_clock(500);
    weir_loop_set_shed_delay(env.loop, 1000);
    advance_clock(480);
    assert_int_equal(greedy.closes, 0);
    advance_clock(40);
    assert_true(greedy.error == -ENOBUFS && holder.closes == 0 && loop_stats().shed_streams == 1);
    recorder_finish(&holder);
    recorder_finish(&greedy);
}

static void queue_buffer(struct recorder *recorder, weir_buf *buf)
{
    const weir_slice whole = {buf, weir_buf_data(buf), weir_buf_capacity(buf)};

    assert_int_equal(weir_chain_append_slice(weir_stream_output(recorder->stream), whole), 0);
}

static void discard_input(struct peer *peer)
{
    static char bytes[256 * KIB];

    assert_true(read(peer->fd, bytes, sizeof bytes) > 0);
}

TEST(a_stream_that_goes_on_sending_is_not_shed_and_shields_no_stalled_one)
{
    static struct recorder stalled[100];

    for (unsigned wrapped = 0; wrapped < 2; wrapped++) {
        struct recorder sender = {0}, newcomer = {0};

        env_restart_capped(4 * MIB);
        weir_loop_set_shed_delay(env.loop, 200);
        weir_buf *blob = weir_buf_wrap(env.pool, pattern_at(0), 64 * KIB, NULL, NULL);

        recorder_open(&sender);
        if (!wrapped)
            recorder_write(&sender, 2 * MIB);
        for (size_t i = 0; i < COUNT_OF(stalled); i++) {
            stalled[i] = (struct recorder){.input_use = KEEPS};
            recorder_open(&stalled[i]);
            peer_flood(&stalled[i].peer, 8 * KIB);
        }
        leave_headroom(100 * KIB);
        recorder_open(&newcomer);
        peer_send(&newcomer.peer, 10);
        for (unsigned ms = 0; ms < 500; ms += 100) {
            while (wrapped && weir_stream_queued(sender.stream) < MIB)
                queue_buffer(&sender, blob);
            advance_clock(100);
            discard_input(&sender.peer);
            run_until_quiet();
            if (!loop_stats().shed_streams)
                leave_headroom(100 * KIB);
        }
        assert_int_equal(sender.closes, 0);
        assert_true(loop_stats().shed_streams > 0);
        assert_int_equal(newcomer.received, 10);
        release_filler();
        weir_buf_release(blob);
        for (size_t i = 0; i < COUNT_OF(stalled); i++)
            recorder_finish(&stalled[i]);
        recorder_finish(&sender);
        recorder_finish(&newcomer);
    }
}

enum other_holder {
    THE_PROGRAM,
    NOBODY_BUT_IT_IS_WRAPPED,
    NOBODY
};

TEST(readers_of_shared_bytes_are_shed_only_if_that_frees_them)
{
    for (enum other_holder other = THE_PROGRAM; other <= NOBODY; other++) {
        struct recorder readers[2] = {0}, waiter = {0};

        env_restart_capped(4 * MIB);
        weir_loop_set_shed_delay(env.loop, 100);
        weir_buf *buf = other == NOBODY_BUT_IT_IS_WRAPPED
                            ? weir_buf_wrap(env.pool, pattern_at(0), PATTERN_SPAN, NULL, NULL)
                            : weir_buf_alloc_with(env.pool, PATTERN_SPAN, 0, WEIR_BUF_ZEROED);

        recorder_open(&waiter);
        for (size_t i = 0; i < 2; i++) {
            recorder_open(&readers[i]);
            for (int times = 0; times < 4; times++)
                queue_buffer(&readers[i], buf);
        }
        if (other != THE_PROGRAM)
            weir_buf_release(buf);
        leave_headroom(100 * KIB);
        peer_flood(&waiter.peer, 10);
        advance_clock(1000);
        assert_int_equal(loop_stats().shed_streams, other == NOBODY ? 2 : 0);
        assert_int_equal(waiter.received, other == NOBODY ? 10 : 0);
        if (other == THE_PROGRAM)
            weir_buf_release(buf);
        release_filler();
        recorder_finish(&readers[0]);
        recorder_finish(&readers[1]);
        recorder_finish(&waiter);
    }
}

static void note_end(weir_relay *relay, int error, void *result)
{
    (void)relay;
    *(int *)result = error;
}

TEST(a_relays_client_that_sends_but_never_reads_is_stalled)
{
    struct recorder deaf = {0}, upstream = {0}, waiter = {0};
    int result = 0;

    env_restart_capped(4 * MIB);
    weir_loop_set_shed_delay(env.loop, 100);
    recorder_open(&deaf);
    recorder_open(&upstream);
    recorder_open(&waiter);
    recorder_write(&deaf, MIB);
    assert_non_null(weir_relay_create(deaf.stream, upstream.stream, note_end, &result));
    run_until_quiet();
    leave_headroom(100 * KIB);
    peer_flood(&waiter.peer, 10);
    for (int i = 0; i < 20 && !result; i++) {
        peer_flood(&deaf.peer, 1);
        peer_receive(&upstream.peer);
        advance_clock(10);
    }
    advance_clock(10);
    assert_true(upstream.peer.received > 5 && result == -ENOBUFS && waiter.received == 10);
    release_filler();
    close(deaf.peer.fd);
    close(upstream.peer.fd);
    recorder_finish(&waiter);
}

TEST(memory_counts_wherever_it_lies_among_files_and_wrapped_bytes)
{
    for (unsigned files = 0; files < 2; files++) {
        struct recorder stalled = {0}, waiter = {0};

        env_restart_capped(4 * MIB);
        weir_loop_set_shed_delay(env.loop, 100);
        recorder_open(&stalled);
        recorder_open(&waiter);

        weir_buf *blob = weir_buf_wrap(env.pool, pattern_at(0), 64 * KIB, NULL, NULL);

        for (int i = 0; i < 100 && !files; i++)
            queue_buffer(&stalled, blob);
        weir_buf_release(blob);
        if (files)
            close(recorder_write_file(&stalled, MIB));
        recorder_write(&stalled, MIB);
        close(recorder_write_file(&stalled, 2 * MIB));
        run_until_quiet();
        leave_headroom(100 * KIB);
        peer_flood(&waiter.peer, 10);
        advance_clock(200);
        assert_true(stalled.error == -ENOBUFS && waiter.received == 10);
        release_filler();
        recorder_finish(&stalled);
        recorder_finish(&waiter);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_hoarder_stops_before_newcomers_do_and_is_shed_only_if_allowed),
        STREAM_TEST(the_worst_holder_is_shed_for_a_stream_that_waits_on_another_loop),
        STREAM_TEST(no_more_are_shed_than_it_takes),
        STREAM_TEST(a_stream_that_is_refused_while_others_can_read_is_itself_shed),
        STREAM_TEST(a_stream_that_goes_on_sending_is_not_shed_and_shields_no_stalled_one),
        STREAM_TEST(readers_of_shared_bytes_are_shed_only_if_that_frees_them),
        STREAM_TEST(a_relays_client_that_sends_but_never_reads_is_stalled),
        STREAM_TEST(memory_counts_wherever_it_lies_among_files_and_wrapped_bytes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
