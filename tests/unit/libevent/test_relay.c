/* Relays, between two peers that the test plays. */
#include <poll.h>

#include "stream_fixture.h"

static struct recorder left, right;
static int result;

enum {
    RUNNING = 1
};

static void on_done(weir_relay *relay, int error, void *context)
{
    assert_int_equal(*(int *)context, RUNNING);
    *(int *)context = error;
    weir_relay_destroy(relay); /* Allowed, though needless. */
}

static void open_both(void (*pair)(int[2]))
{
    int fds[2];

    left = right = (struct recorder){.input_use = KEEPS};
    pair(fds);
    recorder_open_on(&left, env.loop, fds);
    pair(fds);
    recorder_open_on(&right, env.loop, fds);
}

static weir_relay *start_relay(void)
{
    weir_relay *relay = weir_relay_create(left.stream, right.stream, on_done, &result);

    assert_non_null(relay);
    result = RUNNING;
    return relay;
}

static void close_peers(void)
{
    close(left.peer.fd);
    close(right.peer.fd);
}

static void assert_reset(struct peer *peer)
{
    poll(&(struct pollfd){.fd = peer->fd, .events = POLLIN}, 1, 5000);
    peer_receive(peer);
    assert_int_equal(peer->error, ECONNRESET);
}

TEST(a_slow_side_holds_back_the_other_in_each_direction_alone)
{
    open_both(local_pair);
    weir_stream_set_watermarks(right.stream, 0, SIZE_MAX);

    weir_relay *relay = start_relay();

    peer_flood(&left.peer, 64 * MIB);
    peer_flood(&right.peer, 64 * MIB);
    assert_true(weir_stream_queued(left.stream) <= 192 * KIB);
    assert_true(weir_stream_queued(right.stream) <= 192 * KIB);
    peer_drain(&left.peer);
    assert_int_equal(left.peer.received, right.peer.sent);
    peer_drain(&right.peer);
    assert_int_equal(right.peer.received, left.peer.sent);
    weir_relay_destroy(relay);
    assert_int_equal(result, RUNNING);
    close_peers();
}

TEST(new_watermarks_leave_the_directions_independent)
{
    open_both(local_pair);

    weir_relay *relay = start_relay();

    weir_stream_set_watermarks(right.stream, 8 * KIB, 16 * KIB);
    peer_flood(&left.peer, 64 * MIB);
    peer_flood(&right.peer, 10);
    peer_drain(&left.peer);
    assert_int_equal(left.peer.received, 10);
    weir_relay_destroy(relay);
    close_peers();
}

TEST(what_the_streams_held_passes_and_so_do_half_closes)
{
    open_both(local_pair);
    peer_flood(&left.peer, 100);
    shutdown(left.peer.fd, SHUT_WR);
    run_until_quiet();
    weir_stream_pause(left.stream);
    start_relay();
    peer_drain(&right.peer);
    assert_true(right.peer.received == 100 && right.peer.eof && result == RUNNING);
    peer_flood(&right.peer, 300 * KIB);
    shutdown(right.peer.fd, SHUT_WR);
    peer_drain(&left.peer);
    assert_true(left.peer.received == 300 * KIB && left.peer.eof && result == 0);
    close_peers();
}

TEST(a_reset_on_one_side_resets_the_other)
{
    open_both(tcp_pair);
    start_relay();
    setsockopt(left.peer.fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    close(left.peer.fd);
    assert_int_equal(event_base_dispatch(env.base), 1);
    assert_int_equal(result, -ECONNRESET);
    assert_reset(&right.peer);
    close(right.peer.fd);
}

TEST(a_timeout_resets_both)
{
    open_both(tcp_pair);
    weir_stream_set_timeout(right.stream, WEIR_TIMEOUT_IDLE, 100);
    start_relay();
    advance_clock(100);
    assert_int_equal(result, -ETIMEDOUT);
    assert_reset(&left.peer);
    assert_reset(&right.peer);
    close_peers();
}

TEST(destroying_the_loop_cancels_a_relay_once)
{
    open_both(local_pair);
    start_relay();
    assert_true(!weir_relay_create(left.stream, right.stream, NULL, NULL) && errno == EINVAL);
    weir_loop_destroy(env.loop);
    env.loop = NULL;
    assert_int_equal(result, -ECANCELED);
    close_peers();
}

TEST(streams_that_cannot_be_relayed_are_left_alone)
{
    open_both(local_pair);
    assert_true(!weir_relay_create(left.stream, left.stream, NULL, NULL) && errno == EINVAL);
    weir_stream_shutdown(right.stream);
    assert_true(!weir_relay_create(left.stream, right.stream, NULL, NULL) && errno == EINVAL);
    assert_ptr_equal(weir_stream_context(left.stream), &left);
    recorder_finish(&left);
    recorder_finish(&right);
}

static void count_own_context(weir_stream *stream, void *count)
{
    *(unsigned *)count += weir_stream_context(stream) == (stream == left.stream ? &left : &right);
}

TEST(relayed_streams_keep_the_programs_contexts)
{
    unsigned count = 0;

    open_both(local_pair);

    weir_relay *relay = start_relay();

    weir_loop_visit(env.loop, count_own_context, &count);
    assert_int_equal(count, 2);
    weir_relay_destroy(relay);
    close_peers();
}

static bool upstream_answers;

static int open_when_told(weir_transport *transport)
{
    transport->flags = upstream_answers ? 0 : WEIR_TRANSPORT_NEEDS_INPUT;
    return upstream_answers ? 0 : -EAGAIN;
}

TEST(near_the_cap_a_read_for_a_side_that_is_not_open_waits_before_others)
{
    int fds[2];

    env_restart_capped(4 * MIB);
    left = right = (struct recorder){0};
    recorder_open(&left);
    local_pair(fds);

    weir_transport *transport = plain_transport(fds[0], true);
    weir_transport_ops ops = *transport->ops;

    ops.open = open_when_told;
    transport->ops = &ops;
    recorder_attach(&right, env.loop, transport);
    right.peer.fd = fds[1];

    weir_relay *relay = start_relay();

    leave_headroom(250 * KIB);
    peer_flood(&left.peer, 60000);
    advance_clock(1000);
    assert_int_equal(loop_stats().read_bytes, 0);
    upstream_answers = true;
    peer_send(&right.peer, 1);
    TICK_UNTIL((peer_drain(&right.peer), right.peer.received == 60000));
    release_filler();
    weir_relay_destroy(relay);
    close_peers();
}

TEST(input_that_was_left_is_relayed_though_its_stream_waits_to_read)
{
    env_restart_capped(4 * MIB);
    open_both(local_pair);
    peer_flood(&left.peer, 60000);
    leave_headroom(0);
    peer_flood(&left.peer, 10);
    assert_int_equal(loop_stats().waiting_streams, 1);

    weir_relay *relay = start_relay();

    peer_drain(&right.peer);
    assert_in_range(right.peer.received, 60000, 60010);
    release_filler();
    weir_relay_destroy(relay);
    close_peers();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_slow_side_holds_back_the_other_in_each_direction_alone),
        STREAM_TEST(new_watermarks_leave_the_directions_independent),
        STREAM_TEST(what_the_streams_held_passes_and_so_do_half_closes),
        STREAM_TEST(a_reset_on_one_side_resets_the_other),
        STREAM_TEST(a_timeout_resets_both),
        STREAM_TEST(destroying_the_loop_cancels_a_relay_once),
        STREAM_TEST(streams_that_cannot_be_relayed_are_left_alone),
        STREAM_TEST(relayed_streams_keep_the_programs_contexts),
        STREAM_TEST(near_the_cap_a_read_for_a_side_that_is_not_open_waits_before_others),
        STREAM_TEST(input_that_was_left_is_relayed_though_its_stream_waits_to_read),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
