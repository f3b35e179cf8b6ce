/* What reaches the program, and the peer, when a TCP connection ends badly. */
#include <linux/tcp.h>
#include <netinet/in.h>
#include <poll.h>

#include "stream_fixture.h"

enum {
    REPLY = 60, /* As long as a 413. */
    RUNNING = 1
};

/* Plays a server that reads 512 bytes of an upload, replies and closes. */
static void refuse_upload(struct peer *server, unsigned after_ms)
{
    char start[512];

    TICK_UNTIL(read(server->fd, start, sizeof start) > 0);
    while (after_ms--)
        tick();
    assert_int_equal(peer_send(server, REPLY), REPLY);
    close(server->fd);
    server->fd = -1;
}

TEST(a_refusal_reaches_an_uploader_before_the_error)
{
    for (unsigned after_ms = 0; after_ms <= 30; after_ms += 30) {
        struct recorder client = {0};

        recorder_open_tcp(&client);
        recorder_write(&client, 32 * MIB);
        refuse_upload(&client.peer, after_ms);
        TICK_UNTIL(client.closes);
        assert_true(client.received == REPLY && client.eofs == 0);
        assert_int_equal(client.error, -ECONNRESET);
    }
}

TEST(bytes_that_came_with_a_reset_before_the_stream_existed_are_read)
{
    for (unsigned complete = 0; complete < 2; complete++) {
        struct recorder late = {0};
        int fds[2];

        tcp_pair(fds);

        struct peer peer = {.fd = fds[1]};

        peer_send(&peer, REPLY);
        if (complete)
            shutdown(peer.fd, SHUT_WR);
        peer_reset(&peer);
        recorder_attach(&late, env.loop, weir_socket_transport_create(fds[0]));
        TICK_UNTIL(late.closes);
        assert_true(late.opens == 1 && late.received == REPLY && late.eofs == complete);
        assert_int_equal(late.error, complete ? -EPIPE : -ECONNRESET);
    }
}

TEST(an_echo_gets_all_that_arrived_though_it_cannot_answer)
{
    struct recorder echo = {.input_use = ECHOES};

    recorder_open_tcp(&echo);
    weir_stream_set_watermarks(echo.stream, 10, 100);
    peer_send(&echo.peer, 30 * KIB);
    peer_reset(&echo.peer);
    TICK_UNTIL(echo.closes);
    assert_true(loop_stats().read_bytes == 30 * KIB && echo.error == -ECONNRESET);
}

static void expect_paused_stream_to_see_a_reset(unsigned within_ms)
{
    for (unsigned pause_ms = 0; pause_ms <= 5000; pause_ms += 5000) {
        for (unsigned half_closed = 0; half_closed < 2; half_closed++) {
            struct recorder paused = {0};

            recorder_open_tcp(&paused);
            weir_stream_pause(paused.stream);
            if (half_closed)
                shutdown(paused.peer.fd, SHUT_WR);
            advance_clock(pause_ms);
            peer_reset(&paused.peer);
            advance_clock(within_ms);
            assert_true(paused.closes == 1 && paused.eofs == 0);
            assert_int_equal(paused.error, half_closed ? -EPIPE : -ECONNRESET);
        }
    }
}

TEST(a_paused_stream_sees_a_reset)
{
    expect_paused_stream_to_see_a_reset(100);
}

TEST(a_paused_stream_sees_a_reset_without_epoll)
{
    env_finish();
    setenv("EVENT_NOEPOLL", "1", 1);
    env_start(NULL);
    unsetenv("EVENT_NOEPOLL");
    assert_false(event_base_get_features(env.base) & EV_FEATURE_ET);
    expect_paused_stream_to_see_a_reset(1000);
}

TEST(a_long_pause_costs_no_timer_and_loses_no_byte)
{
    struct recorder paused = {0};

    recorder_open_tcp(&paused);
    weir_stream_pause(paused.stream);
    peer_flood(&paused.peer, 10);
    advance_clock(100);
    system_count(CALL_TIMER);
    peer_flood(&paused.peer, 10);
    advance_clock(60000);
    assert_int_equal(system_count(CALL_TIMER), 0);
    weir_stream_resume(paused.stream);
    TICK_UNTIL(paused.received == 20);
    recorder_finish(&paused);
}

TEST(a_stream_that_only_writes_after_the_end_of_input_sees_a_reset)
{
    struct recorder recorder = {0};

    recorder_open_tcp(&recorder);
    shutdown(recorder.peer.fd, SHUT_WR);
    TICK_UNTIL(recorder.eofs);
    peer_reset(&recorder.peer);
    advance_clock(100);
    assert_int_equal(recorder.error, -EPIPE);
}

TEST(what_a_vanished_peer_sent_is_read_before_tcp_is_heard_to_give_up)
{
    for (unsigned pauses = 0; pauses < 2; pauses++) {
        const unsigned give_up_ms = 100;
        struct recorder left = {0};
        int fds[2];

        tcp_pair(fds);
        setsockopt(fds[0], IPPROTO_TCP, TCP_USER_TIMEOUT, &give_up_ms, sizeof give_up_ms);
        recorder_open_on(&left, env.loop, fds);
        if (pauses)
            weir_stream_pause(left.stream);
        peer_send(&left.peer, REPLY);
        peer_vanish(&left.peer);
        recorder_write(&left, 100);
        if (pauses) {
            TICK_UNTIL(poll(&(struct pollfd){.fd = fds[0]}, 1, 0) == 1);
            assert_int_equal(left.closes, 0);
            weir_stream_resume(left.stream);
        }
        TICK_UNTIL(left.closes);
        assert_true(left.received == REPLY && left.eofs == 0);
        assert_int_equal(left.error, -ETIMEDOUT);
        recorder_finish(&left);
    }
}

static size_t left_at_close;

static void note_what_is_left(struct recorder *recorder)
{
    weir_chain *input = recorder->closes ? weir_stream_input(recorder->stream) : NULL;

    left_at_close = input ? weir_chain_length(input) : 0;
    if (input)
        assert_memory_equal(weir_chain_pullup(input, left_at_close), pattern_at(0), left_at_close);
}

TEST(what_came_before_a_reset_waits_for_a_resume_and_else_goes_to_on_close)
{
    for (unsigned resumes = 0; resumes < 2; resumes++) {
        struct recorder paused = {.after_callback = note_what_is_left};

        recorder_open_tcp(&paused);
        weir_stream_pause(paused.stream);
        peer_send(&paused.peer, 30 * KIB);
        peer_reset(&paused.peer);
        if (!resumes)
            recorder_write(&paused, 10);
        advance_clock(resumes ? 60000 : 700);
        assert_true(paused.reads == 0 && paused.closes == 0);
        if (resumes)
            weir_stream_resume(paused.stream);
        advance_clock(100);
        assert_int_equal(paused.received, resumes ? 30 * KIB : 0);
        assert_int_equal(left_at_close, resumes ? 0 : 30 * KIB);
        assert_true(paused.error == -ECONNRESET && paused.eofs == 0);
    }
}

TEST(last_bytes_that_find_no_memory_are_reported_as_lost)
{
    struct recorder paused = {0};

    env_restart_capped(4 * MIB);
    recorder_open_tcp(&paused);
    weir_stream_pause(paused.stream);
    peer_send(&paused.peer, 30 * KIB);
    peer_reset(&paused.peer);
    recorder_write(&paused, 10);
    leave_headroom(200 * KIB);
    advance_clock(1000);
    assert_int_equal(paused.error, -ENOBUFS);
    release_filler();
}

TEST(a_local_peer_that_stops_reading_may_still_send)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    shutdown(recorder.peer.fd, SHUT_RD);
    recorder_write(&recorder, 10);
    advance_clock(700);
    peer_flood(&recorder.peer, 10);
    shutdown(recorder.peer.fd, SHUT_WR);
    run_until_quiet();
    assert_true(recorder.received == 10 && recorder.eofs == 1 && recorder.error == -EPIPE);
    recorder_finish(&recorder);
}

TEST(a_local_peer_that_stops_reading_and_is_silent_ends_the_stream)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    shutdown(recorder.peer.fd, SHUT_RD);
    recorder_write(&recorder, 10);
    advance_clock(750);
    assert_int_equal(recorder.error, -EPIPE);
    recorder_finish(&recorder);
}

/* Closes with more in the kernel than the peer has room for. */
static void close_with_a_backlog(struct recorder *sender, uint32_t linger_ms)
{
    int fds[2];

    tcp_pair(fds);
    setsockopt(fds[0], SOL_SOCKET, SO_SNDBUF, &(int){MIB}, sizeof(int));
    setsockopt(fds[1], SOL_SOCKET, SO_RCVBUF, &(int){32 * KIB}, sizeof(int));
    recorder_open_on(sender, env.loop, fds);
    recorder_write(sender, 200 * KIB);
    weir_stream_close(sender->stream, linger_ms);
    TICK_UNTIL(!weir_stream_queued(sender->stream));
}

TEST(late_bytes_cost_a_closing_stream_none_of_its_output)
{
    for (uint32_t linger_ms = 0; linger_ms <= 10; linger_ms += 10) {
        struct recorder sender = {0};

        close_with_a_backlog(&sender, linger_ms);
        for (int i = 0; i < 30; i++)
            tick();
        peer_flood(&sender.peer, 10);
        assert_int_equal(sender.closes, 0);
        TICK_UNTIL((peer_receive(&sender.peer), sender.peer.eof && sender.closes));
        assert_true(sender.peer.received == 200 * KIB && sender.error == 0);
        recorder_finish(&sender);
    }
}

TEST(output_that_the_peer_never_got_is_no_success)
{
    struct recorder cut = {0}, ignored = {0}, too_late = {0};

    close_with_a_backlog(&cut, 1000);
    peer_reset(&cut.peer);
    TICK_UNTIL(cut.closes);
    assert_int_equal(cut.error, -ECONNRESET);

    recorder_open_tcp(&too_late);
    close(too_late.peer.fd);
    TICK_UNTIL(too_late.eofs);
    recorder_write(&too_late, 1);
    weir_stream_shutdown(too_late.stream);
    TICK_UNTIL(too_late.closes);
    assert_int_equal(too_late.error, -EPIPE);

    close_with_a_backlog(&ignored, 0);
    weir_stream_set_timeout(ignored.stream, WEIR_TIMEOUT_WRITE, 50);
    TICK_UNTIL(ignored.closes);
    assert_int_equal(ignored.error, -ETIMEDOUT);
    recorder_finish(&ignored);
}

/* Returns a plain transport on a local socket, whose table is now the copy in `ops`. */
static weir_transport *with_copied_table(weir_transport_ops *ops, int *peer)
{
    int fds[2];

    local_pair(fds);
    weir_transport *transport = weir_socket_transport_create(fds[0]);

    *ops = *transport->ops;
    transport->ops = ops;
    *peer = fds[1];
    return transport;
}

static size_t one_byte_forever(weir_transport *transport)
{
    (void)transport;
    return 1;
}

TEST(with_no_write_timeout_an_acknowledgement_is_awaited_for_30_seconds)
{
    struct recorder sender = {0};
    weir_transport_ops ops;
    int peer;
    weir_transport *transport = with_copied_table(&ops, &peer);

    ops.self = &ops;
    ops.unacknowledged = one_byte_forever;
    recorder_attach(&sender, env.loop, transport);
    recorder_write(&sender, 1);
    weir_stream_close(sender.stream, 0);
    advance_clock(29999);
    assert_int_equal(sender.closes, 0);
    advance_clock(1);
    assert_int_equal(sender.error, -ETIMEDOUT);
    close(peer);
}

static ssize_t refuse_to_write(weir_transport *transport, weir_chain *from, size_t room)
{
    (void)transport, (void)from, (void)room;
    return -EACCES;
}

TEST(a_copy_of_the_plain_transports_table_is_not_taken_for_it)
{
    struct recorder sender = {0};
    weir_transport_ops ops;
    int peer;
    weir_transport *transport = with_copied_table(&ops, &peer);

    ops.write = refuse_to_write;
    recorder_attach(&sender, env.loop, transport);
    recorder_write(&sender, 1);
    weir_stream_close(sender.stream, 1000);
    run_until_quiet();
    assert_int_equal(sender.error, -EACCES);
    close(peer);
}

static void answer_and_close(struct recorder *server)
{
    if (server->reads == 1 && !server->sent) {
        recorder_write(server, REPLY);
        weir_stream_close(server->stream, 2000);
    }
}

TEST(a_connection_of_one_request_is_never_watched_and_survives_late_bytes)
{
    for (unsigned late = 0; late < 2; late++) {
        struct recorder server = {.after_callback = answer_and_close};
        int fds[2];

        tcp_pair(fds);

        struct peer client = {.fd = fds[1]};

        peer_send(&client, 100);
        poll(&(struct pollfd){.fd = fds[0], .events = POLLIN}, 1, 5000);
        system_count(CALL_WATCH);
        recorder_attach(&server, env.loop, weir_socket_transport_create(fds[0]));
        run_until_quiet();
        if (late) {
            peer_send(&client, 100);
            advance_clock(1000);
            assert_int_equal(server.closes, 0);
        }
        poll(&(struct pollfd){.fd = client.fd, .events = POLLIN}, 1, 5000);
        assert_int_equal(peer_receive(&client), REPLY);
        close(client.fd);
        TICK_UNTIL(server.closes);
        assert_true(server.error == 0 && system_count(CALL_WATCH) == late);
    }
}

static void answer_and_close_twice(struct recorder *server)
{
    if (server->reads == 1 && !server->sent) {
        answer_and_close(server);
        weir_stream_close(server->stream, 0);
    }
}

TEST(a_second_close_keeps_the_linger_and_hears_the_peers_close_at_once)
{
    struct recorder server = {.after_callback = answer_and_close_twice};
    int fds[2];

    local_pair(fds);

    struct peer client = {.fd = fds[1]};

    peer_send(&client, 100);
    recorder_attach(&server, env.loop, weir_socket_transport_create(fds[0]));
    run_until_quiet();
    assert_int_equal(peer_receive(&client), REPLY);
    assert_int_equal(server.closes, 0);
    close(client.fd);
    run_until_quiet(); /* The clock stands still, so no alarm can have found the close. */
    assert_true(server.closes == 1 && server.error == 0);
}

TEST(a_reset_before_the_only_reply_has_arrived_is_no_success)
{
    struct recorder server = {.after_callback = answer_and_close};
    const int little = 1;
    int fds[2];
    char filling[1024] = "";

    tcp_pair(fds);
    /* The peer's window is full, so the reply gets no further than this side's kernel. */
    setsockopt(fds[1], SOL_SOCKET, SO_RCVBUF, &little, sizeof little);
    for (int i = 0; i < 200; i++)
        assert_int_equal(send(fds[0], filling, sizeof filling, MSG_DONTWAIT), sizeof filling);

    struct peer client = {.fd = fds[1]};

    peer_send(&client, 100);
    poll(&(struct pollfd){.fd = fds[0], .events = POLLIN}, 1, 5000);
    recorder_attach(&server, env.loop, weir_socket_transport_create(fds[0]));
    run_until_quiet();
    close(client.fd);
    TICK_UNTIL(server.closes);
    assert_true(server.error < 0);
}

TEST(the_last_reply_of_a_lingering_close_shares_its_packet_with_the_end)
{
    struct recorder server = {0};
    struct tcp_info before, after;

    if (fixture_emulated())
        skip(); /* qemu passes on only four bytes of TCP_INFO. */
    recorder_open_tcp(&server);
    getsockopt(server.peer.fd, IPPROTO_TCP, TCP_INFO, &before, &(socklen_t){sizeof before});
    recorder_write(&server, REPLY);
    weir_stream_close(server.stream, 1000);
    TICK_UNTIL((peer_receive(&server.peer), server.peer.eof));
    getsockopt(server.peer.fd, IPPROTO_TCP, TCP_INFO, &after, &(socklen_t){sizeof after});
    assert_int_equal(server.peer.received, REPLY);
    assert_int_equal(after.tcpi_segs_in - before.tcpi_segs_in, 1);
    recorder_finish(&server);
}

/* ---- Through a relay ---- */

static struct recorder front, back;
static int result;

static void on_done(weir_relay *relay, int error, void *unused)
{
    (void)relay, (void)unused;
    result = error;
}

static void start_relay(void)
{
    front = back = (struct recorder){0};
    recorder_open_tcp(&front);
    recorder_open_tcp(&back);
    result = RUNNING;
    assert_non_null(weir_relay_create(front.stream, back.stream, on_done, NULL));
}

TEST(a_relay_passes_on_a_refusal_and_then_the_reset)
{
    for (unsigned after_ms = 0; after_ms <= 30; after_ms += 30) {
        start_relay();
        peer_flood(&front.peer, 32 * MIB);
        refuse_upload(&back.peer, after_ms);
        TICK_UNTIL(result != RUNNING);
        assert_int_equal(result, -ECONNRESET);
        assert_int_equal(peer_receive(&front.peer), REPLY);
        peer_receive(&front.peer);
        assert_true(front.peer.error == ECONNRESET && !front.peer.eof);
        close(front.peer.fd);
    }
}

TEST(a_relay_ends_a_complete_reply_cleanly_however_late_it_is_read)
{
    start_relay();
    weir_stream_set_watermarks(front.stream, 100, KIB);
    setsockopt(weir_stream_transport(front.stream)->fd, SOL_SOCKET, SO_SNDBUF, &(int){32 * KIB},
               sizeof(int));
    while (!weir_stream_queued(front.stream))
        peer_flood(&back.peer, 8 * KIB);
    peer_send(&back.peer, 8 * KIB);
    shutdown(back.peer.fd, SHUT_WR);
    peer_reset(&back.peer);
    peer_flood(&front.peer, 10);
    advance_clock(10000);
    TICK_UNTIL((peer_receive(&front.peer), front.peer.eof));
    assert_true(front.peer.received == back.peer.sent && !front.peer.error);
    close(front.peer.fd);
    TICK_UNTIL(result != RUNNING);
    assert_int_equal(result, -EPIPE);
}

/* Has the back peer send more than the front one has room for, but no more than the kernel has. */
static void send_a_backlog_to_the_front(void)
{
    setsockopt(weir_stream_transport(front.stream)->fd, SOL_SOCKET, SO_SNDBUF, &(int){MIB},
               sizeof(int));
    TICK_UNTIL((peer_flood(&back.peer, 250 * KIB - back.peer.sent),
                loop_stats().written_bytes == 250 * KIB));
}

TEST(a_relay_that_gives_up_on_an_acknowledgement_leaves_the_reply_to_the_kernel)
{
    start_relay();
    shutdown(front.peer.fd, SHUT_WR);
    send_a_backlog_to_the_front();
    weir_stream_set_timeout(front.stream, WEIR_TIMEOUT_WRITE, 50);
    close(back.peer.fd);
    TICK_UNTIL(result != RUNNING);
    assert_int_equal(result, -ETIMEDOUT);
    TICK_UNTIL((peer_receive(&front.peer), front.peer.eof));
    assert_true(front.peer.received == 250 * KIB && !front.peer.error);
    close(front.peer.fd);
}

TEST(a_write_timeout_says_how_long_a_cut_reply_waits_for_its_reader)
{
    start_relay();
    weir_stream_set_timeout(front.stream, WEIR_TIMEOUT_WRITE, 60000);
    send_a_backlog_to_the_front();
    peer_reset(&back.peer);
    for (int ms = 0; ms < 2500; ms++)
        tick();
    TICK_UNTIL((peer_receive(&front.peer), front.peer.error));
    assert_true(front.peer.received == 250 * KIB && result == -ECONNRESET);
    close(front.peer.fd);
}

TEST(a_relay_that_is_full_ends_when_the_sender_resets)
{
    start_relay();
    peer_flood(&front.peer, 64 * MIB);
    close_with_reset(front.peer.fd);
    /* qemu gives no TCP_INFO, so there a last write into the kernel passes for the peer's progress,
     * and the wait begins once more. */
    for (unsigned ms = 0; result == RUNNING; ms++, tick())
        assert_true(ms < (fixture_emulated() ? 5000 : 3000));
    assert_int_equal(result, -ECONNRESET);
    while (peer_receive(&back.peer)) {
    }
    assert_int_equal(back.peer.error, ECONNRESET);
    close(back.peer.fd);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_refusal_reaches_an_uploader_before_the_error),
        STREAM_TEST(bytes_that_came_with_a_reset_before_the_stream_existed_are_read),
        STREAM_TEST(an_echo_gets_all_that_arrived_though_it_cannot_answer),
        STREAM_TEST(a_paused_stream_sees_a_reset),
        STREAM_TEST(a_paused_stream_sees_a_reset_without_epoll),
        STREAM_TEST(a_long_pause_costs_no_timer_and_loses_no_byte),
        STREAM_TEST(a_stream_that_only_writes_after_the_end_of_input_sees_a_reset),
        STREAM_TEST(what_a_vanished_peer_sent_is_read_before_tcp_is_heard_to_give_up),
        STREAM_TEST(what_came_before_a_reset_waits_for_a_resume_and_else_goes_to_on_close),
        STREAM_TEST(last_bytes_that_find_no_memory_are_reported_as_lost),
        STREAM_TEST(a_local_peer_that_stops_reading_may_still_send),
        STREAM_TEST(a_local_peer_that_stops_reading_and_is_silent_ends_the_stream),
        STREAM_TEST(late_bytes_cost_a_closing_stream_none_of_its_output),
        STREAM_TEST(output_that_the_peer_never_got_is_no_success),
        STREAM_TEST(with_no_write_timeout_an_acknowledgement_is_awaited_for_30_seconds),
        STREAM_TEST(a_copy_of_the_plain_transports_table_is_not_taken_for_it),
        STREAM_TEST(a_connection_of_one_request_is_never_watched_and_survives_late_bytes),
        STREAM_TEST(a_second_close_keeps_the_linger_and_hears_the_peers_close_at_once),
        STREAM_TEST(a_reset_before_the_only_reply_has_arrived_is_no_success),
        STREAM_TEST(a_relay_passes_on_a_refusal_and_then_the_reset),
        STREAM_TEST(a_relay_ends_a_complete_reply_cleanly_however_late_it_is_read),
        STREAM_TEST(a_relay_that_gives_up_on_an_acknowledgement_leaves_the_reply_to_the_kernel),
        STREAM_TEST(a_write_timeout_says_how_long_a_cut_reply_waits_for_its_reader),
        STREAM_TEST(a_relay_that_is_full_ends_when_the_sender_resets),
        STREAM_TEST(the_last_reply_of_a_lingering_close_shares_its_packet_with_the_end),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
