/* Under a kernel that withholds its answers, no answer reads as good news. See withholding.c. */
#include <netinet/in.h>
#include <netinet/tcp.h>

#include "stream_fixture.h"

/* Leaves the stream closing, with all its output in the kernel and more than the peer can take. */
static void close_with_output_unread(struct recorder *recorder)
{
    const int large = 200 * KIB, small = 4 * KIB;
    int fds[2];

    tcp_pair(fds);
    assert_int_equal(setsockopt(fds[0], SOL_SOCKET, SO_SNDBUF, &large, sizeof large), 0);
    assert_int_equal(setsockopt(fds[1], SOL_SOCKET, SO_RCVBUF, &small, sizeof small), 0);
    recorder_open_on(recorder, env.loop, fds);
    recorder_write(recorder, 150 * KIB);
    weir_stream_set_timeout(recorder->stream, WEIR_TIMEOUT_WRITE, 5000);
    weir_stream_close(recorder->stream, 0);
    advance_clock(100);
    assert_int_equal(recorder->closes, 0);
    assert_int_equal(weir_stream_queued(recorder->stream), 0);
}

TEST(a_close_to_a_peer_that_does_not_read_times_out)
{
    struct recorder recorder = {0};

    close_with_output_unread(&recorder);
    advance_clock(6000);
    assert_int_equal(recorder.closes, 1);
    assert_int_equal(recorder.error, -ETIMEDOUT);
    recorder_finish(&recorder);
}

TEST(a_close_to_a_peer_that_resets_is_an_error)
{
    struct recorder recorder = {0};

    close_with_output_unread(&recorder);
    close_with_reset(recorder.peer.fd);
    recorder.peer.fd = -1;
    TICK_UNTIL(recorder.closes);
    assert_true(recorder.error == -ECONNRESET || recorder.error == -EPIPE);
    recorder_finish(&recorder);
}

static void expect_delivery(bool peer_ends_first)
{
    struct recorder recorder = {0};

    recorder_open_tcp(&recorder);
    if (peer_ends_first)
        assert_int_equal(shutdown(recorder.peer.fd, SHUT_WR), 0);
    recorder_write(&recorder, 200 * KIB);
    weir_stream_close(recorder.stream, 0);
    TICK_UNTIL((peer_receive(&recorder.peer), recorder.closes && recorder.peer.eof));
    assert_int_equal(recorder.error, 0);
    assert_int_equal(recorder.peer.received, 200 * KIB);
    recorder_finish(&recorder);
}

TEST(a_close_to_a_peer_that_reads_succeeds)
{
    expect_delivery(false);
    expect_delivery(true);
}

TEST(an_idle_peer_and_a_stalled_one_time_out)
{
    struct recorder idle = {0}, stalled = {.to_send = 64 * MIB};

    recorder_open_tcp(&idle);
    recorder_write(&idle, 10);
    recorder_open_tcp(&stalled);
    weir_stream_set_timeout(idle.stream, WEIR_TIMEOUT_IDLE, 100);
    weir_stream_set_timeout(stalled.stream, WEIR_TIMEOUT_WRITE, 100);
    TICK_UNTIL(idle.timeouts[WEIR_TIMEOUT_IDLE] && stalled.timeouts[WEIR_TIMEOUT_WRITE]);
    recorder_finish(&idle);
    recorder_finish(&stalled);
}

TEST(a_last_reply_is_not_corked)
{
    struct recorder recorder = {0};
    int corked = -1;
    socklen_t length = sizeof corked;

    recorder_open_tcp(&recorder);
    const int copy = dup(weir_stream_transport(recorder.stream)->fd);

    recorder_write(&recorder, 100);
    weir_stream_close(recorder.stream, 1000);
    run_until_quiet();
    assert_int_equal(getsockopt(copy, IPPROTO_TCP, TCP_CORK, &corked, &length), 0);
    assert_int_equal(corked, 0);
    close(copy);
    recorder_finish(&recorder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_close_to_a_peer_that_does_not_read_times_out),
        STREAM_TEST(a_close_to_a_peer_that_resets_is_an_error),
        STREAM_TEST(a_close_to_a_peer_that_reads_succeeds),
        STREAM_TEST(an_idle_peer_and_a_stalled_one_time_out),
        STREAM_TEST(a_last_reply_is_not_corked),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
