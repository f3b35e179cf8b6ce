/* Listening, accepting and connecting, on loopback ports that the kernel picks. */
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>

#include "stream_fixture.h"

static struct sockaddr_in ip;
static struct sockaddr *const address = (struct sockaddr *)&ip;

static struct guests {
    unsigned count;
    void (*then)(weir_listener *listener);
} guests;

static int listen_anywhere(unsigned flags, int *fds, size_t count)
{
    ip = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    return weir_socket_listen(address, sizeof ip, flags, fds, count);
}

static void learn_port(int fd)
{
    assert_int_equal(getsockname(fd, address, &(socklen_t){sizeof ip}), 0);
}

static int option(int fd, int level, int name)
{
    int value = -1;

    getsockopt(fd, level, name, &value, &(socklen_t){sizeof value});
    return value;
}

static void assert_tuned(int fd)
{
    assert_true(fcntl(fd, F_GETFL) & O_NONBLOCK && fcntl(fd, F_GETFD) & FD_CLOEXEC);
    assert_int_equal(option(fd, IPPROTO_TCP, TCP_NODELAY), 1);
}

static void on_accept(weir_listener *listener, int fd, const struct sockaddr *peer,
                      socklen_t peer_length, void *context)
{
    assert_true(peer->sa_family == AF_INET && peer_length == sizeof ip && context == &guests);
    assert_tuned(fd);
    close(fd);
    guests.count++;
    if (guests.then)
        guests.then(listener);
}

static weir_listener *start_listener(void)
{
    int fd;

    assert_int_equal(listen_anywhere(0, &fd, 1), 0);
    learn_port(fd);
    guests = (struct guests){0};
    return weir_listener_create(env.loop, fd, on_accept, &guests);
}

static void knock(unsigned count)
{
    while (count--) {
        const int fd = weir_socket_connect(address, sizeof ip);

        assert_tuned(fd);
        assert_int_equal(poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, 5000), 1);
        close(fd);
    }
}

TEST(a_listener_accepts_unless_it_is_paused)
{
    weir_listener *listener = start_listener();

    knock(50);
    run_until_quiet();
    assert_int_equal(guests.count, 50);
    guests.then = weir_listener_pause;
    knock(2);
    advance_clock(1000);
    assert_int_equal(guests.count, 51);
    guests.then = weir_listener_resume;
    weir_listener_resume(listener);
    run_until_quiet();
    assert_int_equal(guests.count, 52);
    guests.then = weir_listener_destroy;
    knock(2);
    run_until_quiet();
    assert_int_equal(guests.count, 53);
}

TEST(a_socket_of_the_users_own_is_tuned_with_the_connections_it_has_queued)
{
    const int fd = socket(AF_INET, SOCK_STREAM, 0);

    ip = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    guests = (struct guests){0};
    assert_true(!weir_listener_create(env.loop, fd, on_accept, NULL) && errno == EINVAL);
    assert_true(!weir_listener_create(env.loop, -1, on_accept, NULL) && errno == EBADF);
    assert_true(bind(fd, address, sizeof ip) == 0 && listen(fd, 8) == 0);
    assert_true(!weir_listener_create(env.loop, fd, NULL, NULL) && errno == EINVAL);
    fault_arm(0);
    assert_true(!weir_listener_create(env.loop, fd, on_accept, NULL) && fault_disarm());
    learn_port(fd);
    knock(1);

    weir_listener *listener = weir_listener_create(env.loop, fd, on_accept, &guests);

    run_until_quiet();
    knock(1);
    run_until_quiet();
    assert_int_equal(guests.count, 2);
    weir_listener_destroy(listener);
}

TEST(out_of_descriptors_it_neither_spins_nor_loses_a_connection)
{
    weir_listener *listener = start_listener();

    knock(3);
    system_fail(CALL_ACCEPT, 0, UINT32_MAX, EMFILE);
    advance_clock(1000);
    assert_in_range(loop_stats().accept_failures, 2, 25);
    assert_int_equal(guests.count, 0);
    system_fail(CALL_WATCH, 0, 1, ENOMEM);
    advance_clock(100);
    assert_true(system_recover() && guests.count == 3);
    weir_listener_destroy(listener);
}

TEST(a_connection_that_fails_in_the_queue_delays_no_other)
{
    weir_listener *listener = start_listener();

    knock(2);
    system_fail(CALL_ACCEPT, 0, 1, ECONNABORTED);
    run_until_quiet();
    assert_true(guests.count == 2 && loop_stats().accept_failures == 0);
    weir_listener_destroy(listener);
}

TEST(a_port_is_shared_only_on_request)
{
    int fds[3], more[2];

    assert_int_equal(listen_anywhere(0, fds, 3), 0);
    learn_port(fds[0]);

    const in_port_t port = ip.sin_port;

    learn_port(fds[2]);
    assert_int_equal(ip.sin_port, port);
    assert_int_equal(weir_socket_listen(address, sizeof ip, 0, more, 1), -EADDRINUSE);
    assert_int_equal(weir_socket_listen(address, sizeof ip, 0, more, 2), -EADDRINUSE);
    assert_int_equal(weir_socket_listen(address, sizeof ip, WEIR_LISTEN_REUSE_PORT, more, 1), 0);
    close(more[0]);
    for (int i = 0; i < 3; i++)
        close(fds[i]);
}

TEST(wrong_addresses_are_refused)
{
    const struct sockaddr local = {.sa_family = AF_UNIX};
    int fds[2];

    assert_int_equal(listen_anywhere(0, fds, 0), -EINVAL);
    assert_int_equal(listen_anywhere(1 << 9, fds, 1), -EINVAL);
    assert_int_equal(weir_socket_listen(&local, sizeof local, 0, fds, 2), -EINVAL);
    assert_int_equal(weir_socket_connect(NULL, 0), -EINVAL);
}

TEST(a_failure_at_any_step_leaves_no_socket_open)
{
    int fds[2], result;
    unsigned n = 0;

    for (system_fail(CALL_SET_UP, n, 1, ENOBUFS); (result = listen_anywhere(0, fds, 2));
         system_fail(CALL_SET_UP, ++n, 1, ENOBUFS))
        assert_int_equal(result, -ENOBUFS);
    assert_false(system_recover());
    learn_port(fds[0]);
    for (n = 0; n < 3; n++) {
        system_fail(CALL_SET_UP, n, 1, ENOBUFS);
        assert_int_equal(weir_socket_connect(address, sizeof ip), -ENOBUFS);
    }
    close(fds[0]);
    close(fds[1]);
}

TEST(output_waits_for_the_connection)
{
    struct recorder recorder = {0};
    int fds[2];

    tcp_pair(fds);
    recorder_attach(&recorder, env.loop, weir_socket_transport_create(fds[1]));
    recorder.peer.fd = fds[0];
    recorder_write(&recorder, 10);
    weir_stream_close(recorder.stream, 0);
    system_fail(CALL_SEND, 0, 3, EAGAIN);
    assert_int_equal(event_base_dispatch(env.base), 1);
    poll(&(struct pollfd){.fd = fds[0], .events = POLLIN}, 1, 5000);
    assert_true(peer_receive(&recorder.peer) == 10 && recorder.opens == 0 && recorder.error == 0);
    recorder_finish(&recorder);
}

TEST(a_refused_connection_goes_to_on_close)
{
    struct recorder recorder = {0};
    const int deaf = socket(AF_INET, SOCK_STREAM, 0);

    /* Bound, so that the port is nobody else's, but not listening. */
    ip = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    assert_int_equal(bind(deaf, address, sizeof ip), 0);
    learn_port(deaf);
    recorder_attach(&recorder, env.loop,
                    weir_socket_transport_create(weir_socket_connect(address, sizeof ip)));
    assert_int_equal(event_base_dispatch(env.base), 1);
    assert_true(recorder.opens == 0 && recorder.error == -ECONNREFUSED);
    recorder = (struct recorder){0};
    recorder_attach(&recorder, env.loop, weir_socket_transport_create(deaf));
    run_until_quiet();
    assert_true(recorder.opens == 0 && recorder.error == -ENOTCONN);
}

TEST(a_local_port_where_nobody_listens_always_refuses)
{
    int fd;

    assert_int_equal(listen_anywhere(0, &fd, 1), 0);
    learn_port(fd);
    close(fd);
    /* Linux gives odd ports to those who bind, and goes round the even ones for those who connect.
     */
    ip.sin_port = htons(ntohs(ip.sin_port) & ~1);
    for (size_t tries = fixture_rounds(60000); tries; tries--) {
        ip.sin_addr.s_addr = htonl(tries > 30000 ? INADDR_ANY : INADDR_LOOPBACK);
        fd = weir_socket_connect(address, sizeof ip);
        assert_int_equal(poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, 5000), 1);
        assert_int_equal(option(fd, SOL_SOCKET, SO_ERROR), ECONNREFUSED);
        close(fd);
    }
}

static void finish_listener(weir_listener *listener)
{
    guests.then = NULL;
    assert_int_equal(weir_listener_finish(listener), 0);
}

TEST(finishing_accepts_the_whole_queue_and_closes)
{
    const size_t descriptors = count_descriptors();
    weir_listener *listener = start_listener();

    weir_listener_pause(listener);
    knock(100);
    finish_listener(listener);
    assert_int_equal(guests.count, 100);

    start_listener();
    guests.then = finish_listener;
    knock(100);
    run_until_quiet();
    assert_int_equal(guests.count, 100);

    listener = start_listener();
    guests.then = weir_listener_destroy;
    knock(3);
    assert_int_equal(weir_listener_finish(listener), 0);
    assert_int_equal(guests.count, 1);

    listener = start_listener();
    knock(3);
    system_fail(CALL_ACCEPT, 2, 1, EMFILE);
    assert_int_equal(weir_listener_finish(listener), -EMFILE);
    advance_clock(1000);
    assert_true(guests.count == 2 && count_descriptors() == descriptors);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_listener_accepts_unless_it_is_paused),
        STREAM_TEST(a_socket_of_the_users_own_is_tuned_with_the_connections_it_has_queued),
        STREAM_TEST(out_of_descriptors_it_neither_spins_nor_loses_a_connection),
        STREAM_TEST(a_connection_that_fails_in_the_queue_delays_no_other),
        STREAM_TEST(a_port_is_shared_only_on_request),
        STREAM_TEST(wrong_addresses_are_refused),
        STREAM_TEST(a_failure_at_any_step_leaves_no_socket_open),
        STREAM_TEST(output_waits_for_the_connection),
        STREAM_TEST(a_refused_connection_goes_to_on_close),
        STREAM_TEST(a_local_port_where_nobody_listens_always_refuses),
        STREAM_TEST(finishing_accepts_the_whole_queue_and_closes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
