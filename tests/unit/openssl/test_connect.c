/* Opening a descriptor, and connecting to a list of addresses, all on loopback. */
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/un.h>

#include "tls_fixture.h"

enum kind {
    ANSWERS,
    REFUSES,
    IS_SILENT,    /* Its queue is full, so it drops what comes. */
    ANSWERS_LOCAL /* A Unix socket, which is another family. */
};

static struct host {
    int fd, filler;
    struct sockaddr_storage address;
    struct addrinfo entry;
} hosts[4];
static size_t host_count;
static struct recorder client;

static bool has_guest(const struct host *host)
{
    return poll(&(struct pollfd){.fd = host->fd, .events = POLLIN}, 1, 0) == 1;
}

static void add_host(enum kind kind)
{
    struct host *host = &hosts[host_count++];
    struct sockaddr *address = (struct sockaddr *)&host->address;
    const bool is_local = kind == ANSWERS_LOCAL;

    *host = (struct host){.filler = -1, .entry = {.ai_addr = address}};
    address->sa_family = is_local ? AF_UNIX : AF_INET;
    if (!is_local)
        ((struct sockaddr_in *)address)->sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    host->fd = socket(address->sa_family, SOCK_STREAM | SOCK_NONBLOCK, 0);
    assert_int_equal(
        bind(host->fd, address, is_local ? sizeof(sa_family_t) : sizeof(struct sockaddr_in)), 0);
    host->entry.ai_addrlen = sizeof host->address;
    getsockname(host->fd, address, &host->entry.ai_addrlen);
    if (kind != REFUSES)
        listen(host->fd, kind == IS_SILENT ? 0 : 8);
    if (kind == IS_SILENT) {
        host->filler = weir_socket_connect(address, host->entry.ai_addrlen);
        TICK_UNTIL(has_guest(host));
    }
    if (host != hosts)
        host[-1].entry.ai_next = &host->entry;
}

static void dial(uint32_t timeout_ms)
{
    client = (struct recorder){.peer.fd = -1};
    client.stream =
        weir_stream_connect(env.loop, &hosts->entry, timeout_ms, &recorder_handlers, &client);
    assert_non_null(client.stream);
}

static void answer_at(size_t which)
{
    TICK_UNTIL((client.peer.fd = accept4(hosts[which].fd, NULL, NULL, SOCK_NONBLOCK)) >= 0);
}

static void finish(void)
{
    recorder_finish(&client);
    while (host_count) {
        close(hosts[--host_count].fd);
        close(hosts[host_count].filler);
    }
}

static void expect_bytes(size_t length)
{
    TICK_UNTIL((peer_drain(&client.peer), client.peer.received == length));
    peer_send(&client.peer, 5);
    TICK_UNTIL(client.received == 5);
    assert_int_equal(client.opens, 1);
}

TEST(open_closes_the_descriptor_if_it_fails)
{
    int fds[2];

    assert_null(weir_stream_open(env.loop, open("/dev/null", O_RDONLY), NULL, NULL));
    assert_int_equal(errno, ENOTSOCK);
    assert_null(weir_stream_open(env.loop, -1, NULL, NULL));
    assert_int_equal(errno, EBADF);
    for (unsigned successes = 0;; successes++) {
        local_pair(fds);
        fault_arm(successes);

        weir_stream *stream = weir_stream_open(env.loop, fds[0], NULL, NULL);

        assert_int_equal(fault_disarm(), !stream);
        assert_true(stream || (errno == ENOMEM && fcntl(fds[0], F_GETFD) < 0));
        close(fds[1]);
        if (stream)
            break;
    }
    run_until_quiet();
    assert_int_equal(loop_stats().streams, 0);
}

TEST(a_refusal_goes_on_to_the_next_address_at_once_with_the_output)
{
    add_host(REFUSES);
    add_host(REFUSES);
    add_host(ANSWERS);
    add_host(ANSWERS);
    dial(200);

    const int fd = weir_stream_transport(client.stream)->fd;

    recorder_write(&client, 100000);
    answer_at(2);
    expect_bytes(100000);
    assert_true(weir_stream_transport(client.stream)->fd == fd && fcntl(fd, F_GETFD) & FD_CLOEXEC);
    advance_clock(1000);
    assert_false(client.closes || has_guest(&hosts[3]));
    finish();
}

TEST(silence_begins_the_next_attempt_after_250_ms_and_the_families_take_turns)
{
    add_host(IS_SILENT);
    add_host(ANSWERS);
    add_host(ANSWERS_LOCAL);

    const size_t descriptors = count_descriptors();

    dial(0);
    recorder_write(&client, 10);
    advance_clock(240);
    assert_false(has_guest(&hosts[1]) || has_guest(&hosts[2]));
    advance_clock(20);
    assert_true(has_guest(&hosts[2]));
    answer_at(2);
    expect_bytes(10);
    assert_false(has_guest(&hosts[1]));
    assert_int_equal(count_descriptors(), descriptors + 2);
    finish();
}

TEST(an_earlier_attempt_goes_on_and_may_win)
{
    add_host(IS_SILENT);
    add_host(IS_SILENT);
    dial(0);
    recorder_write(&client, 10);
    advance_clock(300);
    close(accept(hosts->fd, NULL, NULL)); /* So TCP's next try is answered. */
    answer_at(0);
    expect_bytes(10);
    finish();
}

TEST(failures_and_the_time_limit_go_to_on_close)
{
    add_host(REFUSES);
    add_host(REFUSES);
    dial(0);
    TICK_UNTIL(client.closes);
    assert_true(client.error == -ECONNREFUSED && !client.opens);
    add_host(IS_SILENT);
    dial(3000);
    tick();
    advance_clock(2990);
    assert_int_equal(client.closes, 0);
    advance_clock(20);
    assert_int_equal(client.error, -ETIMEDOUT);
    finish();
}

TEST(a_peer_that_answers_and_resets_before_the_first_look_is_read)
{
    add_host(ANSWERS);
    add_host(ANSWERS);
    dial(0);
    assert_int_equal(poll(&(struct pollfd){.fd = hosts->fd, .events = POLLIN}, 1, 5000), 1);
    client.peer.fd = accept4(hosts->fd, NULL, NULL, SOCK_NONBLOCK);
    peer_send(&client.peer, 100);
    peer_reset(&client.peer);
    TICK_UNTIL(client.closes);
    assert_true(client.received == 100 && client.error == -ECONNRESET);
    finish();
}

static void upgrade(void)
{
    assert_int_equal(
        weir_stream_upgrade(client.stream,
                            weir_tls_upgrade_create(env.pool, client_context, WEIR_TLS_CLIENT)),
        0);
}

TEST(tls_waits_for_the_winner_and_counts_against_the_time_limit)
{
    add_host(IS_SILENT);
    add_host(ANSWERS);
    dial(60000);
    upgrade();
    recorder_write(&client, 1000);
    answer_at(1);

    SSL *ssl = meet(&client);

    TICK_UNTIL((SSL_accept(ssl), hear(ssl, &client.peer), client.peer.received == 1000));
    advance_clock(60000);
    assert_true(client.opens == 1 && !client.closes);
    part(ssl, &client);

    dial(1000);
    upgrade();
    answer_at(1);
    advance_clock(1000);
    assert_true(client.error == -ETIMEDOUT && !client.opens);
    finish();
}

TEST(a_stream_that_ends_in_the_race_leaves_no_socket)
{
    add_host(IS_SILENT);
    add_host(IS_SILENT);
    add_host(IS_SILENT);

    const size_t descriptors = count_descriptors();

    for (int way = 0; way < 3; way++) {
        dial(0);
        advance_clock(600);
        assert_int_equal(count_descriptors(), descriptors + 3);
        if (way == 0)
            weir_stream_close(client.stream, 0);
        else if (way == 1)
            weir_stream_reset(client.stream, 0);
        else
            recorder_finish(&client);
        run_until_quiet();
        assert_int_equal(count_descriptors(), descriptors);
    }
    finish();
}

TEST(a_list_with_nothing_to_try_is_refused_and_no_failure_leaks)
{
    assert_null(weir_stream_connect(env.loop, NULL, 0, NULL, NULL));
    assert_int_equal(errno, EINVAL);
    add_host(ANSWERS);
    hosts->entry.ai_socktype = SOCK_DGRAM;
    assert_null(weir_stream_connect(env.loop, &hosts->entry, 0, NULL, NULL));
    add_host(ANSWERS);
    system_fail(CALL_SET_UP, 0, 1, EMFILE);
    assert_null(weir_stream_connect(env.loop, &hosts->entry, 0, NULL, NULL));
    assert_int_equal(errno, EMFILE);
    client = (struct recorder){.peer.fd = -1};
    for (unsigned successes = 0; !client.stream; successes++) {
        fault_arm(successes);
        client.stream = weir_stream_connect(env.loop, &hosts->entry, 0, NULL, NULL);
        assert_int_equal(fault_disarm(), !client.stream);
    }
    assert_false(has_guest(hosts));
    finish();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(open_closes_the_descriptor_if_it_fails),
        STREAM_TEST(a_refusal_goes_on_to_the_next_address_at_once_with_the_output),
        STREAM_TEST(silence_begins_the_next_attempt_after_250_ms_and_the_families_take_turns),
        STREAM_TEST(an_earlier_attempt_goes_on_and_may_win),
        STREAM_TEST(failures_and_the_time_limit_go_to_on_close),
        STREAM_TEST(a_peer_that_answers_and_resets_before_the_first_look_is_read),
        STREAM_TEST(tls_waits_for_the_winner_and_counts_against_the_time_limit),
        STREAM_TEST(a_stream_that_ends_in_the_race_leaves_no_socket),
        STREAM_TEST(a_list_with_nothing_to_try_is_refused_and_no_failure_leaks),
    };

    return cmocka_run_group_tests(tests, make_contexts, free_contexts);
}
