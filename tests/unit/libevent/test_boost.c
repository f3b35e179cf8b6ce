/* The boost. Most tests run twice, on a plain and on a boosted bufferevent, with one expectation.
 */
#include "fixture.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>
#include <weir/event.h>

#ifdef WITH_TLS
#include <event2/bufferevent_ssl.h>
#include <openssl/ssl.h>
#endif

#include "faults.h"

#define PLAIN_READ ((size_t)4096)
#define BURST ((size_t)50000)

struct rig {
    weir_pool *pool;
    struct event_base *base;
    struct bufferevent *bev;
    int peer;
    bool boosted;
    bool keep_input; /* The read callback leaves the bytes in the input. */
    size_t sent, received, largest_input;
    size_t received_at_event;
    unsigned reads, writes, event_count;
    short events;
    int error;
};

static int next_read_error;
static size_t next_read_shortfall;

ssize_t __real_read(int fd, void *out, size_t most);

/* libevent itself uses readv, so this is the boost's read alone. */
ssize_t __wrap_read(int fd, void *out, size_t most)
{
    most -= next_read_shortfall;
    next_read_shortfall = 0;
    if (!next_read_error)
        return __real_read(fd, out, most);
    errno = next_read_error;
    next_read_error = 0;
    return -1;
}

static uint8_t byte_at(size_t offset)
{
    return (uint8_t)(offset % 251);
}

static void consume(struct rig *rig)
{
    uint8_t bytes[4096];

    for (size_t count; (count = bufferevent_read(rig->bev, bytes, sizeof bytes)) > 0;)
        for (size_t i = 0; i < count; i++)
            assert_int_equal(bytes[i], byte_at(rig->received++));
}

static size_t input_length(const struct rig *rig)
{
    return evbuffer_get_length(bufferevent_get_input(rig->bev));
}

static void on_read(struct bufferevent *bev, void *context)
{
    struct rig *rig = context;

    (void)bev;
    rig->reads++;
    if (input_length(rig) > rig->largest_input)
        rig->largest_input = input_length(rig);
    if (!rig->keep_input)
        consume(rig);
}

static void on_write(struct bufferevent *bev, void *context)
{
    (void)bev;
    ((struct rig *)context)->writes++;
}

static void on_event(struct bufferevent *bev, short events, void *context)
{
    struct rig *rig = context;

    (void)bev;
    rig->error = errno;
    rig->events = events;
    rig->event_count++;
    rig->received_at_event = rig->received;
}

static void attach(struct rig *rig, const int ends[2], int options)
{
    rig->peer = ends[1];
    rig->bev = bufferevent_socket_new(rig->base, ends[0], BEV_OPT_CLOSE_ON_FREE | options);
    assert_non_null(rig->bev);
    if (rig->boosted)
        assert_int_equal(weir_bufferevent_boost(rig->bev, rig->pool), 0);
    bufferevent_setcb(rig->bev, on_read, on_write, on_event, rig);
    bufferevent_enable(rig->bev, EV_READ);
}

/* A local socket: what one end has written, the other can read at once. */
static void connect_local(struct rig *rig, int options)
{
    int ends[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    attach(rig, ends, options);
}

static void connect_tcp(struct rig *rig)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address;
    const int listener = socket(AF_INET, SOCK_STREAM, 0);
    int ends[2] = {-1, socket(AF_INET, SOCK_STREAM, 0)};

    assert_int_equal(bind(listener, (struct sockaddr *)&address, length), 0);
    assert_int_equal(listen(listener, 1), 0);
    assert_int_equal(getsockname(listener, (struct sockaddr *)&address, &length), 0);
    assert_int_equal(connect(ends[1], (struct sockaddr *)&address, length), 0);
    ends[0] = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
    close(listener);
    attach(rig, ends, 0);
}

static void send_bytes(struct rig *rig, size_t length)
{
    static uint8_t bytes[BURST];

    for (size_t i = 0; i < length; i++)
        bytes[i] = byte_at(rig->sent++);
    assert_int_equal(write(rig->peer, bytes, length), length);
}

/* Runs the loop until nothing is ready. */
static void settle(struct rig *rig)
{
    event_base_loop(rig->base, EVLOOP_NONBLOCK);
}

static void await_event(struct rig *rig)
{
    while (rig->event_count == 0)
        assert_int_equal(event_base_loop(rig->base, EVLOOP_ONCE), 0);
    settle(rig);
    assert_int_equal(rig->event_count, 1);
}

static void detach(struct rig *rig)
{
    if (rig->bev)
        bufferevent_free(rig->bev);
    if (rig->peer >= 0)
        close(rig->peer);
    rig->bev = NULL;
    rig->peer = -1;
    settle(rig);
}

static int setup_plain(void **state)
{
    struct rig *rig = test_calloc(1, sizeof *rig);

    rig->pool = fixture_pool(NULL);
    rig->base = event_base_new();
    rig->peer = -1;
    *state = rig;
    return 0;
}

static int setup_boosted(void **state)
{
    setup_plain(state);
    ((struct rig *)*state)->boosted = true;
    return 0;
}

static int teardown(void **state)
{
    struct rig *rig = *state;

    detach(rig);
    event_base_free(rig->base);
    fixture_finish(rig->pool);
    test_free(rig);
    return 0;
}

/* Plain and boosted alike */

static void every_length_arrives_intact(void **state)
{
    static const size_t lengths[] = {1, 4095, 4096, 4097, 8191, 8192, 8193, 16384, BURST};
    struct rig *rig = *state;

    connect_local(rig, 0);
    for (size_t i = 0; i < sizeof lengths / sizeof lengths[0]; i++) {
        rig->reads = 0;
        send_bytes(rig, lengths[i]);
        settle(rig);
        assert_int_equal(rig->received, rig->sent);
        assert_int_equal(rig->reads, rig->boosted ? 1 : (lengths[i] - 1) / PLAIN_READ + 1);
    }
    assert_int_equal(rig->event_count, 0);
}

static void low_watermark_holds_the_callback(void **state)
{
    struct rig *rig = *state;

    connect_local(rig, 0);
    bufferevent_setwatermark(rig->bev, EV_READ, 30000, 0);
    send_bytes(rig, 29999);
    settle(rig);
    assert_int_equal(rig->reads, 0);
    send_bytes(rig, 1);
    settle(rig);
    assert_int_equal(rig->reads, 1);
    assert_int_equal(rig->received, 30000);
}

static void stop_at_high_watermark(struct bufferevent *bev, void *context)
{
    struct rig *rig = context;
    size_t high = 0;

    on_read(bev, rig);
    bufferevent_getwatermark(bev, EV_READ, NULL, &high);
    if (input_length(rig) >= high)
        consume(rig);
}

static void high_watermark_is_reached_and_never_passed(void **state)
{
    static const size_t marks[] = {4096, 5000, 20000};
    struct rig *rig = *state;

    connect_local(rig, 0);
    rig->keep_input = true;
    bufferevent_setcb(rig->bev, stop_at_high_watermark, NULL, on_event, rig);
    for (size_t i = 0; i < sizeof marks / sizeof marks[0]; i++) {
        bufferevent_setwatermark(rig->bev, EV_READ, 0, marks[i]);
        send_bytes(rig, BURST);
        settle(rig);
        consume(rig);
        assert_int_equal(rig->largest_input, marks[i]);
        assert_int_equal(rig->received, rig->sent);
    }
}

/* Buckets that won't be refilled while a test runs. */
static struct ev_token_bucket_cfg *limit_of(size_t bytes)
{
    const struct timeval tick = {.tv_sec = 2000000};

    return ev_token_bucket_cfg_new(bytes, bytes, bytes, bytes, &tick);
}

static size_t write_burst(struct rig *rig)
{
    static uint8_t bytes[BURST];

    bufferevent_write(rig->bev, bytes, sizeof bytes);
    settle(rig);
    return (size_t)recv(rig->peer, bytes, sizeof bytes, 0);
}

static void rate_limit_holds_both_ways(void **state)
{
    struct rig *rig = *state;
    struct ev_token_bucket_cfg *limit = limit_of(30000);

    connect_local(rig, 0);
    bufferevent_set_rate_limit(rig->bev, limit);
    send_bytes(rig, BURST);
    assert_int_equal(write_burst(rig), 30000);
    assert_int_equal(rig->received, 30000);
    assert_int_equal(bufferevent_get_read_limit(rig->bev), 0);

    bufferevent_set_rate_limit(rig->bev, NULL);
    settle(rig);
    assert_int_equal(rig->received, BURST);
    ev_token_bucket_cfg_free(limit);
}

static void group_limit_holds_and_counts_every_byte(void **state)
{
    struct rig *rig = *state;
    struct ev_token_bucket_cfg *limit = limit_of(30000);
    struct bufferevent_rate_limit_group *group = bufferevent_rate_limit_group_new(rig->base, limit);
    ev_uint64_t total_read, total_written;

    connect_local(rig, 0);
    bufferevent_add_to_rate_limit_group(rig->bev, group);
    send_bytes(rig, BURST);
    assert_int_equal(write_burst(rig), 30000);
    assert_int_equal(rig->received, 30000);
    bufferevent_rate_limit_group_get_totals(group, &total_read, &total_written);
    assert_int_equal(total_read, 30000);
    assert_int_equal(total_written, 30000);

    bufferevent_remove_from_rate_limit_group(rig->bev);
    settle(rig);
    assert_int_equal(rig->received, BURST);
    bufferevent_rate_limit_group_free(group);
    ev_token_bucket_cfg_free(limit);
}

static void read_timeout_follows_the_last_bytes(void **state)
{
    struct rig *rig = *state;

    connect_local(rig, 0);
    send_bytes(rig, BURST);
    bufferevent_set_timeouts(rig->bev, &(struct timeval){.tv_usec = 10000}, NULL);
    await_event(rig);
    assert_int_equal(rig->events, BEV_EVENT_READING | BEV_EVENT_TIMEOUT);
    assert_int_equal(rig->received_at_event, BURST);
}

static void write_timeout_fires_when_the_peer_stops_reading(void **state)
{
    struct rig *rig = *state;
    static uint8_t bytes[BURST];

    connect_local(rig, 0);
    for (int i = 0; i < 40; i++)
        bufferevent_write(rig->bev, bytes, sizeof bytes);
    bufferevent_set_timeouts(rig->bev, NULL, &(struct timeval){.tv_usec = 10000});
    await_event(rig);
    assert_int_equal(rig->events, BEV_EVENT_WRITING | BEV_EVENT_TIMEOUT);
    assert_int_equal(rig->writes, 0);
}

static void write_callback_runs_once_the_output_is_empty(void **state)
{
    struct rig *rig = *state;

    connect_local(rig, 0);
    assert_int_equal(write_burst(rig), BURST);
    assert_int_equal(rig->writes, 1);
}

/* 4,096 bytes put the end just where the boost's read would be. */
static const size_t lengths_before_the_end[] = {100, 4096, 4097, 20000};

static void eof_follows_the_last_bytes(void **state)
{
    static const int options[] = {0, BEV_OPT_DEFER_CALLBACKS};
    struct rig *rig = *state;

    for (size_t i = 0; i < 8; i++) {
        rig->event_count = 0;
        connect_local(rig, options[i / 4]);
        send_bytes(rig, lengths_before_the_end[i % 4]);
        shutdown(rig->peer, SHUT_WR);
        await_event(rig);
        assert_int_equal(rig->events, BEV_EVENT_READING | BEV_EVENT_EOF);
        assert_int_equal(rig->received_at_event, rig->sent);
        detach(rig);
    }
}

static void reset_follows_the_last_bytes(void **state)
{
    const struct linger at_once = {.l_onoff = 1};
    static uint8_t bytes[BURST];
    struct rig *rig = *state;

    for (size_t i = 0; i < 4; i++) {
        const size_t length = lengths_before_the_end[i];

        rig->event_count = 0;
        connect_tcp(rig);
        send_bytes(rig, length);
        while (recv(bufferevent_getfd(rig->bev), bytes, length, MSG_PEEK) != (ssize_t)length)
            usleep(100);
        setsockopt(rig->peer, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
        close(rig->peer);
        rig->peer = -1;

        await_event(rig);
        assert_int_equal(rig->events, BEV_EVENT_READING | BEV_EVENT_ERROR);
        assert_int_equal(rig->error, ECONNRESET);
        assert_int_equal(rig->received_at_event, rig->sent);
        detach(rig);
    }
}

static void blocking_descriptor_does_not_block_the_loop(void **state)
{
    struct rig *rig = *state;

    connect_local(rig, 0);
    fcntl(bufferevent_getfd(rig->bev), F_SETFL, 0);
    send_bytes(rig, PLAIN_READ);
    settle(rig);
    assert_int_equal(rig->received, PLAIN_READ);
}

/* Also after bufferevent_setfd, which leaves the input's end unfrozen. */
static void bytes_put_back_are_not_taken_for_a_read(void **state)
{
    static const uint8_t put_back[PLAIN_READ];
    struct rig *rig = *state;

    connect_local(rig, 0);
    send_bytes(rig, 1);
    settle(rig);
    send_bytes(rig, BURST);
    evbuffer_prepend(bufferevent_get_input(rig->bev), put_back, sizeof put_back);
    bufferevent_setfd(rig->bev, bufferevent_getfd(rig->bev));
    evbuffer_prepend(bufferevent_get_input(rig->bev), put_back, sizeof put_back);
    assert_int_equal(input_length(rig), 2 * sizeof put_back);

    evbuffer_drain(bufferevent_get_input(rig->bev), 2 * sizeof put_back);
    settle(rig);
    assert_int_equal(rig->received, rig->sent);
    assert_int_equal(rig->largest_input, rig->boosted ? BURST : PLAIN_READ);
}

static void count_added(struct evbuffer *input, const struct evbuffer_cb_info *change, void *total)
{
    (void)input;
    assert_int_equal(change->orig_size, *(size_t *)total);
    *(size_t *)total += change->n_added;
}

static void input_callbacks_hear_of_each_byte_in_order(void **state)
{
    struct rig *rig = *state;
    size_t total = 0;

    connect_local(rig, 0);
    rig->keep_input = true;
    evbuffer_add_cb(bufferevent_get_input(rig->bev), count_added, &total);
    send_bytes(rig, BURST);
    settle(rig);
    assert_int_equal(total, BURST);

    evbuffer_defer_callbacks(bufferevent_get_input(rig->bev), rig->base);
    send_bytes(rig, BURST);
    settle(rig);
    assert_int_equal(total, 2 * BURST);
}

static void stop_reading(struct evbuffer *input, const struct evbuffer_cb_info *change, void *bev)
{
    (void)input;
    (void)change;
    bufferevent_disable(bev, EV_READ);
}

static void input_callback_can_stop_the_reading(void **state)
{
    struct rig *rig = *state;

    connect_local(rig, 0);
    evbuffer_add_cb(bufferevent_get_input(rig->bev), stop_reading, rig->bev);
    send_bytes(rig, BURST);
    settle(rig);
    assert_int_equal(rig->received, PLAIN_READ);
}

static void free_on_read(struct bufferevent *bev, void *context)
{
    bufferevent_free(bev);
    ((struct rig *)context)->bev = NULL;
}

static void read_callback_can_free_the_bufferevent(void **state)
{
    struct rig *rig = *state;

    connect_local(rig, 0);
    bufferevent_setcb(rig->bev, free_on_read, NULL, on_event, rig);
    send_bytes(rig, BURST);
    settle(rig);
    assert_null(rig->bev);
    assert_int_equal(fixture_stats(rig->pool).live_buffers, 0);
}

/* Boosted alone */

static void large_read_goes_to_a_buffer_of_its_size(void **state)
{
    struct rig *rig = *state;

    connect_local(rig, 0);
    rig->keep_input = true;
    send_bytes(rig, 16 * KIB);
    settle(rig);
    assert_int_equal(fixture_stats(rig->pool).live_bytes, 12 * KIB);
    assert_int_equal(bufferevent_get_max_single_write(rig->bev), 256 * KIB);
}

static void own_single_limits_stay(void **state)
{
    struct rig *rig = *state;

    connect_local(rig, 0);
    bufferevent_set_max_single_read(rig->bev, 10000);
    bufferevent_set_max_single_write(rig->bev, 500);
    for (int calls = 0; calls < 2; calls++) {
        assert_int_equal(weir_bufferevent_boost(rig->bev, rig->pool), 0);
        send_bytes(rig, BURST);
        settle(rig);
        assert_int_equal(rig->largest_input, 10000);
        assert_int_equal(bufferevent_get_max_single_write(rig->bev), 500);
    }
}

static void run_once(struct evbuffer *input, const struct evbuffer_cb_info *change, void *calls)
{
    (void)change;
    ++*(int *)calls;
    evbuffer_remove_cb(input, run_once, calls);
}

static void earlier_input_callback_can_remove_itself(void **state)
{
    struct rig *rig = *state;
    int calls = 0;

    connect_local(rig, 0);
    evbuffer_add_cb(bufferevent_get_input(rig->bev), run_once, &calls);
    assert_int_equal(weir_bufferevent_boost(rig->bev, rig->pool), 0);
    send_bytes(rig, BURST);
    settle(rig);
    assert_int_equal(calls, 1);
    assert_int_equal(rig->largest_input, BURST);
}

static void full_pool_leaves_plain_reads(void **state)
{
    struct rig *rig = *state;
    weir_buf *bufs[1024];
    size_t count = 0;

    assert_int_equal(weir_pool_set_caps(rig->pool, MIB, MIB), 0);
    while ((bufs[count] = weir_buf_alloc(rig->pool, 4 * KIB)))
        count++;
    connect_local(rig, 0);
    send_bytes(rig, BURST);
    settle(rig);
    assert_int_equal(rig->received, BURST);
    assert_true(rig->reads > 1);
    assert_int_equal(rig->event_count, 0);
    weir_buf_release_many(bufs, count);
}

static void error_in_the_extra_read_reaches_the_event_callback(void **state)
{
    struct rig *rig = *state;

    connect_local(rig, 0);
    send_bytes(rig, BURST);
    next_read_error = ECONNRESET;
    await_event(rig);
    assert_int_equal(rig->events, BEV_EVENT_READING | BEV_EVENT_ERROR);
    assert_int_equal(rig->error, ECONNRESET);
    assert_int_equal(rig->received_at_event, PLAIN_READ);
    assert_false(bufferevent_get_enabled(rig->bev) & EV_READ);
}

static void interrupted_extra_read_is_no_error(void **state)
{
    static const int errors[] = {EINTR, EAGAIN};
    struct rig *rig = *state;

    connect_local(rig, 0);
    for (size_t i = 0; i < 2; i++) {
        send_bytes(rig, BURST);
        next_read_error = errors[i];
        settle(rig);
        assert_int_equal(rig->received, rig->sent);
    }
    assert_int_equal(rig->event_count, 0);
}

static void short_extra_read_adds_only_what_came(void **state)
{
    struct rig *rig = *state;

    connect_local(rig, 0);
    send_bytes(rig, BURST);
    next_read_shortfall = 100;
    settle(rig);
    assert_int_equal(rig->largest_input, BURST - 100);
    assert_int_equal(rig->received, BURST);
}

static void failed_allocation_loses_no_byte(void **state)
{
    struct rig *rig = *state;
    bool struck = true;

    for (unsigned successes = 0; struck; successes++) {
        rig->event_count = 0;
        rig->sent = rig->received = 0;
        connect_local(rig, 0);
        send_bytes(rig, BURST);
        fault_arm(successes);
        settle(rig);
        struck = fault_disarm();
        if (rig->event_count > 0) {
            assert_int_equal(rig->error, ENOMEM);
            bufferevent_enable(rig->bev, EV_READ);
            settle(rig);
        }
        assert_int_equal(rig->received, BURST);
        detach(rig);
    }
}

static void failed_boost_changes_nothing(void **state)
{
    struct rig *rig = *state;

    connect_local(rig, 0);
    for (unsigned successes = 0; successes < 3; successes++) {
        fault_arm(successes);
        assert_int_equal(weir_bufferevent_boost(rig->bev, rig->pool), -ENOMEM);
        fault_disarm();
    }
    send_bytes(rig, BURST);
    settle(rig);
    assert_int_equal(rig->largest_input, PLAIN_READ);
    assert_int_equal(bufferevent_get_max_single_read(rig->bev), 16 * KIB);
}

static void other_kinds_are_refused(void **state)
{
    struct rig *rig = *state;
    struct bufferevent *pair[2];

    connect_local(rig, 0);
    assert_int_equal(weir_bufferevent_boost(NULL, rig->pool), -EINVAL);
    assert_int_equal(weir_bufferevent_boost(rig->bev, NULL), -EINVAL);

    rig->bev = bufferevent_filter_new(rig->bev, NULL, NULL, BEV_OPT_CLOSE_ON_FREE, NULL, NULL);
    assert_int_equal(weir_bufferevent_boost(rig->bev, rig->pool), -ENOTSUP);

    bufferevent_pair_new(rig->base, 0, pair);
    assert_int_equal(weir_bufferevent_boost(pair[0], rig->pool), -ENOTSUP);
    bufferevent_free(pair[0]);
    bufferevent_free(pair[1]);
}

static void tls_is_refused(void **state)
{
#ifdef WITH_TLS
    struct rig *rig = *state;
    SSL_CTX *context = SSL_CTX_new(TLS_method());

    rig->bev = bufferevent_openssl_socket_new(rig->base, -1, SSL_new(context),
                                              BUFFEREVENT_SSL_ACCEPTING, BEV_OPT_CLOSE_ON_FREE);
    SSL_CTX_free(context);
    assert_int_equal(weir_bufferevent_boost(rig->bev, rig->pool), -ENOTSUP);
#else
    (void)state;
    skip();
#endif
}

/* clang-format off */
#define PLAIN(test) {#test " (plain)", test, setup_plain, teardown, NULL}
#define BOOSTED(test) {#test " (boosted)", test, setup_boosted, teardown, NULL}
#define BOTH(test) PLAIN(test), BOOSTED(test)
/* clang-format on */

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH(every_length_arrives_intact),
        BOTH(low_watermark_holds_the_callback),
        BOTH(high_watermark_is_reached_and_never_passed),
        BOTH(rate_limit_holds_both_ways),
        BOTH(group_limit_holds_and_counts_every_byte),
        BOTH(read_timeout_follows_the_last_bytes),
        BOTH(write_timeout_fires_when_the_peer_stops_reading),
        BOTH(write_callback_runs_once_the_output_is_empty),
        BOTH(eof_follows_the_last_bytes),
        BOTH(reset_follows_the_last_bytes),
        BOTH(blocking_descriptor_does_not_block_the_loop),
        BOTH(bytes_put_back_are_not_taken_for_a_read),
        BOTH(input_callbacks_hear_of_each_byte_in_order),
        BOTH(input_callback_can_stop_the_reading),
        BOTH(read_callback_can_free_the_bufferevent),
        BOOSTED(large_read_goes_to_a_buffer_of_its_size),
        BOOSTED(full_pool_leaves_plain_reads),
        BOOSTED(error_in_the_extra_read_reaches_the_event_callback),
        BOOSTED(interrupted_extra_read_is_no_error),
        BOOSTED(short_extra_read_adds_only_what_came),
        BOOSTED(failed_allocation_loses_no_byte),
        /* These call the boost themselves. */
        PLAIN(own_single_limits_stay),
        PLAIN(earlier_input_callback_can_remove_itself),
        PLAIN(failed_boost_changes_nothing),
        PLAIN(other_kinds_are_refused),
        PLAIN(tls_is_refused),
    };

    event_set_mem_functions(malloc, realloc, free); /* The ones that fault_arm reaches. */
    return cmocka_run_group_tests(tests, NULL, NULL);
}
