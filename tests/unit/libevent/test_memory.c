/* Streams near the hard cap: shares, waiting, and the last resort. */
#include "rig.h"

TEST(memory_follows_the_bytes_when_they_come_one_a_packet)
{
    static const size_t packets[] = {1, 100, 600, 1500};

    for (size_t i = 0; i < 4; i++) {
        struct probe probe = {.habit = HOARDS};

        probe_open(&probe);
        peer_flood(&probe.peer, MIB / 2); /* So that it starts with its largest reads. */
        weir_chain_drain(weir_stream_input(probe.stream), SIZE_MAX);
        probe.received = probe.peer.sent;
        for (size_t n = 1; n <= fixture_rounds(i ? 500 : 10000); n++) {
            peer_flood(&probe.peer, packets[i]);
            assert_int_equal(probe.offered, n * packets[i]);
            if (n < 10 || n % 100 == 0)
                assert_true(fixture_stats(rig.pool).live_bytes <= 3 * probe.offered + 4 * KIB);
        }
        probe.habit = CONSUMES;
        peer_flood(&probe.peer, 1);
        assert_int_equal(probe.received, probe.peer.sent);
        probe_finish(&probe);
    }
}

TEST(room_shrinks_as_the_pool_fills)
{
    struct probe probe = {0};
    size_t room = 64 * KIB;

    rig_restart_capped(16 * MIB);
    probe_open(&probe);
    assert_int_equal(weir_stream_room(probe.stream), room);
    for (size_t headroom = 12 * MIB; headroom; headroom -= 4 * MIB) {
        leave_headroom(headroom);
        assert_in_range(weir_stream_room(probe.stream), 1, room - 1);
        room = weir_stream_room(probe.stream);
    }
    release_ballast();
    probe_finish(&probe);
}

TEST(stalled_readers_lose_nothing_and_a_newcomer_is_served)
{
    const size_t count = fixture_rounds(400);
    struct probe *probes = calloc(count, sizeof *probes);
    struct probe newcomer = {.habit = ECHOES};

    rig_restart_capped(count * 64 * KIB);
    weir_loop_set_shed_delay(rig.loop, 100);
    for (size_t i = 0; i < count; i++) {
        probes[i].habit = ECHOES;
        probe_open(&probes[i]);
        setsockopt(weir_stream_transport(probes[i].stream)->fd, SOL_SOCKET, SO_SNDBUF, &(int){1},
                   sizeof(int));
        peer_flood(&probes[i].peer, 200 * KIB);
    }
    rig_advance(1000);
    probe_open(&newcomer);
    peer_flood(&newcomer.peer, 20 * KIB);
    peer_drain(&newcomer.peer);
    assert_int_equal(newcomer.peer.received, 20 * KIB);
    assert_int_equal(rig_stats().shed_streams + fixture_stats(rig.pool).refusals, 0);
    for (size_t i = 0; i < count; i++) {
        peer_drain(&probes[i].peer);
        assert_int_equal(probes[i].peer.received, probes[i].peer.sent);
        probe_finish(&probes[i]);
    }
    probe_finish(&newcomer);
    free(probes);
}

TEST(reading_waits_short_of_the_cap_and_goes_on_by_itself)
{
    struct probe probe = {0}, late = {0};

    rig_restart_capped(4 * MIB);
    probe_open(&probe);
    weir_stream_set_timeout(probe.stream, WEIR_TIMEOUT_READ, 100);
    leave_headroom(100 * KIB);
    peer_flood(&probe.peer, 10);
    probe_write(&probe, 10);
    probe_open(&late);
    rig_advance(5000);
    assert_true(probe.received == 0 && late.opens == 0 && peer_receive(&probe.peer) == 10);
    assert_true(rig_stats().waiting_streams == 2 && rig_stats().memory_waits == 2);
    release_ballast();
    rig_advance(10);
    assert_true(probe.received == 10 && late.opens == 1 && rig_stats().waiting_streams == 0);
    assert_int_equal(probe.timeouts[WEIR_TIMEOUT_READ], 0);
    probe_finish(&probe);
    probe_finish(&late);
}

TEST(a_callback_that_waits_for_memory_is_called_again)
{
    struct probe probe = {.habit = HOARDS};

    rig_restart_capped(4 * MIB);
    probe_open(&probe);
    peer_flood(&probe.peer, 10);
    leave_headroom(0);
    weir_stream_wait_for_memory(probe.stream);
    rig_advance(100);
    assert_true(probe.reads == 1 && probe.drains == 0);
    release_ballast();
    rig_advance(10);
    assert_true(probe.reads == 2 && probe.drains == 1);
    probe_finish(&probe);
}

TEST(reads_that_keep_failing_are_one_wait_though_input_is_left)
{
    struct probe probe = {.habit = HOARDS};

    probe_open(&probe);
    peer_flood(&probe.peer, 10);
    system_fail(CALL_RECV, 0, 5, ENOMEM);
    peer_flood(&probe.peer, 10);
    rig_advance(100);
    assert_int_equal(probe.offered, 20);
    assert_int_equal(rig_stats().memory_waits, 1);
    probe_finish(&probe);
}

static void wait_paused_until_a_drain(struct probe *probe)
{
    if (probe->drains == probe->reads) {
        weir_stream_resume(probe->stream);
    } else {
        weir_stream_pause(probe->stream);
        weir_stream_wait_for_memory(probe->stream);
    }
}

TEST(a_wait_goes_on_if_on_drain_resumes_and_on_read_is_refused_again)
{
    struct probe probe = {.habit = HOARDS};

    probe_open(&probe);
    probe.after_callback = wait_paused_until_a_drain;
    peer_flood(&probe.peer, 10);
    rig_advance(50);
    assert_int_equal(probe.reads, 6);
    assert_int_equal(rig_stats().memory_waits, 1);
    probe_finish(&probe);
}

TEST(a_stream_that_waits_can_be_closed)
{
    struct probe probe = {0};

    rig_restart_capped(4 * MIB);
    probe_open(&probe);
    leave_headroom(100 * KIB);
    peer_flood(&probe.peer, 10);
    weir_stream_close(probe.stream, 1000);
    shutdown(probe.peer.fd, SHUT_WR);
    rig_run();
    assert_true(probe.closes == 1 && probe.error == 0 && rig_stats().waiting_streams == 0);
    release_ballast();
    probe_finish(&probe);
}

TEST(a_hoarder_stops_before_newcomers_do_and_is_shed_only_if_allowed)
{
    struct probe hoarder = {.habit = HOARDS}, small = {.habit = HOARDS}, newcomer = {0};

    rig_restart_capped(4 * MIB);
    probe_open(&small);
    peer_flood(&small.peer, 1000);
    probe_open(&hoarder);
    weir_stream_set_input_limit(hoarder.stream, 0);
    peer_flood(&hoarder.peer, 8 * MIB);
    probe_open(&newcomer);
    peer_flood(&newcomer.peer, 10 * KIB);
    rig_advance(5000);
    assert_true(newcomer.received == 10 * KIB && hoarder.closes == 0);
    assert_true(rig_stats().waiting_streams == 1 && fixture_stats(rig.pool).refusals == 0);
    weir_loop_set_shed_delay(rig.loop, 1000);
    rig_advance(100);
    assert_true(hoarder.error == -ENOBUFS && small.closes == 0 && rig_stats().shed_streams == 1);
    probe_finish(&hoarder);
    probe_finish(&small);
    probe_finish(&newcomer);
}

TEST(the_worst_holder_is_shed_for_a_stream_that_waits_on_another_loop)
{
    struct probe worst = {0}, lesser = {0}, waiter = {0};
    int fds[2];

    rig_restart_capped(8 * MIB);

    weir_loop *other = weir_loop_create(rig.base, rig.pool);

    weir_loop_set_shed_delay(rig.loop, 1000);
    weir_loop_set_shed_delay(other, 1000);
    local_pair(fds);
    probe_open_on(&worst, other, fds);
    probe_open(&lesser);
    probe_open(&waiter);
    probe_write(&worst, 3 * MIB);
    probe_write(&lesser, 2 * MIB);
    rig_run();
    leave_headroom(100 * KIB);
    rig_advance(5000);
    assert_int_equal(worst.closes, 0); /* Nobody waits. */
    peer_flood(&waiter.peer, 10);
    rig_advance(990);
    assert_true(worst.closes == 0 && waiter.received == 0);
    rig_advance(300);
    assert_true(worst.error == -ENOBUFS && lesser.closes == 0 && waiter.received == 10);
    release_ballast();
    probe_finish(&worst);
    probe_finish(&lesser);
    probe_finish(&waiter);
    weir_loop_destroy(other);
}

TEST(no_more_are_shed_than_it_takes)
{
    struct probe holders[20] = {0}, waiter = {0};

    rig_restart_capped(8 * MIB);
    weir_loop_set_shed_delay(rig.loop, 100);
    probe_open(&waiter);
    for (size_t i = 0; i < 20; i++) {
        holders[i].habit = HOARDS;
        probe_open(&holders[i]);
        peer_flood(&holders[i].peer, 128 * KIB);
    }
    leave_headroom(200 * KIB);
    peer_flood(&waiter.peer, 10);
    rig_advance(1000);
    assert_int_equal(waiter.received, 10);
    assert_in_range(rig_stats().shed_streams, 1, 5);
    release_ballast();
    for (size_t i = 0; i < 20; i++)
        probe_finish(&holders[i]);
    probe_finish(&waiter);
}

static void ask_for_too_much(struct probe *probe)
{
    assert_null(weir_buf_alloc(rig.pool, 4 * MIB));
    weir_stream_wait_for_memory(probe->stream);
}

TEST(a_stream_that_is_refused_while_others_can_read_is_itself_shed)
{
    struct probe holder = {.habit = HOARDS}, greedy = {.habit = HOARDS};

    rig_restart_capped(4 * MIB);
    probe_open(&holder);
    peer_flood(&holder.peer, 100 * KIB);
    probe_open(&greedy);
    greedy.after_callback = ask_for_too_much;
    peer_flood(&greedy.peer, 10);
    rig_advance(500);
    weir_loop_set_shed_delay(rig.loop, 1000);
    rig_advance(480);
    assert_int_equal(greedy.closes, 0);
    rig_advance(40);
    assert_true(greedy.error == -ENOBUFS && holder.closes == 0 && rig_stats().shed_streams == 1);
    probe_finish(&holder);
    probe_finish(&greedy);
}

TEST(a_transfer_passes_through_a_pool_far_smaller_than_it)
{
    rig_restart_capped(MIB);
    assert_true(rig_round_trip(plain_transport, 4 * MIB));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(memory_follows_the_bytes_when_they_come_one_a_packet),
        RIG_TEST(room_shrinks_as_the_pool_fills),
        RIG_TEST(stalled_readers_lose_nothing_and_a_newcomer_is_served),
        RIG_TEST(reading_waits_short_of_the_cap_and_goes_on_by_itself),
        RIG_TEST(a_callback_that_waits_for_memory_is_called_again),
        RIG_TEST(reads_that_keep_failing_are_one_wait_though_input_is_left),
        RIG_TEST(a_wait_goes_on_if_on_drain_resumes_and_on_read_is_refused_again),
        RIG_TEST(a_stream_that_waits_can_be_closed),
        RIG_TEST(a_hoarder_stops_before_newcomers_do_and_is_shed_only_if_allowed),
        RIG_TEST(the_worst_holder_is_shed_for_a_stream_that_waits_on_another_loop),
        RIG_TEST(no_more_are_shed_than_it_takes),
        RIG_TEST(a_stream_that_is_refused_while_others_can_read_is_itself_shed),
        RIG_TEST(a_transfer_passes_through_a_pool_far_smaller_than_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
