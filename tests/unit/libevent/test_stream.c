/* One stream on a plain socket: reading, writing, backpressure, and the ways of ending. */
#include <fcntl.h>

#include "rig.h"

TEST(a_request_costs_one_read_one_write_and_no_watch)
{
    static const size_t sizes[] = {64, 16 * KIB, 64 * KIB};
    struct probe echo = {.habit = ECHOES};

    probe_open(&echo);
    weir_stream_set_timeout(echo.stream, WEIR_TIMEOUT_IDLE, 1000);
    weir_stream_set_timeout(echo.stream, WEIR_TIMEOUT_WRITE, 1000);
    for (size_t i = 0; i < 3 * 20; i++) {
        assert_int_equal(peer_send(&echo.peer, sizes[i / 20]), sizes[i / 20]);
        peer_drain(&echo.peer);

        const unsigned reads = system_count(CALL_RECV), writes = system_count(CALL_SEND);
        const unsigned others = system_count(CALL_WATCH) + system_count(CALL_TIMER);

        if (i % 20) /* The first of a size finds the size to read. */
            assert_true(reads == 1 && writes == 1 && others == 0);
        assert_int_equal(fixture_stats(rig.pool).live_buffers, 0);
    }
    assert_int_equal(echo.peer.received, echo.peer.sent);
    assert_int_equal(rig_stats().read_bytes, echo.peer.sent);
    assert_int_equal(rig_stats().written_bytes, echo.peer.sent);
    probe_finish(&echo);
}

TEST(reads_grow_with_the_traffic_and_shrink_after_it)
{
    struct probe probe = {0};

    probe_open(&probe);
    peer_flood(&probe.peer, MIB);
    assert_true(probe.reads < 20);
    for (int i = 0; i < 12; i++)
        peer_flood(&probe.peer, 10);
    probe.reads = 0;
    peer_flood(&probe.peer, 5 * KIB);
    assert_int_equal(probe.reads, 2);
    assert_int_equal(probe.received, probe.peer.sent);
    probe_finish(&probe);
}

TEST(writes_share_a_system_call_and_none_is_made_inside_a_call)
{
    struct probe probe = {0};

    probe_open(&probe);
    system_count(CALL_SEND);
    for (int i = 0; i < 100; i++)
        probe_write(&probe, 100);
    assert_int_equal(weir_stream_queued(probe.stream), 10000);
    assert_int_equal(system_count(CALL_SEND), 0);
    peer_drain(&probe.peer);
    assert_int_equal(system_count(CALL_SEND), 1);
    assert_int_equal(probe.peer.received, 10000);
    assert_int_equal(probe.drains, 1);
    probe_finish(&probe);
}

TEST(a_full_output_stops_reading_until_it_drains)
{
    struct probe echo = {.habit = ECHOES};

    probe_open(&echo);
    peer_flood(&echo.peer, 64 * MIB);
    assert_in_range(weir_stream_queued(echo.stream), 64 * KIB, 192 * KIB);
    assert_int_equal(weir_stream_room(echo.stream), 0);
    peer_drain(&echo.peer);
    assert_int_equal(echo.peer.received, echo.peer.sent);
    assert_int_equal(weir_stream_room(echo.stream), 64 * KIB);
    probe_finish(&echo);
}

TEST(watermarks_can_be_changed_and_lifted)
{
    struct probe probe = {0};

    probe_open(&probe);
    assert_int_equal(weir_stream_set_watermarks(probe.stream, 5, 5), -EINVAL);
    assert_int_equal(weir_stream_set_watermarks(probe.stream, 10, 1000), 0);
    probe_write(&probe, 400);
    assert_int_equal(weir_stream_room(probe.stream), 600);
    probe_write(&probe, MIB);
    peer_flood(&probe.peer, 10);
    assert_int_equal(probe.received, 0);
    assert_int_equal(weir_stream_set_watermarks(probe.stream, 0, SIZE_MAX), 0);
    rig_run();
    assert_true(probe.received == 10 && weir_stream_room(probe.stream) == 0);
    probe_finish(&probe);
}

TEST(input_is_offered_again_when_a_full_output_ends)
{
    struct probe probe = {.habit = HOARDS};

    probe_open(&probe);
    peer_flood(&probe.peer, 10);
    probe_write(&probe, MIB);
    rig_run();
    assert_true(probe.reads == 1 && probe.drains == 0);
    probe.habit = CONSUMES;
    peer_drain(&probe.peer);
    assert_true(probe.reads == 2 && probe.received == 10);
    probe_finish(&probe);
}

static void take_all_and_reply_once(struct probe *probe)
{
    peer_receive(&probe->peer);
    if (probe->drains == 3 && probe->peer.sent == 10)
        peer_send(&probe->peer, 10);
    if (probe->drains == 8)
        assert_int_equal(probe->offered, 20);
}

TEST(a_client_that_keeps_its_output_full_reads_the_rest_of_a_reply)
{
    struct probe client = {.habit = HOARDS};

    probe_open(&client);
    weir_stream_set_watermarks(client.stream, 32 * KIB, SIZE_MAX);
    peer_flood(&client.peer, 10);
    client.to_send = MIB;
    client.after_callback = take_all_and_reply_once;
    probe_write(&client, 1);
    rig_run();
    assert_int_equal(client.to_send, 0);
    probe_finish(&client);
}

TEST(taking_back_the_output_ends_its_fullness)
{
    struct probe probe = {0};

    probe_open(&probe);
    probe_write(&probe, MIB);
    peer_flood(&probe.peer, 10);
    weir_chain_truncate(weir_stream_output(probe.stream), 0);
    rig_run();
    assert_int_equal(probe.received, 10);
    probe_finish(&probe);
}

TEST(a_pause_holds_back_bytes_and_the_end_of_input)
{
    struct probe probe = {.habit = HOARDS};

    probe_open(&probe);
    peer_flood(&probe.peer, 10);
    weir_stream_pause(probe.stream);
    peer_flood(&probe.peer, 5);
    shutdown(probe.peer.fd, SHUT_WR);
    rig_run();
    assert_true(probe.reads == 1 && probe.eofs == 0);
    assert_int_equal(weir_chain_length(weir_stream_input(probe.stream)), 10);
    probe.habit = CONSUMES;
    weir_stream_resume(probe.stream);
    assert_int_equal(probe.reads, 1);
    rig_run();
    assert_true(probe.received == 15 && probe.eofs == 1);
    assert_null(weir_stream_input(probe.stream));
    probe_finish(&probe);
}

TEST(a_pause_that_no_byte_meets_costs_no_watch)
{
    struct probe probe = {0};

    probe_open(&probe);
    system_count(CALL_WATCH);
    weir_stream_pause(probe.stream);
    rig_run();
    weir_stream_resume(probe.stream);
    peer_flood(&probe.peer, 5);
    assert_true(probe.received == 5 && system_count(CALL_WATCH) == 0);
    probe_finish(&probe);
}

TEST(input_that_passes_its_limit_ends_the_stream)
{
    struct probe probe = {.habit = HOARDS};

    probe_open(&probe);
    weir_stream_set_input_limit(probe.stream, 100);
    peer_flood(&probe.peer, 99);
    assert_int_equal(probe.closes, 0);
    peer_flood(&probe.peer, 50);
    assert_int_equal(probe.offered, 100);
    assert_int_equal(probe.error, -EMSGSIZE);
    probe_finish(&probe);
}

TEST(input_at_its_limit_waits_for_queued_output)
{
    struct probe probe = {.habit = HOARDS};

    probe_open(&probe);
    weir_stream_set_input_limit(probe.stream, 100);
    weir_stream_set_watermarks(probe.stream, 0, 8 * MIB);
    probe_write(&probe, MIB);
    peer_flood(&probe.peer, 150);
    assert_true(probe.offered == 100 && probe.closes == 0);
    probe.habit = CONSUMES;
    peer_drain(&probe.peer);
    assert_true(probe.received == 150 && probe.closes == 0);
    probe_finish(&probe);
}

TEST(each_direction_shuts_down_by_itself)
{
    struct probe probe = {0};

    probe_open(&probe);
    probe_write(&probe, MIB);
    weir_stream_shutdown(probe.stream);
    assert_int_equal(weir_stream_write(probe.stream, "x", 1), -EPIPE);
    assert_int_equal(weir_stream_room(probe.stream), 0);
    peer_drain(&probe.peer);
    assert_true(probe.peer.received == MIB && probe.peer.eof);
    peer_flood(&probe.peer, 10);
    assert_true(probe.received == 10 && probe.closes == 0);
    shutdown(probe.peer.fd, SHUT_WR);
    rig_run();
    assert_true(probe.eofs == 1 && probe.closes == 1 && probe.error == 0);
    probe_finish(&probe);
}

TEST(a_peer_that_half_closes_still_gets_its_replies)
{
    struct probe probe = {0};

    probe_open(&probe);
    shutdown(probe.peer.fd, SHUT_WR);
    rig_run();
    probe_write(&probe, MIB);
    weir_stream_close(probe.stream, 1000);
    peer_drain(&probe.peer);
    assert_true(probe.peer.received == MIB && probe.closes == 1 && probe.error == 0);
    probe_finish(&probe);
}

TEST(closing_sends_all_and_discards_input)
{
    struct probe probe = {.habit = HOARDS};

    probe_open(&probe);
    peer_flood(&probe.peer, 10);
    probe_write(&probe, MIB);
    weir_stream_close(probe.stream, 0);
    weir_stream_close(probe.stream, 5000);
    peer_flood(&probe.peer, 2 * MIB);
    assert_int_equal(probe.peer.sent, 2 * MIB + 10);
    peer_drain(&probe.peer);
    assert_true(probe.peer.received == MIB && probe.peer.eof);
    assert_true(probe.reads == 1 && probe.drains == 0 && probe.closes == 1 && probe.error == 0);
    probe_finish(&probe);
}

TEST(a_reset_drops_the_output_and_tells_the_peer_and_on_close)
{
    static const int given[] = {-EPERM, 0}, reported[] = {-EPERM, -ECANCELED};

    for (size_t i = 0; i < 2; i++) {
        struct probe probe = {0};
        int fds[2];

        tcp_pair(fds);
        probe_open_on(&probe, rig.loop, fds);
        probe_write(&probe, 10);
        weir_stream_reset(probe.stream, given[i]);
        weir_stream_reset(probe.stream, -EIO);
        assert_true(weir_stream_write(probe.stream, "x", 1) == -EPIPE && probe.closes == 0);
        peer_drain(&probe.peer);
        assert_true(probe.closes == 1 && probe.error == reported[i]);
        assert_true(probe.peer.error == ECONNRESET && probe.peer.received == 0);
        probe_finish(&probe);
    }
}

TEST(a_reset_during_the_linger_is_no_clean_end)
{
    struct probe probe = {0};

    probe_open(&probe);
    weir_stream_close(probe.stream, 1000);
    rig_run();
    weir_stream_reset(probe.stream, -EPERM);
    rig_run();
    assert_int_equal(probe.error, -EPERM);
    probe_finish(&probe);
}

TEST(a_peer_that_has_gone_is_an_error_and_no_signal)
{
    struct probe probe = {0};

    probe_open(&probe);
    weir_stream_pause(probe.stream);
    close(probe.peer.fd);
    probe_write(&probe, 10);
    rig_run();
    assert_true(probe.closes == 1 && probe.error == -EPIPE);
}

TEST(bytes_of_a_local_peer_that_closed_at_once_are_read)
{
    struct probe probe = {0};
    int fds[2];

    local_pair(fds);
    peer_send(&(struct peer){.fd = fds[1]}, 10);
    close(fds[1]);
    fds[1] = -1;
    probe_open_on(&probe, rig.loop, fds);
    assert_true(probe.opens == 1 && probe.received == 10 && probe.eofs == 1);
    probe_finish(&probe);
}

TEST(a_blocking_socket_never_blocks_the_loop)
{
    struct probe probe = {0};
    int fds[2];

    local_pair(fds);
    fcntl(fds[0], F_SETFL, 0);
    probe_open_on(&probe, rig.loop, fds);
    probe_write(&probe, MIB);
    peer_drain(&probe.peer);
    assert_int_equal(probe.peer.received, MIB);
    probe_finish(&probe);
}

TEST(with_no_handlers_input_is_discarded_and_its_end_closes)
{
    static const weir_stream_handlers none = WEIR_STREAM_HANDLERS_INIT;
    struct probe probe = {0};

    probe_open(&probe);
    assert_int_equal(weir_stream_set_handlers(probe.stream, &none, NULL), 0);
    assert_null(weir_stream_context(probe.stream));
    peer_flood(&probe.peer, 2 * MIB);
    shutdown(probe.peer.fd, SHUT_WR);
    assert_int_equal(event_base_dispatch(rig.base), 1);
    assert_int_equal(rig_stats().read_bytes, 2 * MIB);
    close(probe.peer.fd);
}

static struct probe *victim;
static unsigned calls_to_spare;

static void destroy_victim(struct probe *probe)
{
    (void)probe;
    if (calls_to_spare-- == 0) {
        weir_stream_destroy(victim->stream);
        victim->stream = NULL;
    }
}

TEST(any_callback_may_destroy_its_own_stream)
{
    for (unsigned n = 0; n < 6; n++) {
        struct probe probe = {.habit = ECHOES, .after_callback = destroy_victim};

        victim = &probe;
        calls_to_spare = n;
        probe_open(&probe);
        if (probe.stream) {
            weir_stream_set_timeout(probe.stream, WEIR_TIMEOUT_DEADLINE, 5);
            peer_send(&probe.peer, 10);
        }
        rig_advance(5);
        shutdown(probe.peer.fd, SHUT_WR);
        rig_run();
        assert_int_equal(probe.opens + probe.reads + probe.drains +
                             probe.timeouts[WEIR_TIMEOUT_DEADLINE] + probe.eofs + probe.closes,
                         n + 1);
        assert_null(probe.stream);
        probe_finish(&probe);
    }
}

TEST(a_callback_may_destroy_a_stream_whose_turn_is_next)
{
    struct probe first = {0}, second = {0};

    probe_open(&first);
    probe_open(&second);
    first.after_callback = destroy_victim;
    victim = &second;
    calls_to_spare = 0;
    probe_write(&first, 10);
    probe_write(&second, 10);
    peer_drain(&second.peer);
    assert_true(second.peer.eof && second.peer.received == 0 && second.closes == 0);
    probe_finish(&first);
    probe_finish(&second);
}

static void visit_and_destroy_victim(weir_stream *stream, void *visits)
{
    ++*(unsigned *)visits;
    destroy_victim(weir_stream_context(stream));
}

TEST(a_visit_skips_the_destroyed_and_the_loops_end_cancels_the_rest)
{
    struct probe probes[3] = {0};
    unsigned visits = 0;

    for (int i = 0; i < 3; i++)
        probe_open(&probes[i]);
    victim = &probes[1];
    calls_to_spare = 0;
    weir_loop_visit(rig.loop, visit_and_destroy_victim, &visits);
    assert_int_equal(visits, 2);
    probe_write(&probes[0], 10);
    weir_loop_destroy(rig.loop);
    rig.loop = NULL;
    assert_true(probes[0].error == -ECANCELED && probes[2].error == -ECANCELED);
    for (int i = 0; i < 3; i++)
        probe_finish(&probes[i]);
}

static struct probe quiet;

static void write_until_the_other_is_served(struct probe *busy)
{
    while (peer_receive(&busy->peer)) {
    }
    if (busy->drains == 5)
        peer_send(&quiet.peer, 1);
    if (!quiet.received && busy->drains < 100)
        probe_write(busy, 1000);
}

TEST(a_stream_that_always_has_work_starves_no_other)
{
    struct probe busy = {.after_callback = write_until_the_other_is_served};

    probe_open(&quiet);
    probe_open(&busy);
    assert_int_equal(quiet.received, 1);
    assert_in_range(busy.drains, 6, 7);
    probe_finish(&busy);
    probe_finish(&quiet);
}

TEST(wrong_arguments_are_refused)
{
    const weir_stream_handlers unsized = {0};
    weir_transport no_ops = {0};
    int fds[2];

    local_pair(fds);

    weir_transport *transport = weir_socket_transport_create(fds[0]);

    assert_true(!weir_socket_transport_create(-1) && errno == EBADF);
    assert_true(!weir_loop_create(NULL, rig.pool) && errno == EINVAL);
    assert_true(!weir_stream_create(rig.loop, transport, &unsized, NULL) && errno == EINVAL);
    assert_true(!weir_stream_create(rig.loop, &no_ops, &probe_handlers, NULL) && errno == EINVAL);
    assert_int_equal(weir_loop_stats(rig.loop, &(weir_io_stats){0}), -EINVAL);

    weir_stream *stream = weir_stream_create(rig.loop, transport, &probe_handlers, NULL);

    assert_ptr_equal(weir_stream_transport(stream), transport);
    assert_int_equal(weir_stream_set_handlers(stream, NULL, NULL), -EINVAL);
    assert_int_equal(weir_stream_set_timeout(stream, WEIR_TIMEOUT_DEADLINE + 1, 1), -EINVAL);
    weir_stream_destroy(stream);
    close(fds[1]);
}

TEST(passing_faults_of_any_system_call_lose_nothing)
{
    sweep_calls(plain_transport, CALL_IO, EINTR, false);
    sweep_calls(plain_transport, CALL_IO, EAGAIN, false);
    sweep_calls(plain_transport, CALL_IO, SHORT_COUNT, false);
    sweep_calls(plain_transport, CALL_IO | CALL_WATCH | CALL_TIMER | CALL_SHUTDOWN, ENOMEM, false);
}

TEST(a_failure_of_any_allocation_loses_nothing)
{
    sweep_allocations(plain_transport);
    fault_arm(0);
    assert_true(!weir_loop_create(rig.base, rig.pool) && errno == ENOMEM && fault_disarm());
}

TEST(a_read_makes_do_with_a_small_buffer_and_takes_nothing_without_one)
{
    weir_config config = WEIR_CONFIG_INIT;
    int fds[2];

    config.mode = WEIR_MODE_UNPOOLED;
    local_pair(fds);
    peer_send(&(struct peer){.fd = fds[1]}, 10 * KIB);

    weir_pool *pool = fixture_pool(&config);
    weir_chain *chain = weir_chain_create(pool);
    weir_transport *transport = weir_socket_transport_create(fds[0]);

    fault_exhaust(0);
    assert_int_equal(transport->ops->read(transport, chain, 64 * KIB), -ENOMEM);
    fault_arm(0);
    assert_in_range(transport->ops->read(transport, chain, 64 * KIB), 1, KIB);
    assert_true(fault_disarm() && transport->ops->read(transport, chain, 64 * KIB) > 0);
    assert_memory_equal(weir_chain_pullup(chain, 10 * KIB), pattern_at(0), 10 * KIB);
    weir_transport_destroy(transport);
    weir_chain_destroy(chain);
    fixture_finish(pool);
    close(fds[1]);
}

TEST(a_reset_at_any_system_call_ends_every_stream)
{
    sweep_calls(plain_transport, CALL_IO | CALL_SHUTDOWN, ECONNRESET, true);
}

TEST(a_socket_that_cannot_be_watched_waits_or_ends)
{
    struct probe probe = {0};

    probe_open(&probe);
    probe_write(&probe, MIB);
    system_fail(CALL_WATCH, 0, 3, ENOSPC);
    rig_advance(100);
    peer_drain(&probe.peer);
    assert_true(system_recover() && probe.peer.received == MIB);
    probe_write(&probe, MIB);
    system_fail(CALL_WATCH, 0, 1, EBADF);
    rig_run();
    assert_int_equal(probe.error, -EBADF);
    probe_finish(&probe);
}

TEST(bytes_pass_intact_one_a_system_call)
{
    system_fail(CALL_IO, 0, UINT32_MAX, SHORT_COUNT);
    assert_true(rig_round_trip(plain_transport, 1000));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_request_costs_one_read_one_write_and_no_watch),
        RIG_TEST(reads_grow_with_the_traffic_and_shrink_after_it),
        RIG_TEST(writes_share_a_system_call_and_none_is_made_inside_a_call),
        RIG_TEST(a_full_output_stops_reading_until_it_drains),
        RIG_TEST(watermarks_can_be_changed_and_lifted),
        RIG_TEST(input_is_offered_again_when_a_full_output_ends),
        RIG_TEST(a_client_that_keeps_its_output_full_reads_the_rest_of_a_reply),
        RIG_TEST(taking_back_the_output_ends_its_fullness),
        RIG_TEST(a_pause_holds_back_bytes_and_the_end_of_input),
        RIG_TEST(a_pause_that_no_byte_meets_costs_no_watch),
        RIG_TEST(input_that_passes_its_limit_ends_the_stream),
        RIG_TEST(input_at_its_limit_waits_for_queued_output),
        RIG_TEST(each_direction_shuts_down_by_itself),
        RIG_TEST(a_peer_that_half_closes_still_gets_its_replies),
        RIG_TEST(closing_sends_all_and_discards_input),
        RIG_TEST(a_reset_drops_the_output_and_tells_the_peer_and_on_close),
        RIG_TEST(a_reset_during_the_linger_is_no_clean_end),
        RIG_TEST(a_peer_that_has_gone_is_an_error_and_no_signal),
        RIG_TEST(bytes_of_a_local_peer_that_closed_at_once_are_read),
        RIG_TEST(a_blocking_socket_never_blocks_the_loop),
        RIG_TEST(with_no_handlers_input_is_discarded_and_its_end_closes),
        RIG_TEST(any_callback_may_destroy_its_own_stream),
        RIG_TEST(a_callback_may_destroy_a_stream_whose_turn_is_next),
        RIG_TEST(a_visit_skips_the_destroyed_and_the_loops_end_cancels_the_rest),
        RIG_TEST(a_stream_that_always_has_work_starves_no_other),
        RIG_TEST(wrong_arguments_are_refused),
        RIG_TEST(passing_faults_of_any_system_call_lose_nothing),
        RIG_TEST(a_failure_of_any_allocation_loses_nothing),
        RIG_TEST(a_read_makes_do_with_a_small_buffer_and_takes_nothing_without_one),
        RIG_TEST(a_reset_at_any_system_call_ends_every_stream),
        RIG_TEST(a_socket_that_cannot_be_watched_waits_or_ends),
        RIG_TEST(bytes_pass_intact_one_a_system_call),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
