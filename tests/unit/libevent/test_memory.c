/* Streams near the hard cap: quotas, and who waits. */
#include "stream_fixture.h"

TEST(memory_follows_the_bytes_when_they_come_one_a_packet)
{
    static const size_t packets[] = {1, 100, 600, 1500};

    for (size_t i = 0; i < 4; i++) {
        struct recorder recorder = {.input_use = KEEPS};

        recorder_open(&recorder);
        peer_flood(&recorder.peer, MIB / 2); /* So that it starts with its largest reads. */
        weir_chain_drain(weir_stream_input(recorder.stream), SIZE_MAX);
        recorder.received = recorder.peer.sent;
        for (size_t n = 1; n <= fixture_rounds(i ? 500 : 10000); n++) {
            peer_flood(&recorder.peer, packets[i]);
            assert_int_equal(recorder.offered, n * packets[i]);
            if (n < 10 || n % 100 == 0)
                assert_true(fixture_stats(env.pool).live_bytes <= 3 * recorder.offered + 4 * KIB);
        }
        recorder.input_use = CONSUMES;
        peer_flood(&recorder.peer, 1);
        assert_int_equal(recorder.received, recorder.peer.sent);
        recorder_finish(&recorder);
    }
}

TEST(room_shrinks_as_the_pool_fills)
{
    struct recorder recorder = {0};
    size_t room = 64 * KIB;

    env_restart_capped(16 * MIB);
    recorder_open(&recorder);
    assert_int_equal(weir_stream_room(recorder.stream), room);
    for (size_t headroom = 12 * MIB; headroom; headroom -= 4 * MIB) {
        leave_headroom(headroom);
        assert_in_range(weir_stream_room(recorder.stream), 1, room - 1);
        room = weir_stream_room(recorder.stream);
    }
    release_filler();
    recorder_finish(&recorder);
}

TEST(stalled_readers_lose_nothing_and_a_newcomer_is_served)
{
    const size_t count = fixture_rounds(400);
    struct recorder *recorders = calloc(count, sizeof *recorders);
    struct recorder newcomer = {.input_use = ECHOES};

    env_restart_capped(count * 64 * KIB);
    weir_loop_set_shed_delay(env.loop, 100);
    for (size_t i = 0; i < count; i++) {
        recorders[i].input_use = ECHOES;
        recorder_open(&recorders[i]);
        setsockopt(weir_stream_transport(recorders[i].stream)->fd, SOL_SOCKET, SO_SNDBUF, &(int){1},
                   sizeof(int));
        peer_flood(&recorders[i].peer, 200 * KIB);
    }
    advance_clock(1000);
    recorder_open(&newcomer);
    peer_flood(&newcomer.peer, 20 * KIB);
    peer_drain(&newcomer.peer);
    assert_int_equal(newcomer.peer.received, 20 * KIB);
    assert_int_equal(loop_stats().shed_streams + fixture_stats(env.pool).refusals, 0);
    for (size_t i = 0; i < count; i++) {
        peer_drain(&recorders[i].peer);
        assert_int_equal(recorders[i].peer.received, recorders[i].peer.sent);
        recorder_finish(&recorders[i]);
    }
    recorder_finish(&newcomer);
    free(recorders);
}

TEST(reading_waits_short_of_the_cap_and_goes_on_by_itself)
{
    struct recorder recorder = {0}, late = {0};

    env_restart_capped(4 * MIB);
    recorder_open(&recorder);
    weir_stream_set_timeout(recorder.stream, WEIR_TIMEOUT_READ, 100);
    leave_headroom(100 * KIB);
    peer_flood(&recorder.peer, 10);
    recorder_write(&recorder, 10);
    recorder_open(&late);
    advance_clock(5000);
    assert_true(recorder.received == 0 && late.opens == 1 && peer_receive(&recorder.peer) == 10);
    assert_true(loop_stats().waiting_streams == 2 && loop_stats().memory_waits == 2);
    release_filler();
    advance_clock(10);
    assert_true(recorder.received == 10 && late.opens == 1 && loop_stats().waiting_streams == 0);
    assert_int_equal(recorder.timeouts[WEIR_TIMEOUT_READ], 0);
    recorder_finish(&recorder);
    recorder_finish(&late);
}

TEST(a_callback_that_waits_for_memory_is_called_again)
{
    struct recorder recorder = {.input_use = KEEPS};

    env_restart_capped(4 * MIB);
    recorder_open(&recorder);
    peer_flood(&recorder.peer, 10);
    leave_headroom(0);
    weir_stream_wait_for_memory(recorder.stream);
    advance_clock(100);
    assert_true(recorder.reads == 1 && recorder.drains == 0);
    release_filler();
    advance_clock(10);
    assert_true(recorder.reads == 2 && recorder.drains == 1);
    recorder_finish(&recorder);
}

TEST(reads_that_keep_failing_are_one_wait_though_input_is_left)
{
    struct recorder recorder = {.input_use = KEEPS};

    recorder_open(&recorder);
    peer_flood(&recorder.peer, 10);
    system_fail(CALL_RECV, 0, 5, ENOMEM);
    peer_flood(&recorder.peer, 10);
    advance_clock(100);
    assert_int_equal(recorder.offered, 20);
    assert_int_equal(loop_stats().memory_waits, 1);
    recorder_finish(&recorder);
}

static void wait_paused_until_a_drain(struct recorder *recorder)
{
    if (recorder->drains == recorder->reads) {
        weir_stream_resume(recorder->stream);
    } else {
        weir_stream_pause(recorder->stream);
        weir_stream_wait_for_memory(recorder->stream);
    }
}

TEST(a_wait_goes_on_if_on_drain_resumes_and_on_read_is_refused_again)
{
    struct recorder recorder = {.input_use = KEEPS};

    recorder_open(&recorder);
    recorder.after_callback = wait_paused_until_a_drain;
    peer_flood(&recorder.peer, 10);
    advance_clock(50);
    assert_int_equal(recorder.reads, 6);
    assert_int_equal(loop_stats().memory_waits, 1);
    recorder_finish(&recorder);
}

TEST(a_stream_that_waits_can_be_closed)
{
    struct recorder recorder = {0};

    env_restart_capped(4 * MIB);
    recorder_open(&recorder);
    leave_headroom(100 * KIB);
    peer_flood(&recorder.peer, 10);
    weir_stream_close(recorder.stream, 1000);
    shutdown(recorder.peer.fd, SHUT_WR);
    run_until_quiet();
    assert_true(recorder.closes == 1 && recorder.error == 0 && loop_stats().waiting_streams == 0);
    release_filler();
    recorder_finish(&recorder);
}

static void release_all(weir_loop *loop, size_t bytes, void *unused)
{
    (void)loop, (void)bytes, (void)unused;
    release_filler();
}

TEST(an_idle_loop_makes_room_for_the_streams_of_another)
{
    struct recorder waiter = {0};

    env_restart_capped(4 * MIB);

    weir_loop *owner = weir_loop_create(env.base, env.pool);

    weir_loop_set_room_handler(owner, release_all, NULL);
    recorder_open(&waiter);
    leave_headroom(100 * KIB);
    peer_flood(&waiter.peer, 10);
    advance_clock(120);
    assert_int_equal(waiter.received, 10);
    recorder_finish(&waiter);
    weir_loop_destroy(owner);
}

static unsigned calls_to_echo(size_t length)
{
    struct recorder echo = {.input_use = ECHOES};

    recorder_open(&echo);
    system_count(CALL_RECV);
    system_count(CALL_SEND);
    while (echo.peer.received < length) {
        peer_send(&echo.peer, 64 * KIB);
        peer_drain(&echo.peer);
    }
    recorder_finish(&echo);
    return system_count(CALL_RECV) + system_count(CALL_SEND);
}

TEST(a_small_cap_does_not_cut_a_lone_streams_reads_to_scraps)
{
    const unsigned uncapped = calls_to_echo(4 * MIB);
    /* Each size class in use holds an OS page, so what is small depends on that. */
    const size_t cap = larger(MIB, 64 * (size_t)sysconf(_SC_PAGESIZE));

    env_restart_capped(cap);
    leave_headroom(cap - 124 * KIB);
    assert_in_range(calls_to_echo(4 * MIB), 1, 3 * uncapped);
    release_filler();
}

TEST(a_transfer_passes_through_a_pool_far_smaller_than_it)
{
    env_restart_capped(MIB);
    assert_true(round_trip(plain_transport, 4 * MIB));
}

TEST(output_that_fills_the_pool_before_any_stream_opens_is_all_sent)
{
    static struct recorder senders[62];

    env_restart_capped(16 * MIB);
    for (size_t i = 0; i < COUNT_OF(senders); i++) {
        int fds[2];

        tcp_pair(fds);
        recorder_attach(&senders[i], env.loop, plain_transport(fds[0], false));
        senders[i].peer.fd = fds[1];
        recorder_write(&senders[i], 256 * KIB);
    }
    exhaust_pool();
    for (size_t i = 0; i < COUNT_OF(senders); i++) {
        TICK_UNTIL((peer_drain(&senders[i].peer), senders[i].peer.received == 256 * KIB));
        recorder_finish(&senders[i]);
    }
    release_filler();
}

TEST(a_client_whose_output_is_stuck_reads_though_others_wait)
{
    struct recorder client = {0}, idle_client = {0};

    env_restart_capped(4 * MIB);
    recorder_open(&client);
    recorder_open(&idle_client);
    weir_stream_set_watermarks(client.stream, 0, SIZE_MAX);
    weir_stream_set_watermarks(idle_client.stream, 0, SIZE_MAX);
    leave_headroom(MIB + 100 * KIB);
    recorder_write(&client, MIB);
    run_until_quiet();
    leave_headroom(100 * KIB);
    peer_flood(&client.peer, MIB);
    peer_flood(&idle_client.peer, 10);
    assert_true(client.received == MIB && idle_client.received == 0);
    release_filler();
    recorder_finish(&client);
    recorder_finish(&idle_client);
}

static unsigned reads_so_far;

static void note_order(struct recorder *recorder)
{
    recorder->offered = ++reads_so_far;
}

TEST(streams_that_wait_to_read_go_on_in_the_order_that_they_came)
{
    struct recorder readers[4] = {0};

    env_restart_capped(4 * MIB);
    for (size_t i = 0; i < 4; i++) {
        recorder_open(&readers[i]);
        readers[i].after_callback = note_order;
    }
    leave_headroom(100 * KIB);
    for (size_t i = 0; i < 4; i++) {
        if (i == 3)
            release_filler();
        peer_flood(&readers[i].peer, 10);
    }
    advance_clock(10);
    for (size_t i = 0; i < 4; i++) {
        assert_int_equal(readers[i].offered, i + 1);
        recorder_finish(&readers[i]);
    }
}

TEST(free_buffers_that_lie_scattered_in_the_caches_keep_no_stream_waiting)
{
    static weir_buf *bufs[2 * MIB / 32];
    struct recorder recorder = {0};
    size_t count = 0;
    uint64_t seed = 1;

    env_restart_capped(2 * MIB);
    recorder_open(&recorder);
    while ((bufs[count] = weir_buf_alloc(env.pool, 16)))
        count++;
    while (count) {
        weir_buf **chosen = &bufs[fixture_random(&seed, count)];

        weir_buf_release(*chosen);
        *chosen = bufs[--count];
    }
    peer_flood(&recorder.peer, 10);
    assert_int_equal(loop_stats().waiting_streams, 1);
    advance_clock(20);
    assert_int_equal(recorder.received, 10);
    recorder_finish(&recorder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(memory_follows_the_bytes_when_they_come_one_a_packet),
        STREAM_TEST(room_shrinks_as_the_pool_fills),
        STREAM_TEST(stalled_readers_lose_nothing_and_a_newcomer_is_served),
        STREAM_TEST(reading_waits_short_of_the_cap_and_goes_on_by_itself),
        STREAM_TEST(a_callback_that_waits_for_memory_is_called_again),
        STREAM_TEST(reads_that_keep_failing_are_one_wait_though_input_is_left),
        STREAM_TEST(a_wait_goes_on_if_on_drain_resumes_and_on_read_is_refused_again),
        STREAM_TEST(a_stream_that_waits_can_be_closed),
        STREAM_TEST(an_idle_loop_makes_room_for_the_streams_of_another),
        STREAM_TEST(a_small_cap_does_not_cut_a_lone_streams_reads_to_scraps),
        STREAM_TEST(a_transfer_passes_through_a_pool_far_smaller_than_it),
        STREAM_TEST(output_that_fills_the_pool_before_any_stream_opens_is_all_sent),
        STREAM_TEST(a_client_whose_output_is_stuck_reads_though_others_wait),
        STREAM_TEST(streams_that_wait_to_read_go_on_in_the_order_that_they_came),
        STREAM_TEST(free_buffers_that_lie_scattered_in_the_caches_keep_no_stream_waiting),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
