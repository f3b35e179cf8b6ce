/* The plain transport without a stream: files, messages, pipes, and what it refuses. */
#include "chain_fixture.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static uint8_t received[NOISE_LENGTH];
static size_t sent_by_kernel;
static int sendfile_error;

ssize_t __wrap_sendfile(int to, int from, off_t *offset, size_t count)
{
    errno = sendfile_error;
    const ssize_t result = sendfile_error ? -1 : syscall(SYS_sendfile, to, from, offset, count);

    sent_by_kernel += result > 0 ? (size_t)result : 0;
    return result;
}

/* glibc's name for it. */
ssize_t __wrap_sendfile64(int to, int from, off_t *offset, size_t count)
    __attribute__((alias("__wrap_sendfile")));

static weir_transport *plain(int fd)
{
    weir_transport *transport = weir_socket_transport_create(fd);

    assert_non_null(transport);
    assert_true(!transport->ops->open || transport->ops->open(transport) == 0);
    return transport;
}

static weir_transport *plain_socket(int flags, int *peer)
{
    int fds[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | flags, 0, fds), 0);
    *peer = fds[1];
    return plain(fds[0]);
}

static weir_transport *plain_pipe(int *reader)
{
    int fds[2];

    assert_int_equal(pipe(fds), 0);
    *reader = fds[0];
    return plain(fds[1]);
}

static ssize_t write_once(weir_transport *transport)
{
    return transport->ops->write(transport, chain, 0);
}

/* Queues all the noise: memory and ranges of a file, short and long. Returns the file. */
static int queue_noise(void)
{
    const int file = noise_file();

    append_in_slices(chain, noise, 3000, 10);
    assert_int_equal(weir_chain_append_file(chain, file, 3000, 1000), 0);
    append(chain, noise + 4000, 1000);
    assert_int_equal(weir_chain_append_file(chain, file, 5000, NOISE_LENGTH - 6000), 0);
    append(chain, noise + NOISE_LENGTH - 1000, 1000);
    return file;
}

/* Writes until the chain is empty or a write fails, and returns that error or 0. Asserts that the
 * peer got the first `length` bytes of the noise. Closes both ends. */
static ssize_t send_all(weir_transport *transport, int peer, size_t length)
{
    ssize_t result = 0;
    size_t done = 0;

    sent_by_kernel = 0;
    fcntl(peer, F_SETFL, O_NONBLOCK);
    while (weir_chain_length(chain) && (result >= 0 || result == -EAGAIN)) {
        /* Until the peer's buffer is full, where a write that could block would. */
        while (weir_chain_length(chain) && (result = write_once(transport)) > 0) {
        }
        for (ssize_t got; (got = read(peer, received + done, sizeof received - done)) > 0;)
            done += (size_t)got;
    }
    assert_int_equal(done, length);
    assert_true(memcmp(received, noise, length) == 0);
    weir_transport_destroy(transport);
    close(peer);
    return result < 0 ? result : 0;
}

static void a_long_range_goes_by_sendfile(UNUSED void **state)
{
    int peer;
    weir_transport *transport = plain_socket(SOCK_NONBLOCK, &peer);

    close(queue_noise());
    assert_int_equal(send_all(transport, peer, NOISE_LENGTH), 0);
    assert_in_range(sent_by_kernel, NOISE_LENGTH - 6000 - 16 * KIB, NOISE_LENGTH - 6000);
}

static void a_blocking_socket_gets_a_file_without_waiting(UNUSED void **state)
{
    int peer;
    weir_transport *transport = plain_socket(0, &peer);

    close(queue_noise());
    assert_int_equal(send_all(transport, peer, NOISE_LENGTH), 0);
}

static void a_file_that_sendfile_refuses_is_copied(UNUSED void **state)
{
    int peer;
    weir_transport *transport = plain_socket(SOCK_NONBLOCK, &peer);

    close(queue_noise());
    sendfile_error = EINVAL;
    assert_int_equal(send_all(transport, peer, NOISE_LENGTH), 0);
    sendfile_error = 0;
}

static void a_pipe_gets_a_file_without_waiting(UNUSED void **state)
{
    int reader;
    weir_transport *transport = plain_pipe(&reader);

    close(queue_noise());
    assert_int_equal(send_all(transport, reader, NOISE_LENGTH), 0);
}

static void a_shrunk_file_fails_after_all_that_is_left_of_it(UNUSED void **state)
{
    const size_t sizes[] = {3000, 3500, 5000, 500000};

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        int peer;
        weir_transport *transport = plain_socket(SOCK_NONBLOCK, &peer);
        const int file = queue_noise();

        assert_int_equal(ftruncate(file, (off_t)sizes[i]), 0);
        assert_int_equal(send_all(transport, peer, sizes[i]), -ENODATA);
        weir_chain_truncate(chain, 0);
        close(file);
    }
}

static bool sigpipe_is_pending(void)
{
    sigset_t set;

    sigpending(&set);
    return sigismember(&set, SIGPIPE);
}

/* Sends a file to a socket, and a byte to a pipe, that nobody reads. */
static void write_to_nobody(void)
{
    const int file = noise_file();
    int peer;
    weir_transport *transport = plain_socket(SOCK_NONBLOCK, &peer);

    close(peer);
    assert_int_equal(weir_chain_append_file(chain, file, 0, NOISE_LENGTH), 0);
    assert_int_equal(write_once(transport), -EPIPE);
    weir_transport_destroy(transport);

    transport = plain_pipe(&peer);
    close(peer);
    assert_int_equal(weir_chain_prepend(chain, "x", 1), 0);
    assert_int_equal(write_once(transport), -EPIPE);
    weir_transport_destroy(transport);
    weir_chain_truncate(chain, 0);
    close(file);
}

static void sigpipe_is_not_raised_and_the_programs_own_is_left_alone(UNUSED void **state)
{
    sigset_t sigpipe, mask;

    sigemptyset(&sigpipe);
    sigaddset(&sigpipe, SIGPIPE);
    signal(SIGPIPE, SIG_DFL);
    write_to_nobody();
    pthread_sigmask(SIG_BLOCK, &sigpipe, &mask);
    assert_false(sigismember(&mask, SIGPIPE));

    write_to_nobody();
    assert_false(sigpipe_is_pending());
    raise(SIGPIPE);
    write_to_nobody();
    assert_true(sigpipe_is_pending());

    assert_int_equal(sigwaitinfo(&sigpipe, NULL), SIGPIPE);
    pthread_sigmask(SIG_UNBLOCK, &sigpipe, &mask);
    assert_true(sigismember(&mask, SIGPIPE));
}

static void assert_refused(int fd, int error)
{
    const int flags = fcntl(fd, F_GETFL);

    assert_null(weir_socket_transport_create(fd));
    assert_int_equal(errno, error);
    assert_int_equal(fcntl(fd, F_GETFL), flags);
    close(fd);
}

static void what_can_not_be_a_stream_is_refused_at_once(UNUSED void **state)
{
    const struct sockaddr unnamed = {.sa_family = AF_UNIX};
    const int listener = socket(AF_UNIX, SOCK_STREAM, 0);

    assert_int_equal(bind(listener, &unnamed, sizeof unnamed.sa_family), 0);
    assert_int_equal(listen(listener, 1), 0);
    assert_refused(listener, EINVAL);
    assert_refused(listener, EBADF);
    assert_refused(-1, EBADF);
    assert_refused(noise_file(), ENOTSOCK);
    assert_refused(open("/", O_RDONLY), ENOTSOCK);
    assert_refused(open("/dev/null", O_RDWR), ENOTSOCK);
    assert_refused(eventfd(0, 0), ENOTSOCK);
}

static void sockets_of_other_types_and_states_are_taken(UNUSED void **state)
{
    const int types[] = {SOCK_DGRAM, SOCK_SEQPACKET};
    weir_transport *unconnected = weir_socket_transport_create(socket(AF_UNIX, SOCK_STREAM, 0));

    assert_non_null(unconnected);
    weir_transport_destroy(unconnected);
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        int fds[2];

        assert_int_equal(socketpair(AF_UNIX, types[i], 0, fds), 0);
        append(chain, noise, 100);
        assert_int_equal(send_all(plain(fds[0]), fds[1], 100), 0);
    }
}

static void a_pipe_stays_as_it_was_if_there_is_no_memory(UNUSED void **state)
{
    int fds[2];

    assert_int_equal(pipe(fds), 0);
    fault_arm(0);
    assert_refused(fds[0], ENOMEM);
    close(fds[1]);
}

static void a_head_short_files_and_a_trailer_share_one_write(UNUSED void **state)
{
    const int file = noise_file();
    int peer;
    weir_transport *transport = plain_socket(SOCK_NONBLOCK, &peer);

    append(chain, noise, 100);
    assert_int_equal(weir_chain_append_file(chain, file, 100, 900), 0);
    append(chain, noise + 1000, 10);
    assert_int_equal(weir_chain_append_file(chain, file, 1010, 5000), 0);
    append(chain, noise + 6010, 10);
    assert_int_equal(write_once(transport), 6020);
    assert_int_equal(read(peer, received, sizeof received), 6020);
    assert_memory_equal(received, noise, 6020);
    weir_transport_destroy(transport);
    close(peer);
    close(file);
}

static bool has_nodelay(int fd)
{
    int on = 0;

    assert_int_equal(getsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, &(socklen_t){sizeof on}), 0);
    return on;
}

static void output_that_takes_two_writes_is_not_left_to_nagle(UNUSED void **state)
{
    const int file = noise_file();
    int fds[2];

    fixture_tcp_ends(fds);
    weir_transport *transport = plain(fds[0]);

    append(chain, noise, 100);
    assert_int_equal(write_once(transport), 100);
    assert_false(has_nodelay(fds[0]));
    assert_int_equal(weir_chain_append_file(chain, file, 0, 20000), 0);
    append(chain, noise, 100);
    assert_int_equal(write_once(transport), 20000);
    assert_true(has_nodelay(fds[0]));
    weir_transport_destroy(transport);
    close(fds[1]);
    close(file);
}

static const int message_types[] = {SOCK_DGRAM, SOCK_SEQPACKET};

static void messages_are_read_whole_however_little_is_asked_for(UNUSED void **state)
{
    static const size_t lengths[] = {20000, 0, 1, 100000, 0, 0, 4096};

    for (size_t i = 0; i < COUNT_OF(message_types); i++) {
        size_t sent = 0;
        int fds[2];

        assert_int_equal(socketpair(AF_UNIX, message_types[i], 0, fds), 0);
        weir_transport *transport = plain(fds[0]);

        for (size_t n = 0; n < COUNT_OF(lengths); sent += lengths[n++])
            assert_int_equal(send(fds[1], noise + sent, lengths[n], 0), lengths[n]);
        close(fds[1]);
        for (unsigned reads = 0; weir_chain_length(chain) < sent; reads++) {
            const ssize_t result = transport->ops->read(transport, chain, 3000);

            assert_true(reads < 100 && (result == -EAGAIN || (result > 0 && result <= 3000)));
            assert_int_equal(!transport->unread, !(transport->flags & WEIR_TRANSPORT_HAS_INPUT));
        }
        assert_int_equal(transport->ops->read(transport, chain, 3000),
                         message_types[i] == SOCK_DGRAM ? -EAGAIN : 0);
        assert_int_equal(weir_chain_remove(chain, received, sent), sent);
        assert_memory_equal(received, noise, sent);
        weir_transport_destroy(transport);
    }
}

static void more_than_a_message_can_hold_is_sent_in_several(UNUSED void **state)
{
    for (size_t i = 0; i < COUNT_OF(message_types); i++) {
        int fds[2];

        assert_int_equal(socketpair(AF_UNIX, message_types[i], 0, fds), 0);
        append(chain, noise, NOISE_LENGTH);
        assert_int_equal(send_all(plain(fds[0]), fds[1], NOISE_LENGTH), 0);
        assert_int_equal(socketpair(AF_UNIX, message_types[i], 0, fds), 0);
        close(queue_noise());
        assert_int_equal(send_all(plain(fds[0]), fds[1], NOISE_LENGTH), 0);
    }
}

static bool blocks(int fd)
{
    return !(fcntl(fd, F_GETFL) & O_NONBLOCK);
}

static void those_who_share_a_pipe_keep_it_blocking(UNUSED void **state)
{
    for (int end = 0; end < 2; end++) {
        int fds[2];

        assert_int_equal(pipe2(fds, end ? O_CLOEXEC : 0), 0);
        const int others = dup(fds[end]);
        weir_transport *transport = plain(fds[end]);

        assert_true(transport->fd == fds[end] && !blocks(transport->fd));
        assert_int_equal(fcntl(transport->fd, F_GETFD), end ? FD_CLOEXEC : 0);
        assert_true(blocks(others) || access("/proc/self/fd", F_OK));
        weir_transport_destroy(transport);
        assert_true(blocks(others));
        close(others);
        close(fds[!end]);
    }
}

static void a_pipe_that_must_stay_shared_never_blocks_and_is_left_as_it_was(UNUSED void **state)
{
    struct rlimit limit;
    int fds[2];

    assert_int_equal(pipe(fds) | getrlimit(RLIMIT_NOFILE, &limit), 0);
    const int others = dup(fds[0]);

    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, limit.rlim_max}), 0);
    weir_transport *transport = weir_socket_transport_create(fds[0]);

    assert_int_equal(setrlimit(RLIMIT_NOFILE, &limit), 0);
    assert_false(blocks(others));
    fcntl(others, F_SETFL, 0);
    assert_int_equal(transport->ops->read(transport, chain, 10), -EAGAIN);
    weir_transport_destroy(transport);
    assert_true(blocks(others));
    close(others);
    close(fds[1]);
}

static void a_named_pipe_whose_writer_has_left_still_announces_its_end(UNUSED void **state)
{
    char path[64];

    snprintf(path, sizeof path, "/tmp/weir-test-fifo-%d", (int)getpid());
    assert_int_equal(mkfifo(path, 0600), 0);
    const int reader = open(path, O_RDONLY | O_NONBLOCK);

    close(open(path, O_WRONLY));
    weir_transport *transport = plain(reader);

    unlink(path);
    assert_int_equal(poll(&(struct pollfd){.fd = transport->fd, .events = POLLIN}, 1, 0), 1);
    weir_transport_destroy(transport);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(a_long_range_goes_by_sendfile),
        CHAIN_TEST(a_blocking_socket_gets_a_file_without_waiting),
        CHAIN_TEST(a_file_that_sendfile_refuses_is_copied),
        CHAIN_TEST(a_pipe_gets_a_file_without_waiting),
        CHAIN_TEST(a_shrunk_file_fails_after_all_that_is_left_of_it),
        CHAIN_TEST(sigpipe_is_not_raised_and_the_programs_own_is_left_alone),
        CHAIN_TEST(what_can_not_be_a_stream_is_refused_at_once),
        CHAIN_TEST(sockets_of_other_types_and_states_are_taken),
        CHAIN_TEST(a_pipe_stays_as_it_was_if_there_is_no_memory),
        CHAIN_TEST(a_head_short_files_and_a_trailer_share_one_write),
        CHAIN_TEST(output_that_takes_two_writes_is_not_left_to_nagle),
        CHAIN_TEST(messages_are_read_whole_however_little_is_asked_for),
        CHAIN_TEST(more_than_a_message_can_hold_is_sent_in_several),
        CHAIN_TEST(those_who_share_a_pipe_keep_it_blocking),
        CHAIN_TEST(a_pipe_that_must_stay_shared_never_blocks_and_is_left_as_it_was),
        CHAIN_TEST(a_named_pipe_whose_writer_has_left_still_announces_its_end),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
