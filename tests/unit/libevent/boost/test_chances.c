/* A program that leaves input gets a read callback for each piece, boosted or not. */
#include "trial.h"

#define PIECES ((BURST - 1) / PLAIN_READ + 1)

enum {
    APPETITE = 100
};

static struct trial *start(void **state, int options)
{
    struct trial *trial = *state;

    connect_local(trial, options);
    trial->appetite = APPETITE;
    return trial;
}

static void every_callback_comes_before_eof(void **state)
{
    static const int options[] = {0, BEV_OPT_DEFER_CALLBACKS};

    for (size_t i = 0; i < 2; i++) {
        struct trial *trial = start(state, options[i]);

        trial->sent = trial->received = trial->event_count = 0;
        send_bytes(trial, BURST);
        send_bytes(trial, BURST);
        shutdown(trial->peer, SHUT_WR);
        await_event(trial);
        assert_int_equal(trial->events, BEV_EVENT_READING | BEV_EVENT_EOF);
        assert_int_equal(trial->received_at_event, ((trial->sent - 1) / PLAIN_READ + 1) * APPETITE);
        detach(trial);
    }
}

static void callback_that_takes_nothing_has_its_chances_and_no_more(void **state)
{
    struct trial *trial = start(state, 0);

    trial->keep_input = true;
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(trial->reads, PIECES);
}

static void stop_reading(struct trial *trial)
{
    bufferevent_disable(trial->bev, EV_READ);
}

static void stop_reading_and_listening(struct trial *trial)
{
    stop_reading(trial);
    bufferevent_setcb(trial->bev, NULL, NULL, on_event, trial);
}

static void expect_a_callback_for_each_enable(struct trial *trial)
{
    trial->after_read = stop_reading;
    send_bytes(trial, BURST);
    for (unsigned reads = 1; reads <= PIECES; reads++) {
        settle(trial);
        assert_int_equal(trial->reads, reads);
        bufferevent_enable(trial->bev, EV_READ);
    }
}

static void callbacks_wait_while_reading_is_disabled(void **state)
{
    struct trial *trial = start(state, 0);

    expect_a_callback_for_each_enable(trial);
    settle(trial);
    assert_int_equal(trial->reads, PIECES);
}

static void callbacks_wait_while_there_is_none_to_call(void **state)
{
    struct trial *trial = start(state, 0);

    trial->after_read = stop_reading_and_listening;
    send_bytes(trial, BURST);
    for (unsigned reads = 1; reads <= PIECES; reads++) {
        settle(trial);
        assert_int_equal(trial->reads, reads);
        bufferevent_setcb(trial->bev, on_read, NULL, on_event, trial);
        bufferevent_enable(trial->bev, EV_READ);
    }
}

static void callbacks_resume_though_the_peer_reads_nothing(void **state)
{
    struct trial *trial = start(state, 0);

    fill_socket(bufferevent_getfd(trial->bev));
    expect_a_callback_for_each_enable(trial);
}

static void restart_timeouts(struct trial *trial)
{
    bufferevent_set_timeouts(trial->bev, &(struct timeval){.tv_sec = 100}, NULL);
}

static void callbacks_come_though_the_peer_reads_nothing(void **state)
{
    static const int flags[] = {EVLOOP_NONBLOCK, EVLOOP_NONBLOCK | EVLOOP_ONCE};

    for (size_t i = 0; i < 2; i++) {
        struct trial *trial = start(state, 0);

        trial->sent = trial->received = trial->reads = 0;
        trial->after_read = restart_timeouts;
        fill_socket(bufferevent_getfd(trial->bev));
        send_bytes(trial, BURST);
        for (size_t turn = 0; turn < PIECES; turn++)
            event_base_loop(trial->base, flags[i]);
        assert_int_equal(trial->reads, PIECES);
        detach(trial);
    }
}

static void loop_that_runs_once_gives_one_callback(void **state)
{
    struct trial *trial = start(state, 0);

    send_bytes(trial, BURST);
    for (unsigned reads = 1; reads <= PIECES; reads++) {
        assert_int_equal(event_base_loop(trial->base, EVLOOP_ONCE), 0);
        assert_int_equal(trial->reads, reads);
    }
}

static void reply(struct trial *trial)
{
    assert_int_equal(trial->writes, trial->reads - 1);
    bufferevent_write(trial->bev, "x", 1);
}

static void each_reply_is_written_before_the_next_callback(void **state)
{
    struct trial *trial = start(state, 0);

    trial->after_read = reply;
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(empty_socket(trial->peer), PIECES);
}

static void free_at_end(struct bufferevent *bev, short events, void *trial)
{
    (void)events;
    bufferevent_free(bev);
    ((struct trial *)trial)->bev = NULL;
}

/* Returns how many bytes a program that frees its bufferevent at EOF has written by then. */
static size_t written_before_eof(struct trial *trial, int loop_flags)
{
    bufferevent_setcb(trial->bev, on_read, NULL, free_at_end, trial);
    send_bytes(trial, BURST);
    shutdown(trial->peer, SHUT_WR);
    while (trial->bev)
        event_base_loop(trial->base, loop_flags);
    return empty_socket(trial->peer);
}

static void write_a_byte(struct trial *trial)
{
    bufferevent_write(trial->bev, "x", 1);
}

static void last_reply_is_written_before_eof(void **state)
{
    struct trial *trial = start(state, 0);

    trial->after_read = write_a_byte;
    assert_int_equal(written_before_eof(trial, EVLOOP_ONCE), PIECES);
}

static void echo(struct trial *trial)
{
    bufferevent_write_buffer(trial->bev, bufferevent_get_input(trial->bev));
}

static void slow_writing_has_its_turns_before_eof(void **state)
{
    struct trial *trial = start(state, 0);

    trial->keep_input = true;
    trial->after_read = echo;
    bufferevent_set_max_single_write(trial->bev, PLAIN_READ);
    assert_in_range(written_before_eof(trial, 0), BURST - 2 * PLAIN_READ, BURST);
}

static void read_timeout_comes_after_the_last_callback(void **state)
{
    struct trial *trial = start(state, 0);

    send_bytes(trial, BURST);
    bufferevent_set_timeouts(trial->bev, &(struct timeval){.tv_usec = 200000}, NULL);
    await_event(trial);
    assert_int_equal(trial->events, BEV_EVENT_READING | BEV_EVENT_TIMEOUT);
    assert_int_equal(trial->reads, PIECES);
}

static void free_at_second_read(struct trial *trial)
{
    if (trial->reads == 2) {
        bufferevent_free(trial->bev);
        trial->bev = NULL;
    }
}

static void callbacks_end_with_the_bufferevent(void **state)
{
    struct trial *trial = start(state, 0);

    trial->after_read = free_at_second_read;
    send_bytes(trial, BURST);
    assert_int_equal(event_base_dispatch(trial->base), 1);
    assert_int_equal(trial->reads, 2);
}

static void close_descriptor(struct trial *trial)
{
    close(bufferevent_getfd(trial->bev));
}

static void callbacks_end_quietly_with_the_descriptor(void **state)
{
    struct trial *trial = start(state, 0);

    send_bytes(trial, 1);
    settle(trial);
    trial->after_read = close_descriptor;
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(trial->reads, 2);
    assert_int_equal(trial->event_count, 0);
    bufferevent_setfd(trial->bev, -1);
}

static struct event_base *other_base;

static void move_to_other_base(struct trial *trial)
{
    trial->after_read = NULL;
    bufferevent_disable(trial->bev, EV_READ | EV_WRITE);
    assert_int_equal(bufferevent_base_set(other_base, trial->bev), 0);
    bufferevent_enable(trial->bev, EV_READ);
}

static void callbacks_follow_it_to_another_base(void **state)
{
    struct trial *trial = start(state, 0);

    send_bytes(trial, 1);
    settle(trial);
    other_base = event_base_new();
    trial->after_read = move_to_other_base;
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(trial->reads, 2);

    event_base_free(trial->base);
    trial->base = other_base;
    settle(trial);
    assert_int_equal(trial->reads, 1 + PIECES);
}

static void stop_taking(struct trial *trial)
{
    trial->keep_input = true;
}

static void wait_for_two_bursts(struct trial *trial)
{
    if (input_length(trial) == 2 * BURST)
        consume(trial);
}

static void long_message_is_gathered_in_large_reads(void **state)
{
    struct trial *trial = start(state, 0);

    trial->keep_input = true;
    trial->after_read = wait_for_two_bursts;
    send_bytes(trial, BURST);
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(trial->received, 2 * BURST);
    assert_int_equal(trial->reads, 2);
}

static void pieces_that_were_taken_whole_bring_no_callback(void **state)
{
    struct trial *trial = start(state, 0);

    trial->appetite = BURST - 10;
    trial->after_read = stop_taking;
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(trial->reads, 3); /* The last ten bytes might lie in two pieces. */
}

static void callbacks_reach_the_user_of_a_filter(void **state)
{
    struct trial *trial = start(state, 0);

    trial->bev = bufferevent_filter_new(trial->bev, NULL, NULL, BEV_OPT_CLOSE_ON_FREE, NULL, NULL);
    bufferevent_setcb(trial->bev, on_read, NULL, on_event, trial);
    bufferevent_enable(trial->bev, EV_READ);
    send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(trial->reads, PIECES);
}

static void input_is_at_most_64_kib_ahead_of_libevent(struct trial *trial)
{
    assert_true(trial->received + input_length(trial) <= trial->reads * PLAIN_READ + 64 * KIB);
}

static void slow_reader_is_not_flooded(void **state)
{
    struct trial *trial = start(state, 0);

    trial->after_read = input_is_at_most_64_kib_ahead_of_libevent;
    for (int i = 0; i < 3; i++)
        send_bytes(trial, BURST);
    settle(trial);
    assert_int_equal(trial->received + input_length(trial), trial->sent);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH(every_callback_comes_before_eof),
        BOTH(callback_that_takes_nothing_has_its_chances_and_no_more),
        BOTH(callbacks_wait_while_reading_is_disabled),
        BOTH(callbacks_come_though_the_peer_reads_nothing),
        BOTH(loop_that_runs_once_gives_one_callback),
        BOTH(each_reply_is_written_before_the_next_callback),
        BOTH(callbacks_wait_while_there_is_none_to_call),
        BOTH(callbacks_resume_though_the_peer_reads_nothing),
        BOTH(last_reply_is_written_before_eof),
        BOTH(slow_writing_has_its_turns_before_eof),
        BOTH(read_timeout_comes_after_the_last_callback),
        BOTH(callbacks_end_with_the_bufferevent),
        BOTH(callbacks_end_quietly_with_the_descriptor),
        BOTH(callbacks_follow_it_to_another_base),
        BOTH(callbacks_reach_the_user_of_a_filter),
        BOTH(slow_reader_is_not_flooded),
        BOOSTED(pieces_that_were_taken_whole_bring_no_callback),
        BOOSTED(long_message_is_gathered_in_large_reads),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
