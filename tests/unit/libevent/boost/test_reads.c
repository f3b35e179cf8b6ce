/* The boost's reads, and its limits. */
#include "trial.h"

#include <event2/buffer_compat.h>
#include <event2/bufferevent_struct.h>
#include <fcntl.h>
#include <sys/uio.h>

#ifdef WITH_TLS
#include <event2/bufferevent_ssl.h>
#include <openssl/ssl.h>
#endif

#include "faults.h"

static int next_read_error;
static size_t next_read_shortfall;

/* libevent's calls don't come here, so these are the boost's reads alone. */
ssize_t __real_readv(int fd, const struct iovec *parts, int count);

ssize_t __wrap_readv(int fd, const struct iovec *parts, int count)
{
    struct iovec shorter[2];

    for (int i = count - 1; i >= 0; i--) {
        const size_t cut =
            parts[i].iov_len < next_read_shortfall ? parts[i].iov_len : next_read_shortfall;

        shorter[i] = (struct iovec){parts[i].iov_base, parts[i].iov_len - cut};
        next_read_shortfall -= cut;
    }
    if (!next_read_error)
        return __real_readv(fd, shorter, count);
    errno = next_read_error;
    next_read_error = 0;
    return -1;
}

ssize_t __wrap_read(int fd, void *out, size_t most)
{
    return __wrap_readv(fd, &(struct iovec){out, most}, 1);
}

/* Plain and boosted alike */

static void every_length_arrives_intact(void **state)
{
    static const size_t lengths[] = {1,    959,   960,   961,   1, 960,  1,    961,
                                     1,    4095,  1,     4096,  1, 4097, 8191, 8192,
                                     8193, 16384, 16385, BURST, 1, BURST};
    struct trial *trial = *state;

    connect_local(trial, 0);
    for (size_t i = 0; i < sizeof lengths / sizeof lengths[0]; i++) {
        trial->reads = 0;
        send_bytes(trial, lengths[i]);
        settle(trial);
        assert_int_equal(trial->received, trial->sent);
        assert_int_equal(trial->reads, trial->boosted ? 1 : (lengths[i] - 1) / PLAIN_READ + 1);
    }
    assert_int_equal(trial->event_count, 0);
}

static void low_watermark_holds_the_callback(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    bufferevent_setwatermark(trial->bev, EV_READ, 30000, 0);
    send_bytes(trial, 29999);
    settle(trial);
    assert_int_equal(trial->reads, 0);
    send_bytes(trial, 1);
    settle(trial);
    assert_int_equal(trial->reads, 1);
    assert_int_equal(trial->received, 30000);
}

static void stop_at_high_watermark(struct bufferevent *bev, void *context)
{
    struct trial *trial = context;
    size_t high = 0;

    on_read(bev, trial);
    bufferevent_getwatermark(bev, EV_READ, NULL, &high);
    if (input_length(trial) >= high)
        consume(trial);
}

static void high_watermark_is_reached_and_never_passed(void **state)
{
    static const size_t marks[] = {4096, 5000, 20000};
    struct trial *trial = *state;

    connect_local(trial, 0);
    trial->keep_input = true;
    bufferevent_setcb(trial->bev, stop_at_high_watermark, NULL, on_event, trial);
    for (size_t i = 0; i < sizeof marks / sizeof marks[0]; i++) {
        bufferevent_setwatermark(trial->bev, EV_READ, 0, marks[i]);
        send_bytes(trial, BURST);
        settle(trial);
        consume(trial);
        assert_int_equal(trial->largest_input, marks[i]);
        assert_int_equal(trial->received, trial->sent);
    }
}

/* Buckets that won't be refilled while a test runs. */
static struct ev_token_bucket_cfg *limit_of(size_t bytes)
{
    const struct timeval tick = {.tv_sec = 2000000};

    return ev_token_bucket_cfg_new(bytes, bytes, bytes, bytes, &tick);
}

static size_t write_burst(struct trial *trial)
{
    static uint8_t bytes[BURST];

    bufferevent_write(trial->bev, bytes, sizeof bytes);
    settle(trial);
    return (size_t)recv(trial->peer, bytes, sizeof bytes, 0);
}

static void rate_limit_holds_both_ways(void **state)
{
    struct trial *trial = *state;
    struct ev_token_bucket_cfg *limit = limit_of(30000);

    connect_local(trial, 0);
    bufferevent_set_rate_limit(trial->bev, limit);
    send_bytes(trial, BURST);
    assert_int_equal(write_burst(trial), 30000);
    assert_int_equal(trial->received, 30000);
    assert_int_equal(bufferevent_get_read_limit(trial->bev), 0);

    bufferevent_set_rate_limit(trial->bev, NULL);
    settle(trial);
    assert_int_equal(trial->received, BURST);
    ev_token_bucket_cfg_free(limit);
}

static void group_limit_holds_and_counts_every_byte(void **state)
{
    struct trial *trial = *state;
    struct ev_token_bucket_cfg *limit = limit_of(30000);
    struct bufferevent_rate_limit_group *group =
        bufferevent_rate_limit_group_new(trial->base, limit);
    ev_uint64_t total_read, total_written;

    connect_local(trial, 0);
    bufferevent_add_to_rate_limit_group(trial->bev, group);
    send_bytes(trial, BURST);
    assert_int_equal(write_burst(trial), 30000);
    assert_int_equal(trial->received, 30000);
    bufferevent_rate_limit_group_get_totals(group, &total_read, &total_written);
    assert_int_equal(total_read, 30000);
    assert_int_equal(total_written, 30000);

    bufferevent_remove_from_rate_limit_group(trial->bev);
    settle(trial);
    assert_int_equal(trial->received, BURST);
    bufferevent_rate_limit_group_free(group);
    ev_token_bucket_cfg_free(limit);
}

static void read_timeout_follows_the_last_bytes(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    send_bytes(trial, BURST);
    bufferevent_set_timeouts(trial->bev, &(struct timeval){.tv_usec = 200000}, NULL);
    await_event(trial);
    assert_int_equal(trial->events, BEV_EVENT_READING | BEV_EVENT_TIMEOUT);
    assert_int_equal(trial->received_at_event, BURST);
}

static void write_timeout_fires_when_the_peer_stops_reading(void **state)
{
    struct trial *trial = *state;
    static uint8_t bytes[BURST];

    connect_local(trial, 0);
    for (int i = 0; i < 40; i++)
        bufferevent_write(trial->bev, bytes, sizeof bytes);
    bufferevent_set_timeouts(trial->bev, NULL, &(struct timeval){.tv_usec = 10000});
    await_event(trial);
    assert_int_equal(trial->events, BEV_EVENT_WRITING | BEV_EVENT_TIMEOUT);
    assert_int_equal(trial->writes, 0);
}

static void write_callback_runs_once_the_output_is_empty(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    assert_int_equal(write_burst(trial), BURST);
    assert_int_equal(trial->writes, 1);
}

/* 4,096 bytes put the end just where the boost's read would be. */
static const size_t lengths_before_the_end[] = {100, 4096, 4097, 20000};

static void eof_follows_the_last_bytes(void **state)
{
    static const int options[] = {0, BEV_OPT_DEFER_CALLBACKS};
    struct trial *trial = *state;

    for (size_t i = 0; i < 8; i++) {
        trial->event_count = 0;
        connect_local(trial, options[i / 4]);
        send_bytes(trial, lengths_before_the_end[i % 4]);
        shutdown(trial->peer, SHUT_WR);
        await_event(trial);
        assert_int_equal(trial->events, BEV_EVENT_READING | BEV_EVENT_EOF);
        assert_int_equal(trial->received_at_event, trial->sent);
        detach(trial);
    }
}

static void reset_follows_the_last_bytes(void **state)
{
    const struct linger at_once = {.l_onoff = 1};
    static uint8_t bytes[BURST];
    struct trial *trial = *state;

    for (size_t i = 0; i < 4; i++) {
        const size_t length = lengths_before_the_end[i];

        trial->event_count = 0;
        connect_tcp(trial);
        send_bytes(trial, length);
        while (recv(bufferevent_getfd(trial->bev), bytes, length, MSG_PEEK) != (ssize_t)length)
            usleep(100);
        setsockopt(trial->peer, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
        close(trial->peer);
        trial->peer = -1;

        await_event(trial);
        assert_int_equal(trial->events, BEV_EVENT_READING | BEV_EVENT_ERROR);
        assert_int_equal(trial->error, ECONNRESET);
        assert_int_equal(trial->received_at_event, trial->sent);
        detach(trial);
    }
}

static void blocking_descriptor_does_not_block_the_loop(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    fcntl(bufferevent_getfd(trial->bev), F_SETFL, 0);
    send_bytes(trial, PLAIN_READ);
    settle(trial);
    assert_int_equal(trial->received, PLAIN_READ);
}

/* Also after bufferevent_setfd, which leaves the input's end unfrozen. */
static void bytes_put_back_are_not_taken_for_a_read(void **state)
{
    static const uint8_t put_back[PLAIN_READ];
    struct trial *trial = *state;

    connect_local(trial, 0);
    send_bytes(trial, 1);
    settle(trial);
    send_bytes(trial, BURST);
    evbuffer_prepend(bufferevent_get_input(trial->bev), put_back, sizeof put_back);
    bufferevent_setfd(trial->bev, bufferevent_getfd(trial->bev));
    evbuffer_prepend(bufferevent_get_input(trial->bev), put_back, sizeof put_back);
    assert_int_equal(input_length(trial), 2 * sizeof put_back);

    evbuffer_drain(bufferevent_get_input(trial->bev), 2 * sizeof put_back);
    settle(trial);
    assert_int_equal(trial->received, trial->sent);
    assert_int_equal(trial->largest_input, trial->boosted ? BURST : PLAIN_READ);
}

static void count_added(struct evbuffer *input, const struct evbuffer_cb_info *change, void *total)
{
    (void)input;
    assert_int_equal(change->orig_size, *(size_t *)total);
    *(size_t *)total += change->n_added;
}

static void input_callbacks_hear_of_each_byte_in_order(void **state)
{
    struct trial *trial = *state;
    size_t total = 0;

    connect_local(trial, 0);
    trial->keep_input = true;
    evbuffer_add_cb(bufferevent_get_input(trial->bev), count_added, &total);
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(total, BURST);

    evbuffer_defer_callbacks(bufferevent_get_input(trial->bev), trial->base);
    send_bytes(trial, BURST);
    settle(trial);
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
    struct trial *trial = *state;

    connect_local(trial, 0);
    evbuffer_add_cb(bufferevent_get_input(trial->bev), stop_reading, trial->bev);
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(trial->received, PLAIN_READ);
}

static void free_on_read(struct bufferevent *bev, void *context)
{
    bufferevent_free(bev);
    ((struct trial *)context)->bev = NULL;
}

static void read_callback_can_free_the_bufferevent(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    bufferevent_setcb(trial->bev, free_on_read, NULL, on_event, trial);
    send_bytes(trial, BURST);
    settle(trial);
    assert_null(trial->bev);
    assert_int_equal(fixture_stats(trial->pool).live_buffers, 0);
}

static void small_message_lies_in_one_piece(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    trial->keep_input = true;
    for (size_t i = 0; i < 2; i++) {
        const size_t length = i == 0 ? 1 : 3000;

        send_bytes(trial, length);
        settle(trial);
        assert_int_equal(evbuffer_get_contiguous_space(bufferevent_get_input(trial->bev)), length);
        consume(trial);
    }
}

/* A read that is shorter than a datagram drops the rest of it. */
static void datagrams_are_read_one_at_a_time(void **state)
{
    static const size_t lengths[] = {1, 3000, PLAIN_READ, PLAIN_READ, 1};
    struct trial *trial = *state;
    int ends[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, ends), 0);
    attach(trial, ends, 0);
    for (size_t i = 0; i < 5; i++)
        send_bytes(trial, lengths[i]);
    settle(trial);
    assert_int_equal(trial->received, trial->sent);
    assert_int_equal(trial->reads, 5);
}

static void input_can_lose_all_its_callbacks(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    for (int i = 0; i < 3; i++) {
        send_bytes(trial, BURST);
        settle(trial);
        assert_int_equal(trial->received, trial->sent);
        evbuffer_setcb(bufferevent_get_input(trial->bev), NULL, NULL);
    }
}

/* Stands for a library that decrypts: each byte that it reads becomes a 'd'. */
static void read_for_itself(evutil_socket_t fd, short what, void *bev)
{
    char byte;

    (void)what;
    assert_int_equal(recv(fd, &byte, 1, 0), 1);
    evbuffer_add(bufferevent_get_input(bev), "d", 1);
}

static void program_can_assign_the_read_event_itself(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    send_bytes(trial, 1);
    settle(trial);
    bufferevent_disable(trial->bev, EV_READ);
    event_assign(&trial->bev->ev_read, trial->base, bufferevent_getfd(trial->bev),
                 EV_READ | EV_PERSIST, read_for_itself, trial->bev);
    evbuffer_unfreeze(bufferevent_get_input(trial->bev), 0);
    bufferevent_enable(trial->bev, EV_READ);
    send_bytes(trial, 3);
    bufferevent_write(trial->bev, "reply", 5);
    settle(trial);
    assert_memory_equal(evbuffer_pullup(bufferevent_get_input(trial->bev), 3), "ddd", 3);
    assert_int_equal(empty_socket(trial->peer), 5);
}

/* Boosted alone */

static void echo_input(struct trial *trial)
{
    bufferevent_write_buffer(trial->bev, bufferevent_get_input(trial->bev));
}

static size_t largest_read_of_a_burst(struct trial *trial)
{
    trial->largest_input = 0;
    send_bytes(trial, BURST);
    settle(trial);
    return trial->largest_input;
}

static void reads_shrink_while_their_bytes_wait_in_an_output(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    trial->keep_input = true;
    trial->after_read = echo_input;
    fill_socket(bufferevent_getfd(trial->bev));
    assert_int_equal(largest_read_of_a_burst(trial), BURST);
    assert_int_equal(largest_read_of_a_burst(trial), PLAIN_READ);

    while (empty_socket(trial->peer) > 0)
        settle(trial);
    assert_int_equal(largest_read_of_a_burst(trial), BURST);
}

static void large_read_goes_to_a_buffer_of_its_size(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    trial->keep_input = true;
    send_bytes(trial, PLAIN_READ + 20 * KIB + 4032); /* The last of those have a chain. */
    settle(trial);
    assert_int_equal(fixture_stats(trial->pool).live_bytes, 20 * KIB);
    assert_int_equal(bufferevent_get_max_single_write(trial->bev), 256 * KIB);
}

static void single_read_limit_of_a_piece_ends_large_reads(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    bufferevent_set_max_single_read(trial->bev, 4096);
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(trial->largest_input, 4096);
    assert_int_equal(trial->received, BURST);
}

static void own_single_limits_stay(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    bufferevent_set_max_single_read(trial->bev, 2 * PLAIN_READ);
    bufferevent_set_max_single_write(trial->bev, 500);
    for (int calls = 0; calls < 2; calls++) {
        assert_int_equal(weir_bufferevent_boost(trial->bev, trial->pool), 0);
        send_bytes(trial, BURST);
        settle(trial);
        assert_int_equal(trial->largest_input, 2 * PLAIN_READ);
        assert_int_equal(bufferevent_get_max_single_write(trial->bev), 500);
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
    struct trial *trial = *state;
    int calls = 0;

    connect_local(trial, 0);
    evbuffer_add_cb(bufferevent_get_input(trial->bev), run_once, &calls);
    assert_int_equal(weir_bufferevent_boost(trial->bev, trial->pool), 0);
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(calls, 1);
    assert_int_equal(trial->largest_input, BURST);
}

static void full_pool_leaves_plain_reads(void **state)
{
    struct trial *trial = *state;
    weir_buf *bufs[1024];
    size_t count = 0;

    assert_int_equal(weir_pool_set_caps(trial->pool, MIB, MIB), 0);
    while ((bufs[count] = weir_buf_alloc(trial->pool, 4 * KIB)))
        count++;
    connect_local(trial, 0);
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(trial->received, BURST);
    assert_true(trial->reads > 1);
    assert_int_equal(trial->event_count, 0);
    weir_buf_release_many(bufs, count);
}

static void error_in_the_extra_read_reaches_the_event_callback(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    send_bytes(trial, BURST);
    next_read_error = ECONNRESET;
    await_event(trial);
    assert_int_equal(trial->events, BEV_EVENT_READING | BEV_EVENT_ERROR);
    assert_int_equal(trial->error, ECONNRESET);
    assert_int_equal(trial->received_at_event, PLAIN_READ);
    assert_false(bufferevent_get_enabled(trial->bev) & EV_READ);
}

static void interrupted_extra_read_is_no_error(void **state)
{
    static const int errors[] = {EINTR, EAGAIN};
    struct trial *trial = *state;

    connect_local(trial, 0);
    for (size_t i = 0; i < 2; i++) {
        send_bytes(trial, BURST);
        next_read_error = errors[i];
        settle(trial);
        assert_int_equal(trial->received, trial->sent);
    }
    assert_int_equal(trial->event_count, 0);
}

static void short_extra_read_adds_only_what_came(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    for (size_t shortfall = 100; shortfall < 10000; shortfall += 3932) {
        trial->largest_input = 0;
        send_bytes(trial, BURST);
        next_read_shortfall = shortfall;
        settle(trial);
        assert_int_equal(trial->largest_input, BURST - shortfall);
        assert_int_equal(trial->received, trial->sent);
    }
}

/* Fails each allocation of a burst's reading in turn, after a read of `before` bytes, which decides
 * how the burst is read. */
static void sweep_allocations(struct trial *trial, size_t before, size_t shortfall)
{
    bool struck = true;

    for (unsigned successes = 0; struck; successes++) {
        trial->event_count = 0;
        trial->sent = trial->received = 0;
        connect_local(trial, 0);
        send_bytes(trial, before);
        settle(trial);
        send_bytes(trial, BURST);
        next_read_shortfall = shortfall;
        fault_arm(successes);
        settle(trial);
        struck = fault_disarm();
        if (trial->event_count > 0) {
            assert_int_equal(trial->error, ENOMEM);
            bufferevent_enable(trial->bev, EV_READ);
            settle(trial);
        }
        assert_int_equal(trial->received, before + BURST);
        detach(trial);
    }
    next_read_shortfall = 0;
}

static void failed_allocation_loses_no_byte(void **state)
{
    sweep_allocations(*state, 0, 0);
    sweep_allocations(*state, 1, 0);
    sweep_allocations(*state, BURST, 0);
}

static void short_read_that_meets_a_failed_allocation_loses_no_byte(void **state)
{
    sweep_allocations(*state, 0, 100);
    sweep_allocations(*state, BURST, 100);
}

static void error_after_a_read_of_any_size_reaches_the_event_callback(void **state)
{
    static const size_t lengths_before[] = {1, BURST};
    struct trial *trial = *state;

    for (size_t i = 0; i < 2; i++) {
        trial->event_count = 0;
        trial->sent = trial->received = 0;
        connect_local(trial, 0);
        send_bytes(trial, lengths_before[i]);
        settle(trial);
        send_bytes(trial, BURST);
        next_read_error = ECONNRESET;
        await_event(trial);
        assert_int_equal(trial->events, BEV_EVENT_READING | BEV_EVENT_ERROR);
        assert_int_equal(trial->error, ECONNRESET);
        assert_false(bufferevent_get_enabled(trial->bev) & EV_READ);
        detach(trial);
    }
}

static void failed_boost_changes_nothing(void **state)
{
    struct trial *trial = *state;

    connect_local(trial, 0);
    for (unsigned successes = 0; successes < 3; successes++) {
        fault_arm(successes);
        assert_int_equal(weir_bufferevent_boost(trial->bev, trial->pool), -ENOMEM);
        fault_disarm();
    }
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(trial->largest_input, PLAIN_READ);
    assert_int_equal(bufferevent_get_max_single_read(trial->bev), 16 * KIB);
}

static void other_kinds_are_refused(void **state)
{
    struct trial *trial = *state;
    struct bufferevent *pair[2];

    connect_local(trial, 0);
    assert_int_equal(weir_bufferevent_boost(NULL, trial->pool), -EINVAL);
    assert_int_equal(weir_bufferevent_boost(trial->bev, NULL), -EINVAL);

    trial->bev = bufferevent_filter_new(trial->bev, NULL, NULL, BEV_OPT_CLOSE_ON_FREE, NULL, NULL);
    assert_int_equal(weir_bufferevent_boost(trial->bev, trial->pool), -ENOTSUP);

    bufferevent_pair_new(trial->base, 0, pair);
    assert_int_equal(weir_bufferevent_boost(pair[0], trial->pool), -ENOTSUP);
    bufferevent_free(pair[0]);
    bufferevent_free(pair[1]);
}

static void tls_is_refused(void **state)
{
#ifdef WITH_TLS
    struct trial *trial = *state;
    SSL_CTX *context = SSL_CTX_new(TLS_method());

    trial->bev = bufferevent_openssl_socket_new(trial->base, -1, SSL_new(context),
                                                BUFFEREVENT_SSL_ACCEPTING, BEV_OPT_CLOSE_ON_FREE);
    SSL_CTX_free(context);
    assert_int_equal(weir_bufferevent_boost(trial->bev, trial->pool), -ENOTSUP);
#else
    (void)state;
    skip();
#endif
}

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
        BOTH(small_message_lies_in_one_piece),
        BOTH(datagrams_are_read_one_at_a_time),
        BOTH(program_can_assign_the_read_event_itself),
        BOTH(input_can_lose_all_its_callbacks),
        BOOSTED(large_read_goes_to_a_buffer_of_its_size),
        BOOSTED(full_pool_leaves_plain_reads),
        BOOSTED(error_in_the_extra_read_reaches_the_event_callback),
        BOOSTED(interrupted_extra_read_is_no_error),
        BOOSTED(short_extra_read_adds_only_what_came),
        BOOSTED(failed_allocation_loses_no_byte),
        BOOSTED(short_read_that_meets_a_failed_allocation_loses_no_byte),
        BOOSTED(error_after_a_read_of_any_size_reaches_the_event_callback),
        BOOSTED(reads_shrink_while_their_bytes_wait_in_an_output),
        /* These call the boost themselves. */
        PLAIN(own_single_limits_stay),
        BOTH(single_read_limit_of_a_piece_ends_large_reads),
        PLAIN(earlier_input_callback_can_remove_itself),
        PLAIN(failed_boost_changes_nothing),
        PLAIN(other_kinds_are_refused),
        PLAIN(tls_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
