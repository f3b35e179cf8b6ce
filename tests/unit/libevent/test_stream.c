/* One stream on a plain socket: reading, writing, backpressure, and the ways of ending. */
#include <fcntl.h>

#include "stream_fixture.h"

TEST(a_request_costs_one_read_one_write_and_no_watch)
{
    static const size_t sizes[] = {64, 16 * KIB, 64 * KIB};
    struct recorder echo = {.input_use = ECHOES};

    recorder_open(&echo);
    weir_stream_set_timeout(echo.stream, WEIR_TIMEOUT_IDLE, 1000);
    weir_stream_set_timeout(echo.stream, WEIR_TIMEOUT_WRITE, 1000);
    for (size_t i = 0; i < 3 * 20; i++) {
        assert_int_equal(peer_send(&echo.peer, sizes[i / 20]), sizes[i / 20]);
        peer_drain(&echo.peer);

        const unsigned reads = system_count(CALL_RECV), writes = system_count(CALL_SEND);
        const unsigned others = system_count(CALL_WATCH) + system_count(CALL_TIMER);

        if (i % 20 > 1) /* The first two of a size find the size to read. */
            assert_true(reads == 1 && writes == 1 && others == 0);
        assert_int_equal(fixture_stats(env.pool).live_buffers, 0);
    }
    assert_int_equal(echo.peer.received, echo.peer.sent);
    assert_int_equal(loop_stats().read_bytes, echo.peer.sent);
    assert_int_equal(loop_stats().written_bytes, echo.peer.sent);
    recorder_finish(&echo);
}

TEST(reads_grow_with_the_traffic_and_shrink_after_it)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    peer_flood(&recorder.peer, MIB);
    assert_true(recorder.reads < 20);
    for (int i = 0; i < 12; i++)
        peer_flood(&recorder.peer, 10);
    recorder.reads = 0;
    peer_flood(&recorder.peer, 5 * KIB);
    assert_int_equal(recorder.reads, 2);
    assert_int_equal(recorder.received, recorder.peer.sent);
    recorder_finish(&recorder);
}

TEST(writes_share_a_system_call_and_none_is_made_inside_a_call)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    system_count(CALL_SEND);
    for (int i = 0; i < 100; i++)
        recorder_write(&recorder, 100);
    assert_int_equal(weir_stream_queued(recorder.stream), 10000);
    assert_int_equal(system_count(CALL_SEND), 0);
    peer_drain(&recorder.peer);
    assert_int_equal(system_count(CALL_SEND), 1);
    assert_int_equal(recorder.peer.received, 10000);
    assert_int_equal(recorder.drains, 1);
    recorder_finish(&recorder);
}

TEST(a_full_output_stops_reading_until_it_drains)
{
    struct recorder echo = {.input_use = ECHOES};

    recorder_open(&echo);
    peer_flood(&echo.peer, 64 * MIB);
    assert_in_range(weir_stream_queued(echo.stream), 64 * KIB, 192 * KIB);
    assert_int_equal(weir_stream_room(echo.stream), 0);
    peer_drain(&echo.peer);
    assert_int_equal(echo.peer.received, echo.peer.sent);
    assert_int_equal(weir_stream_room(echo.stream), 64 * KIB);
    recorder_finish(&echo);
}

TEST(watermarks_can_be_changed_and_lifted)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    assert_int_equal(weir_stream_set_watermarks(recorder.stream, 5, 5), -EINVAL);
    assert_int_equal(weir_stream_set_watermarks(recorder.stream, 10, 1000), 0);
    recorder_write(&recorder, 400);
    assert_int_equal(weir_stream_room(recorder.stream), 600);
    recorder_write(&recorder, MIB);
    peer_flood(&recorder.peer, 10);
    assert_int_equal(recorder.received, 0);
    assert_int_equal(weir_stream_set_watermarks(recorder.stream, 0, SIZE_MAX), 0);
    run_until_quiet();
    assert_true(recorder.received == 10 && weir_stream_room(recorder.stream) == 0);
    recorder_finish(&recorder);
}

TEST(input_is_offered_again_when_a_full_output_ends)
{
    struct recorder recorder = {.input_use = KEEPS};

    recorder_open(&recorder);
    peer_flood(&recorder.peer, 10);
    recorder_write(&recorder, MIB);
    run_until_quiet();
    assert_true(recorder.reads == 1 && recorder.drains == 0);
    recorder.input_use = CONSUMES;
    peer_drain(&recorder.peer);
    assert_true(recorder.reads == 2 && recorder.received == 10);
    recorder_finish(&recorder);
}

static void take_all_and_reply_once(struct recorder *recorder)
{
    peer_receive(&recorder->peer);
    if (recorder->drains == 3 && recorder->peer.sent == 10)
        peer_send(&recorder->peer, 10);
    if (recorder->drains == 8)
        assert_int_equal(recorder->offered, 20);
}

TEST(a_client_that_keeps_its_output_full_reads_the_rest_of_a_reply)
{
    struct recorder client = {.input_use = KEEPS};

    recorder_open(&client);
    weir_stream_set_watermarks(client.stream, 32 * KIB, SIZE_MAX);
    peer_flood(&client.peer, 10);
    client.to_send = MIB;
    client.after_callback = take_all_and_reply_once;
    recorder_write(&client, 1);
    run_until_quiet();
    assert_int_equal(client.to_send, 0);
    recorder_finish(&client);
}

TEST(taking_back_the_output_ends_its_fullness)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    recorder_write(&recorder, MIB);
    peer_flood(&recorder.peer, 10);
    weir_chain_truncate(weir_stream_output(recorder.stream), 0);
    run_until_quiet();
    assert_int_equal(recorder.received, 10);
    recorder_finish(&recorder);
}

TEST(a_pause_holds_back_bytes_and_the_end_of_input)
{
    struct recorder recorder = {.input_use = KEEPS};

    recorder_open(&recorder);
    peer_flood(&recorder.peer, 10);
    weir_stream_pause(recorder.stream);
    peer_flood(&recorder.peer, 5);
    shutdown(recorder.peer.fd, SHUT_WR);
    run_until_quiet();
    assert_true(recorder.reads == 1 && recorder.eofs == 0);
    assert_int_equal(weir_chain_length(weir_stream_input(recorder.stream)), 10);
    recorder.input_use = CONSUMES;
    weir_stream_resume(recorder.stream);
    assert_int_equal(recorder.reads, 1);
    run_until_quiet();
    assert_true(recorder.received == 15 && recorder.eofs == 1);
    assert_null(weir_stream_input(recorder.stream));
    recorder_finish(&recorder);
}

TEST(a_pause_that_no_byte_meets_costs_no_watch)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    system_count(CALL_WATCH);
    weir_stream_pause(recorder.stream);
    run_until_quiet();
    weir_stream_resume(recorder.stream);
    peer_flood(&recorder.peer, 5);
    assert_true(recorder.received == 5 && system_count(CALL_WATCH) == 0);
    recorder_finish(&recorder);
}

TEST(input_that_passes_its_limit_ends_the_stream)
{
    struct recorder recorder = {.input_use = KEEPS};

    recorder_open(&recorder);
    weir_stream_set_input_limit(recorder.stream, 100);
    peer_flood(&recorder.peer, 99);
    assert_int_equal(recorder.closes, 0);
    peer_flood(&recorder.peer, 50);
    assert_int_equal(recorder.offered, 100);
    assert_int_equal(recorder.error, -EMSGSIZE);
    recorder_finish(&recorder);
}

TEST(input_at_its_limit_waits_for_queued_output)
{
    struct recorder recorder = {.input_use = KEEPS};

    recorder_open(&recorder);
    weir_stream_set_input_limit(recorder.stream, 100);
    weir_stream_set_watermarks(recorder.stream, 0, 8 * MIB);
    recorder_write(&recorder, MIB);
    peer_flood(&recorder.peer, 150);
    assert_true(recorder.offered == 100 && recorder.closes == 0);
    recorder.input_use = CONSUMES;
    peer_drain(&recorder.peer);
    assert_true(recorder.received == 150 && recorder.closes == 0);
    recorder_finish(&recorder);
}

TEST(each_direction_shuts_down_by_itself)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    recorder_write(&recorder, MIB);
    weir_stream_shutdown(recorder.stream);
    assert_int_equal(weir_stream_write(recorder.stream, "x", 1), -EPIPE);
    assert_int_equal(weir_stream_room(recorder.stream), 0);
    peer_drain(&recorder.peer);
    assert_true(recorder.peer.received == MIB && recorder.peer.eof);
    peer_flood(&recorder.peer, 10);
    assert_true(recorder.received == 10 && recorder.closes == 0);
    shutdown(recorder.peer.fd, SHUT_WR);
    run_until_quiet();
    assert_true(recorder.eofs == 1 && recorder.closes == 1 && recorder.error == 0);
    recorder_finish(&recorder);
}

TEST(a_peer_that_half_closes_still_gets_its_replies)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    shutdown(recorder.peer.fd, SHUT_WR);
    run_until_quiet();
    recorder_write(&recorder, MIB);
    weir_stream_close(recorder.stream, 1000);
    peer_drain(&recorder.peer);
    assert_true(recorder.peer.received == MIB && recorder.closes == 1 && recorder.error == 0);
    recorder_finish(&recorder);
}

TEST(closing_sends_all_and_discards_input)
{
    struct recorder recorder = {.input_use = KEEPS};

    recorder_open(&recorder);
    peer_flood(&recorder.peer, 10);
    recorder_write(&recorder, MIB);
    weir_stream_close(recorder.stream, 0);
    weir_stream_close(recorder.stream, 5000);
    peer_flood(&recorder.peer, 2 * MIB);
    assert_int_equal(recorder.peer.sent, 2 * MIB + 10);
    peer_drain(&recorder.peer);
    assert_true(recorder.peer.received == MIB && recorder.peer.eof);
    assert_true(recorder.reads == 1 && recorder.drains == 0 && recorder.closes == 1 &&
                recorder.error == 0);
    recorder_finish(&recorder);
}

TEST(a_reset_drops_the_output_and_tells_the_peer_and_on_close)
{
    static const int given[] = {-EPERM, 0}, reported[] = {-EPERM, -ECANCELED};

    for (size_t i = 0; i < 2; i++) {
        struct recorder recorder = {0};
        int fds[2];

        tcp_pair(fds);
        recorder_open_on(&recorder, env.loop, fds);
        recorder_write(&recorder, 10);
        weir_stream_reset(recorder.stream, given[i]);
        weir_stream_reset(recorder.stream, -EIO);
        assert_true(weir_stream_write(recorder.stream, "x", 1) == -EPIPE && recorder.closes == 0);
        peer_drain(&recorder.peer);
        assert_true(recorder.closes == 1 && recorder.error == reported[i]);
        assert_true(recorder.peer.error == ECONNRESET && recorder.peer.received == 0);
        recorder_finish(&recorder);
    }
}

TEST(a_reset_during_the_linger_is_no_clean_end)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    weir_stream_close(recorder.stream, 1000);
    run_until_quiet();
    weir_stream_reset(recorder.stream, -EPERM);
    run_until_quiet();
    assert_int_equal(recorder.error, -EPERM);
    recorder_finish(&recorder);
}

TEST(a_peer_that_has_gone_is_an_error_and_no_signal)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    weir_stream_pause(recorder.stream);
    close(recorder.peer.fd);
    recorder_write(&recorder, 10);
    run_until_quiet();
    assert_true(recorder.closes == 1 && recorder.error == -EPIPE);
}

TEST(bytes_of_a_local_peer_that_closed_at_once_are_read)
{
    struct recorder recorder = {0};
    int fds[2];

    local_pair(fds);
    peer_send(&(struct peer){.fd = fds[1]}, 10);
    close(fds[1]);
    fds[1] = -1;
    recorder_open_on(&recorder, env.loop, fds);
    assert_true(recorder.opens == 1 && recorder.received == 10 && recorder.eofs == 1);
    recorder_finish(&recorder);
}

TEST(a_blocking_socket_never_blocks_the_loop)
{
    struct recorder recorder = {0};
    int fds[2];

    local_pair(fds);
    fcntl(fds[0], F_SETFL, 0);
    recorder_open_on(&recorder, env.loop, fds);
    recorder_write(&recorder, MIB);
    peer_drain(&recorder.peer);
    assert_int_equal(recorder.peer.received, MIB);
    recorder_finish(&recorder);
}

TEST(with_no_handlers_input_is_discarded_and_its_end_closes)
{
    static const weir_stream_handlers none = WEIR_STREAM_HANDLERS_INIT;
    struct recorder recorder = {0};

    recorder_open(&recorder);
    assert_int_equal(weir_stream_set_handlers(recorder.stream, &none, NULL), 0);
    assert_null(weir_stream_context(recorder.stream));
    peer_flood(&recorder.peer, 2 * MIB);
    shutdown(recorder.peer.fd, SHUT_WR);
    assert_int_equal(event_base_dispatch(env.base), 1);
    assert_int_equal(loop_stats().read_bytes, 2 * MIB);
    close(recorder.peer.fd);
}

static struct recorder *victim;
static unsigned calls_to_spare;

static void destroy_victim(struct recorder *recorder)
{
    (void)recorder;
    if (calls_to_spare-- == 0) {
        weir_stream_destroy(victim->stream);
        victim->stream = NULL;
    }
}

TEST(any_callback_may_destroy_its_own_stream)
{
    for (unsigned n = 0; n < 6; n++) {
        struct recorder recorder = {.input_use = ECHOES, .after_callback = destroy_victim};

        victim = &recorder;
        calls_to_spare = n;
        recorder_open(&recorder);
        if (recorder.stream) {
            weir_stream_set_timeout(recorder.stream, WEIR_TIMEOUT_DEADLINE, 5);
            peer_send(&recorder.peer, 10);
        }
        advance_clock(5);
        shutdown(recorder.peer.fd, SHUT_WR);
        run_until_quiet();
        assert_int_equal(recorder.opens + recorder.reads + recorder.drains +
                             recorder.timeouts[WEIR_TIMEOUT_DEADLINE] + recorder.eofs +
                             recorder.closes,
                         n + 1);
        assert_null(recorder.stream);
        recorder_finish(&recorder);
    }
}

TEST(a_callback_may_destroy_a_stream_whose_turn_is_next)
{
    struct recorder first = {0}, second = {0};

    recorder_open(&first);
    recorder_open(&second);
    first.after_callback = destroy_victim;
    victim = &second;
    calls_to_spare = 0;
    recorder_write(&first, 10);
    recorder_write(&second, 10);
    peer_drain(&second.peer);
    assert_true(second.peer.eof && second.peer.received == 0 && second.closes == 0);
    recorder_finish(&first);
    recorder_finish(&second);
}

static void visit_and_destroy_victim(weir_stream *stream, void *visits)
{
    ++*(unsigned *)visits;
    destroy_victim(weir_stream_context(stream));
}

static void open_around_victim(struct recorder recorders[3])
{
    for (int i = 0; i < 3; i++)
        recorder_open(&recorders[i]);
    victim = &recorders[1];
    calls_to_spare = 0;
}

TEST(a_visit_skips_the_destroyed_and_the_loops_end_cancels_the_rest)
{
    struct recorder recorders[3] = {0};
    unsigned visits = 0;

    open_around_victim(recorders);
    weir_loop_visit(env.loop, visit_and_destroy_victim, &visits);
    assert_int_equal(visits, 2);
    recorder_write(&recorders[0], 10);
    weir_loop_destroy(env.loop);
    env.loop = NULL;
    assert_true(recorders[0].error == -ECANCELED && recorders[2].error == -ECANCELED);
    for (int i = 0; i < 3; i++)
        recorder_finish(&recorders[i]);
}

static struct recorder quiet;

static void write_until_the_other_is_served(struct recorder *busy)
{
    while (peer_receive(&busy->peer)) {
    }
    if (busy->drains == 5)
        peer_send(&quiet.peer, 1);
    if (!quiet.received && busy->drains < 100)
        recorder_write(busy, 1000);
}

TEST(a_stream_that_always_has_work_starves_no_other)
{
    struct recorder busy = {.after_callback = write_until_the_other_is_served};

    recorder_open(&quiet);
    recorder_open(&busy);
    assert_int_equal(quiet.received, 1);
    assert_in_range(busy.drains, 6, 7);
    recorder_finish(&busy);
    recorder_finish(&quiet);
}

TEST(wrong_arguments_are_refused)
{
    const weir_stream_handlers unsized = {0};
    weir_transport no_ops = {0};
    int fds[2];

    local_pair(fds);

    weir_transport *transport = weir_socket_transport_create(fds[0]);

    assert_true(!weir_socket_transport_create(-1) && errno == EBADF);
    assert_true(!weir_loop_create(NULL, env.pool) && errno == EINVAL);
    assert_true(!weir_stream_create(env.loop, transport, &unsized, NULL) && errno == EINVAL);
    assert_true(!weir_stream_create(env.loop, &no_ops, &recorder_handlers, NULL) &&
                errno == EINVAL);
    assert_int_equal(weir_loop_stats(env.loop, &(weir_io_stats){0}), -EINVAL);

    weir_stream *stream = weir_stream_create(env.loop, transport, &recorder_handlers, NULL);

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
    assert_true(!weir_loop_create(env.base, env.pool) && errno == ENOMEM && fault_disarm());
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
    struct recorder recorder = {0};

    recorder_open(&recorder);
    recorder_write(&recorder, MIB);
    system_fail(CALL_WATCH, 0, 3, ENOSPC);
    advance_clock(100);
    peer_drain(&recorder.peer);
    assert_true(system_recover() && recorder.peer.received == MIB);
    recorder_write(&recorder, MIB);
    system_fail(CALL_WATCH, 0, 1, EBADF);
    run_until_quiet();
    assert_int_equal(recorder.error, -EBADF);
    recorder_finish(&recorder);
}

TEST(bytes_pass_intact_one_a_system_call)
{
    system_fail(CALL_IO, 0, UINT32_MAX, SHORT_COUNT);
    assert_true(round_trip(plain_transport, 1000));
}

static unsigned others_told;

static void tell(weir_stream *stream, void *leaver)
{
    others_told += stream != leaver;
}

static void tell_the_others(struct recorder *recorder)
{
    if (recorder->closes)
        weir_loop_visit(env.loop, tell, recorder->stream);
}

TEST(on_close_may_visit_the_others_while_the_loop_is_destroyed)
{
    struct recorder recorders[3] = {0};

    for (int i = 0; i < 3; i++) {
        recorders[i].after_callback = tell_the_others;
        recorder_open(&recorders[i]);
    }
    weir_loop_destroy(env.loop);
    env.loop = NULL;
    assert_int_equal(others_told, 2 + 1);
    for (int i = 0; i < 3; i++) {
        assert_true(recorders[i].closes == 1 && recorders[i].error == -ECANCELED);
        recorder_finish(&recorders[i]);
    }
}

static void visit_again(weir_stream *stream, void *visits)
{
    (void)stream;
    weir_loop_visit(env.loop, visit_and_destroy_victim, visits);
}

TEST(a_visit_inside_a_visit_may_destroy_the_outer_ones_next_stream)
{
    struct recorder recorders[3] = {0};
    unsigned visits = 0;

    open_around_victim(recorders);
    weir_loop_visit(env.loop, visit_again, &visits);
    assert_int_equal(visits, 2 * 2);
    for (int i = 0; i < 3; i++)
        recorder_finish(&recorders[i]);
}

TEST(long_messages_come_back_whole_from_a_socket_that_carries_messages)
{
    static const int types[] = {SOCK_SEQPACKET, SOCK_DGRAM};

    for (size_t i = 0; i < COUNT_OF(types); i++) {
        struct recorder echo = {.input_use = ECHOES};
        int fds[2];

        assert_int_equal(socketpair(AF_UNIX, types[i] | SOCK_NONBLOCK, 0, fds), 0);
        recorder_open_on(&echo, env.loop, fds);
        for (int n = 0; n < 5; n++)
            assert_int_equal(peer_send(&echo.peer, 20000), 20000);
        peer_drain(&echo.peer);
        assert_int_equal(echo.peer.received, 5 * 20000);
        weir_stream_close(echo.stream, 0);
        run_until_quiet();
        assert_true(echo.closes == 1 && echo.error == 0);
        recorder_finish(&echo);
    }
}

TEST(messages_that_came_before_a_reset_are_read_before_it)
{
    struct recorder recorder = {0};
    int fds[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, fds), 0);
    recorder_open_on(&recorder, env.loop, fds);
    recorder_write(&recorder, 10);
    run_until_quiet();
    peer_send(&recorder.peer, 100);
    peer_send(&recorder.peer, 20000);
    close(recorder.peer.fd);
    run_until_quiet();
    assert_true(recorder.received == 20100 && recorder.eofs == 0 && recorder.error == -ECONNRESET);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_request_costs_one_read_one_write_and_no_watch),
        STREAM_TEST(reads_grow_with_the_traffic_and_shrink_after_it),
        STREAM_TEST(writes_share_a_system_call_and_none_is_made_inside_a_call),
        STREAM_TEST(a_full_output_stops_reading_until_it_drains),
        STREAM_TEST(watermarks_can_be_changed_and_lifted),
        STREAM_TEST(input_is_offered_again_when_a_full_output_ends),
        STREAM_TEST(a_client_that_keeps_its_output_full_reads_the_rest_of_a_reply),
        STREAM_TEST(taking_back_the_output_ends_its_fullness),
        STREAM_TEST(a_pause_holds_back_bytes_and_the_end_of_input),
        STREAM_TEST(a_pause_that_no_byte_meets_costs_no_watch),
        STREAM_TEST(input_that_passes_its_limit_ends_the_stream),
        STREAM_TEST(input_at_its_limit_waits_for_queued_output),
        STREAM_TEST(each_direction_shuts_down_by_itself),
        STREAM_TEST(a_peer_that_half_closes_still_gets_its_replies),
        STREAM_TEST(closing_sends_all_and_discards_input),
        STREAM_TEST(a_reset_drops_the_output_and_tells_the_peer_and_on_close),
        STREAM_TEST(a_reset_during_the_linger_is_no_clean_end),
        STREAM_TEST(a_peer_that_has_gone_is_an_error_and_no_signal),
        STREAM_TEST(bytes_of_a_local_peer_that_closed_at_once_are_read),
        STREAM_TEST(a_blocking_socket_never_blocks_the_loop),
        STREAM_TEST(with_no_handlers_input_is_discarded_and_its_end_closes),
        STREAM_TEST(any_callback_may_destroy_its_own_stream),
        STREAM_TEST(a_callback_may_destroy_a_stream_whose_turn_is_next),
        STREAM_TEST(a_visit_skips_the_destroyed_and_the_loops_end_cancels_the_rest),
        STREAM_TEST(a_stream_that_always_has_work_starves_no_other),
        STREAM_TEST(wrong_arguments_are_refused),
        STREAM_TEST(passing_faults_of_any_system_call_lose_nothing),
        STREAM_TEST(a_failure_of_any_allocation_loses_nothing),
        STREAM_TEST(a_read_makes_do_with_a_small_buffer_and_takes_nothing_without_one),
        STREAM_TEST(a_reset_at_any_system_call_ends_every_stream),
        STREAM_TEST(a_socket_that_cannot_be_watched_waits_or_ends),
        STREAM_TEST(bytes_pass_intact_one_a_system_call),
        STREAM_TEST(on_close_may_visit_the_others_while_the_loop_is_destroyed),
        STREAM_TEST(a_visit_inside_a_visit_may_destroy_the_outer_ones_next_stream),
        STREAM_TEST(long_messages_come_back_whole_from_a_socket_that_carries_messages),
        STREAM_TEST(messages_that_came_before_a_reset_are_read_before_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
