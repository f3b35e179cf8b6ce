/* Relays that splice: when they do, and all that could go wrong with it. SIGPIPE isn't ignored. */
#include <fcntl.h>
#include <signal.h>
#include <sys/wait.h>

#include "stream_fixture.h"

enum {
    RUNNING = 1
};

static struct recorder left, right;
static weir_relay *relay;
static int result;

static void on_done(weir_relay *done, int error, void *unused)
{
    (void)done, (void)unused;
    relay = NULL;
    result = error;
}

static void start_relay(void (*pair)(int[2]))
{
    int fds[2];

    left = right = (struct recorder){0};
    pair(fds);
    recorder_open_on(&left, env.loop, fds);
    pair(fds);
    recorder_open_on(&right, env.loop, fds);
    relay = weir_relay_create(left.stream, right.stream, on_done, NULL);
    result = RUNNING;
}

static void finish_relay(void)
{
    weir_relay_destroy(relay);
    close(left.peer.fd);
    close(right.peer.fd);
}

static void pass(size_t length)
{
    const size_t end = left.peer.sent + length;

    TICK_UNTIL((peer_send(&left.peer, end - left.peer.sent), peer_drain(&right.peer),
                right.peer.received == end));
}

/* Leaves the relay about to splice whatever comes next from the left. */
static void warm_up(void)
{
    for (int i = 0; i < 4; i++)
        pass(100 * KIB);
    system_count(CALL_RECV);
    system_count(CALL_SEND);
    assert_true(system_count(CALL_SPLICE) > 0);
}

TEST(bulk_is_spliced_and_short_messages_are_copied)
{
    const size_t descriptors = count_descriptors();

    start_relay(local_pair);
    for (int i = 0; i < 10; i++)
        pass(16 * KIB);
    assert_int_equal(system_count(CALL_SPLICE) + system_count(CALL_PIPE), 0);
    warm_up();
    for (int i = 0; i < 10; i++)
        pass(100 * KIB);
    assert_int_equal(system_count(CALL_RECV) + system_count(CALL_SEND), 0);
    assert_true(loop_stats().read_bytes == left.peer.sent &&
                loop_stats().written_bytes == left.peer.sent);
    assert_int_equal(fixture_stats(env.pool).live_buffers, 0);
    /* Bulk often has a short tail, so it takes a second short read to end the splicing. */
    pass(10);
    pass(100 * KIB);
    pass(10);
    pass(10);
    assert_int_equal(system_count(CALL_RECV), 0);
    system_count(CALL_SPLICE);
    pass(10);
    assert_int_equal(system_count(CALL_SPLICE), 0);
    finish_relay();
    assert_int_equal(count_descriptors(), descriptors);
}

TEST(what_a_slow_side_leaves_is_in_the_pool_and_meets_no_other_relays_bytes)
{
    env_restart_capped(2 * MIB);
    start_relay(tcp_pair);
    warm_up();
    peer_flood(&left.peer, 64 * MIB);

    const size_t queued = weir_stream_queued(right.stream);
    struct peer stalled_from = left.peer, stalled_to = right.peer;
    weir_relay *stalled = relay;

    assert_in_range(queued, 1, 192 * KIB);
    assert_true(fixture_stats(env.pool).live_bytes >= queued);
    start_relay(tcp_pair);
    warm_up();
    pass(MIB);
    assert_int_equal(system_count(CALL_PIPE), 1);
    finish_relay();
    TICK_UNTIL((peer_drain(&stalled_to), stalled_to.received == stalled_from.sent));
    weir_relay_destroy(stalled);
    close(stalled_from.fd);
    close(stalled_to.fd);
}

TEST(a_tight_pool_passes_on_no_scraps_and_keeps_little)
{
    if (fixture_emulated())
        skip();
    env_restart_capped(4 * MIB);

    weir_buf *filler = weir_buf_alloc(env.pool, 2 * MIB);

    start_relay(tcp_pair);
    pass(MIB);
    assert_true(weir_stream_room(right.stream) < 32 * KIB);
    system_count(CALL_SPLICE);
    system_count(CALL_RECV);
    pass(4 * MIB);
    /* A splice is two calls. */
    assert_in_range(system_count(CALL_SPLICE) / 2 + system_count(CALL_RECV), 1,
                    4 * MIB / (40 * KIB));
    peer_flood(&left.peer, 64 * MIB);
    assert_in_range(weir_stream_queued(right.stream), 1, 64 * KIB);
    finish_relay();
    weir_buf_release(filler);
}

TEST(with_no_descriptors_or_no_splice_it_copies)
{
    static const int errors[] = {EMFILE, ENOSYS, EPERM, EINVAL, ENOMEM, EINTR, SHORT_COUNT};

    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        for (unsigned successes = 0; successes < (i ? 4 : 1); successes++) {
            start_relay(local_pair);
            system_fail(i ? CALL_SPLICE : CALL_PIPE, successes, UINT32_MAX, errors[i]);
            pass(MIB);
            assert_true(system_recover());
            pass(MIB);
            finish_relay();
        }
    }
}

static int refusal;

static ssize_t refuse_pipe(weir_transport *transport, int pipe, size_t length)
{
    (void)transport, (void)pipe, (void)length;
    return refusal;
}

TEST(a_transport_that_takes_nothing_from_the_pipe_for_now_has_lost_nothing)
{
    static const int refusals[] = {-ENOTSUP, -EAGAIN, -ENOMEM, 0};
    static weir_transport_ops ops;

    for (size_t i = 0; i < COUNT_OF(refusals); i++) {
        start_relay(local_pair);

        weir_transport *transport = weir_stream_transport(right.stream);

        ops = *transport->ops;
        ops.self = transport->ops = &ops;
        ops.write_from_pipe = refuse_pipe;
        refusal = refusals[i];
        warm_up();
        shutdown(left.peer.fd, SHUT_WR);
        shutdown(right.peer.fd, SHUT_WR);
        advance_clock(100);
        assert_int_equal(result, 0);
        finish_relay();
    }
}

TEST(a_declined_splice_reads_no_more_than_a_copy)
{
    start_relay(local_pair);
    warm_up();
    system_fail(CALL_SPLICE, 0, UINT32_MAX, ENOSYS);
    assert_int_equal(peer_send(&left.peer, 160 * KIB), 160 * KIB);
    system_poll(env.base);
    assert_in_range(loop_stats().read_bytes - 400 * KIB, 1, system_count(CALL_RECV) * 128 * KIB);
    pass(0);
    finish_relay();
}

TEST(a_socket_that_blocks_is_never_spliced)
{
    for (int side = 0; side < 2; side++) {
        start_relay(local_pair);
        warm_up();
        fcntl(weir_stream_transport(side ? right.stream : left.stream)->fd, F_SETFL, 0);
        peer_flood(&left.peer, 64 * MIB);
        pass(MIB);
        finish_relay();
    }
}

TEST(a_forked_child_splices_through_a_pipe_of_its_own)
{
    unsigned opened = 0;
    int report[2];

    start_relay(local_pair);
    warm_up();
    system_count(CALL_PIPE);
    local_pair(report);

    const pid_t child = fork();

    if (child == 0) {
        event_reinit(env.base);
        peer_send(&left.peer, 100 * KIB);
        system_poll(env.base);
        opened = system_count(CALL_PIPE);
        raise(write(report[1], &opened, sizeof opened) > 0 ? SIGKILL : SIGABRT);
    }
    assert_int_equal(waitpid(child, NULL, 0), child);
    assert_int_equal(read(report[0], &opened, sizeof opened), sizeof opened);
    assert_int_equal(opened, 1);
    close(report[0]);
    close(report[1]);
    finish_relay();
}

TEST(urgent_data_ends_nothing)
{
    start_relay(tcp_pair);
    warm_up();
    assert_int_equal(send(left.peer.fd, "!", 1, MSG_OOB), 1);
    assert_int_equal(peer_send(&left.peer, 1000), 1000);
    shutdown(left.peer.fd, SHUT_WR);
    TICK_UNTIL((peer_drain(&right.peer), right.peer.eof));
    assert_int_equal(right.peer.received, left.peer.sent);
    finish_relay();
}

TEST(a_reset_that_a_splice_reads_is_passed_on_after_the_bytes)
{
    start_relay(tcp_pair);
    warm_up();
    peer_send(&left.peer, 50 * KIB);
    peer_reset(&left.peer);
    TICK_UNTIL((peer_drain(&right.peer), right.peer.error));
    assert_true(right.peer.received == left.peer.sent && !right.peer.eof);
    assert_int_equal(result, -ECONNRESET);
    finish_relay();
}

/* The right peer answers and leaves, while bulk is on its way to it. */
TEST(a_loss_that_a_splice_meets_tells_a_whole_answer_from_a_cut_one)
{
    for (int cuts = 0; cuts < 2; cuts++) {
        start_relay(tcp_pair);
        warm_up();
        pass(4 * MIB);
        warm_up();
        peer_send(&left.peer, 128 * KIB);
        peer_send(&right.peer, 1000);
        if (cuts)
            close_with_reset(right.peer.fd);
        else
            close(right.peer.fd);
        right.peer.fd = -1;
        TICK_UNTIL((peer_drain(&left.peer), left.peer.eof || left.peer.error));
        assert_int_equal(left.peer.received, 1000);
        assert_int_equal(left.peer.error, cuts ? ECONNRESET : 0);
        finish_relay();
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(bulk_is_spliced_and_short_messages_are_copied),
        STREAM_TEST(what_a_slow_side_leaves_is_in_the_pool_and_meets_no_other_relays_bytes),
        STREAM_TEST(a_tight_pool_passes_on_no_scraps_and_keeps_little),
        STREAM_TEST(with_no_descriptors_or_no_splice_it_copies),
        STREAM_TEST(a_transport_that_takes_nothing_from_the_pipe_for_now_has_lost_nothing),
        STREAM_TEST(a_declined_splice_reads_no_more_than_a_copy),
        STREAM_TEST(a_socket_that_blocks_is_never_spliced),
        STREAM_TEST(a_forked_child_splices_through_a_pipe_of_its_own),
        STREAM_TEST(urgent_data_ends_nothing),
        STREAM_TEST(a_reset_that_a_splice_reads_is_passed_on_after_the_bytes),
        STREAM_TEST(a_loss_that_a_splice_meets_tells_a_whole_answer_from_a_cut_one),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
