/* Streams that send files: over the plain transport, and over one that knows nothing of files. */
#include "stream_fixture.h"

#include <linux/filter.h>
#include <poll.h>

enum {
    HEAD = 100,
    BODY = 3000000,
    TOTAL = HEAD + BODY + HEAD
};

/* A transport as a program built on the first release has it: it walks the slices of the whole
 * chain, and its table ends with `destroy`. */
static ssize_t write_by_slices(weir_transport *transport, weir_chain *from, size_t room)
{
    size_t at = 0;

    (void)room;
    while (at < weir_chain_length(from)) {
        const weir_slice slice = weir_chain_slice_at(from, at);

        assert_true(slice.length > 0);
        const ssize_t result = send(transport->fd, slice.data, slice.length, MSG_NOSIGNAL);

        if (result < 0 && !at)
            return -errno;
        at += result > 0 ? (size_t)result : 0;
        if (result != (ssize_t)slice.length)
            break;
    }
    return (ssize_t)weir_chain_drain(from, at);
}

static weir_transport *older_transport(int fd, bool is_client)
{
    static weir_transport_ops ops;
    weir_transport *transport = plain_transport(fd, is_client);

    ops = *transport->ops; /* What lies past its size must be ignored. */
    ops.size = offsetof(weir_transport_ops, self);
    ops.self = &ops;
    ops.write = write_by_slices;
    transport->ops = &ops;
    return transport;
}

static transport_fn *const makers[] = {plain_transport, older_transport};

/* Queues the pattern, with all but its ends in a file. Returns the file. */
static int queue_with_file(struct recorder *recorder)
{
    recorder_write(recorder, HEAD);
    const int file = recorder_write_file(recorder, BODY);

    recorder_write(recorder, HEAD);
    return file;
}

/* Opens a stream that sends the pattern, as far as the peer has room. Returns the file. */
static int start_sending(struct recorder *recorder, transport_fn *make)
{
    int fds[2];

    tcp_pair(fds);
    setsockopt(fds[0], SOL_SOCKET, SO_SNDBUF, &(int){64 * KIB}, sizeof(int));
    recorder_attach(recorder, env.loop, make(fds[0], false));
    recorder->peer.fd = fds[1];
    const int file = queue_with_file(recorder);

    run_until_quiet();
    return file;
}

static void receive_to_the_end(struct peer *peer)
{
    while (!peer->eof && !peer->error) {
        run_until_quiet();
        peer_receive(peer);
    }
}

TEST(a_file_larger_than_the_cap_arrives_between_its_neighbours)
{
    for (size_t i = 0; i < COUNT_OF(makers); i++) {
        struct recorder recorder = {0};

        env_restart_capped(2 * MIB);
        close(start_sending(&recorder, makers[i]));
        assert_in_range(weir_stream_queued(recorder.stream), 2 * MIB, TOTAL);
        assert_in_range(fixture_stats(env.pool).live_bytes, 1, i ? 65 * KIB : KIB);
        weir_stream_shutdown(recorder.stream);
        receive_to_the_end(&recorder.peer);
        assert_int_equal(recorder.peer.received, TOTAL);
        assert_int_equal(loop_stats().written_bytes, TOTAL);
        recorder_finish(&recorder);
    }
}

TEST(a_file_that_shrinks_resets_its_stream)
{
    for (size_t i = 0; i < COUNT_OF(makers); i++) {
        struct recorder recorder = {0};
        const int file = start_sending(&recorder, makers[i]);

        assert_int_equal(ftruncate(file, 2 * MIB), 0);
        receive_to_the_end(&recorder.peer);
        assert_int_equal(recorder.error, -ENODATA);
        assert_int_equal(recorder.peer.error, ECONNRESET);
        recorder_finish(&recorder);
        close(file);
    }
}

/* Nothing is heard of it until a packet for the connection draws a reset. */
static void reboot(struct peer *peer, int other_end)
{
    /* qemu can't detach a filter, so one that keeps every packet takes its place. */
    struct sock_filter keep = BPF_STMT(BPF_RET | BPF_K, UINT32_MAX);
    const struct sock_fprog filter = {.len = 1, .filter = &keep};

    peer_vanish(&(struct peer){.fd = other_end});
    close_with_reset(peer->fd);
    peer->fd = -1;
    assert_int_equal(setsockopt(other_end, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter),
                     0);
}

/* sendfile returns its count, and the socket's error is gone. */
TEST(a_reset_in_the_middle_of_sendfile_ends_the_input_only_if_the_peer_had)
{
    for (unsigned peer_ended = 0; peer_ended < 2; peer_ended++) {
        struct recorder recorder = {0};
        int fds[2];

        tcp_pair(fds);
        recorder_open_on(&recorder, env.loop, fds);
        assert_int_equal(peer_send(&recorder.peer, HEAD), HEAD);
        if (peer_ended)
            shutdown(recorder.peer.fd, SHUT_WR);
        assert_int_equal(
            poll(&(struct pollfd){fds[0], peer_ended ? POLLRDHUP : POLLIN, 0}, 1, 5000), 1);
        reboot(&recorder.peer, fds[0]);
        close(queue_with_file(&recorder));
        TICK_UNTIL(recorder.closes);
        assert_int_equal(recorder.received, HEAD);
        assert_int_equal(recorder.eofs, peer_ended);
        assert_int_equal(recorder.error, peer_ended ? -EPIPE : -ECONNRESET);
        recorder_finish(&recorder);
    }
}

TEST(a_piece_that_finds_no_memory_is_read_later)
{
    struct recorder recorder = {0};

    if (sysconf(_SC_PAGESIZE) > 16384)
        skip(); /* The page that one piece leaves has room for the next. */
    env_restart_capped(2 * MIB);
    close(start_sending(&recorder, older_transport));
    do {
        exhaust_pool(); /* Each piece that is sent leaves room for the next. */
        peer_receive(&recorder.peer);
        run_until_quiet();
    } while (!loop_stats().memory_waits && recorder.peer.received < TOTAL);
    advance_clock(100);
    release_filler();
    advance_clock(100);
    weir_stream_shutdown(recorder.stream);
    receive_to_the_end(&recorder.peer);
    assert_int_equal(recorder.peer.received, TOTAL);
    assert_true(loop_stats().memory_waits > 0);
    recorder_finish(&recorder);
}

TEST(a_stream_is_not_shed_for_bytes_that_are_in_a_file)
{
    struct recorder download = {0}, hoarder = {.input_use = KEEPS}, waiter = {0};

    env_restart_capped(4 * MIB);
    weir_loop_set_shed_delay(env.loop, 100);
    close(start_sending(&download, plain_transport));
    recorder_open(&hoarder);
    recorder_open(&waiter);
    while (hoarder.peer.sent < 800 * KIB)
        peer_flood(&hoarder.peer, 100 * KIB);
    leave_headroom(16 * KIB);
    peer_flood(&waiter.peer, 10);
    advance_clock(1000);
    assert_int_equal(hoarder.error, -ENOBUFS);
    assert_int_equal(download.closes, 0);
    release_filler();
    recorder_finish(&download);
    recorder_finish(&hoarder);
    recorder_finish(&waiter);
}

TEST(a_head_a_short_file_and_a_trailer_are_one_write)
{
    struct recorder recorder = {0};
    int fds[2];

    fixture_tcp_ends(fds);
    recorder_open_on(&recorder, env.loop, fds);
    recorder_write(&recorder, HEAD);
    close(recorder_write_file(&recorder, 900));
    recorder_write(&recorder, HEAD);
    system_count(CALL_SEND);
    run_until_quiet();
    assert_int_equal(system_count(CALL_SEND), 1);
    assert_int_equal(peer_receive(&recorder.peer), HEAD + 900 + HEAD);
    recorder_finish(&recorder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_file_larger_than_the_cap_arrives_between_its_neighbours),
        STREAM_TEST(a_file_that_shrinks_resets_its_stream),
        STREAM_TEST(a_reset_in_the_middle_of_sendfile_ends_the_input_only_if_the_peer_had),
        STREAM_TEST(a_piece_that_finds_no_memory_is_read_later),
        STREAM_TEST(a_stream_is_not_shed_for_bytes_that_are_in_a_file),
        STREAM_TEST(a_head_a_short_file_and_a_trailer_are_one_write),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
