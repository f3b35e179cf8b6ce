/* Early and large writes: a program sees what it would see without them. */
#include "trial.h"

#include <event2/buffer_compat.h>
#include <event2/bufferevent_struct.h>
#include <event2/event_compat.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/syscall.h>

static unsigned epoll_changes;

/* libevent's calls come here. */
int epoll_ctl(int epfd, int op, int fd, struct epoll_event *event)
{
    epoll_changes++;
    return (int)syscall(SYS_epoll_ctl, epfd, op, fd, event);
}

static size_t output_length(const struct trial *trial)
{
    return evbuffer_get_length(bufferevent_get_output(trial->bev));
}

static void reply(struct trial *trial)
{
    bufferevent_write(trial->bev, "reply", 5);
}

/* Runs `act` in a read callback, which is where a write can be early, and lets the loop settle. */
static void in_callback(struct trial *trial, void (*act)(struct trial *trial))
{
    trial->after_read = act;
    send_bytes(trial, 1);
    settle(trial);
}

static struct trial *start(void **state)
{
    connect_local(*state, 0);
    return *state;
}

static void reply_costs_no_epoll_change_when_boosted(void **state)
{
    struct trial *trial = start(state);

    for (unsigned replies = 1; replies <= 4; replies++) {
        epoll_changes = 0;
        in_callback(trial, reply);
        assert_int_equal(epoll_changes, trial->boosted ? 0 : 2);
        assert_int_equal(empty_socket(trial->peer), 5);
        assert_int_equal(trial->writes, replies);
        if (replies == 2)
            bufferevent_set_timeouts(trial->bev, NULL, &(struct timeval){.tv_sec = 100});
    }
}

static void expect_unsent(evutil_socket_t fd, short what, void *trial)
{
    (void)fd;
    (void)what;
    assert_int_equal(output_length(trial), 5);
    assert_int_equal(bufferevent_priority_set(((struct trial *)trial)->bev, 0), 0);
}

static void reply_and_look(struct trial *trial)
{
    reply(trial);
    event_base_once(trial->base, -1, EV_TIMEOUT, expect_unsent, trial, NULL);
}

static void nothing_is_written_in_the_same_turn(void **state)
{
    struct trial *trial = start(state);

    in_callback(trial, reply_and_look);
    assert_int_equal(output_length(trial), 0);
}

static void expect_write_in_second_loop(struct trial *trial)
{
    trial->after_read = reply;
    send_bytes(trial, 1);
    assert_int_equal(event_base_loop(trial->base, EVLOOP_ONCE), 0);
    assert_int_equal(output_length(trial), 5);
    assert_int_equal(event_base_loop(trial->base, EVLOOP_ONCE), 0);
    assert_int_equal(output_length(trial), 0);
}

static void loop_that_runs_once_returns_before_the_write(void **state)
{
    expect_write_in_second_loop(start(state));
}

/* Its bufferevents name no base. */
static void loop_of_the_global_base_returns_before_the_write(void **state)
{
    struct trial *trial = *state;

    event_base_free(trial->base);
    trial->base = NULL;

    struct event_base *global = event_init();

    start(state);
    trial->base = global;
    expect_write_in_second_loop(trial);
}

static void expect_no_event_yet(struct trial *trial)
{
    assert_int_equal(trial->event_count, 0);
}

static void reply_goes_before_the_peers_eof_is_heard(void **state)
{
    struct trial *trial = start(state);

    trial->after_read = reply;
    trial->after_write = expect_no_event_yet;
    send_bytes(trial, 1);
    shutdown(trial->peer, SHUT_WR);
    settle(trial);
    assert_int_equal(trial->writes, 1);
    assert_int_equal(trial->event_count, 1);
}

static void reply_and_disable(struct trial *trial)
{
    reply(trial);
    bufferevent_disable(trial->bev, EV_WRITE);
}

static void reply_and_enable(struct trial *trial)
{
    reply(trial);
    bufferevent_enable(trial->bev, EV_WRITE);
}

static void reply_disable_and_enable(struct trial *trial)
{
    reply_and_disable(trial);
    bufferevent_enable(trial->bev, EV_WRITE);
}

static void nothing_is_written_while_writing_is_disabled(void **state)
{
    struct trial *trial = start(state);

    in_callback(trial, reply_and_disable);
    assert_int_equal(empty_socket(trial->peer), 0);
    in_callback(trial, reply_disable_and_enable);
    assert_int_equal(empty_socket(trial->peer), 10);

    bufferevent_disable(trial->bev, EV_WRITE);
    in_callback(trial, reply);
    assert_int_equal(empty_socket(trial->peer), 0);
    in_callback(trial, reply_and_enable);
    assert_int_equal(empty_socket(trial->peer), 10);
}

static void reply_waits_for_room(void **state)
{
    struct trial *trial = start(state);
    const size_t filler = fill_socket(bufferevent_getfd(trial->bev));

    in_callback(trial, reply);
    assert_int_equal(empty_socket(trial->peer), filler);
    settle(trial);
    assert_int_equal(empty_socket(trial->peer), 5);
    assert_int_equal(trial->writes, 1);
}

static void reply_that_finds_no_room_times_out(void **state)
{
    static void (*const acts[])(struct trial *) = {reply, reply_disable_and_enable};

    for (size_t i = 0; i < 2; i++) {
        struct trial *trial = start(state);

        trial->event_count = 0;
        fill_socket(bufferevent_getfd(trial->bev));
        bufferevent_set_timeouts(trial->bev, NULL, &(struct timeval){.tv_usec = 10000});
        in_callback(trial, acts[i]);
        await_event(trial);
        assert_int_equal(trial->events, BEV_EVENT_WRITING | BEV_EVENT_TIMEOUT);
        detach(trial);
    }
}

static void reply_with_a_file(struct trial *trial)
{
    FILE *file = tmpfile();

    fputs("reply", file);
    fflush(file);
    assert_int_equal(evbuffer_add_file(bufferevent_get_output(trial->bev), dup(fileno(file)), 0, 5),
                     0);
    fclose(file);
}

/* libevent would take a sendfile that finds no room for the end of the file. */
static void file_waits_for_room(void **state)
{
    struct trial *trial = start(state);
    const size_t filler = fill_socket(bufferevent_getfd(trial->bev));

    in_callback(trial, reply_with_a_file);
    assert_int_equal(empty_socket(trial->peer), filler);
    settle(trial);
    assert_int_equal(empty_socket(trial->peer), 5);
    assert_int_equal(trial->event_count, 0);
}

static void failed_write_reaches_the_event_callback(void **state)
{
    struct trial *trial = start(state);

    shutdown(trial->peer, SHUT_RD);
    in_callback(trial, reply);
    assert_int_equal(trial->events, BEV_EVENT_WRITING | BEV_EVENT_ERROR);
    assert_int_equal(trial->error, EPIPE);
    assert_int_equal(trial->event_count, 1);
}

static void reply_and_free(struct trial *trial)
{
    reply(trial);
    bufferevent_free(trial->bev);
    trial->bev = NULL;
}

static void freeing_drops_the_reply(void **state)
{
    struct trial *trial = start(state);

    in_callback(trial, reply_and_free);
    assert_int_equal(empty_socket(trial->peer), 0);
}

static int strangers[2];

static void reply_and_reuse_the_number(struct trial *trial)
{
    reply(trial);
    assert_int_not_equal(dup2(strangers[0], bufferevent_getfd(trial->bev)), -1);
}

static void reply_never_reaches_the_numbers_next_owner(void **state)
{
    struct trial *trial = start(state);

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, strangers), 0);
    in_callback(trial, reply_and_reuse_the_number);
    assert_int_equal(empty_socket(strangers[1]), 0);
    assert_int_equal(trial->event_count, 0);
    close(strangers[0]);
    close(strangers[1]);
}

static void reply_reaches_a_socket_that_was_put_in_its_place_before(void **state)
{
    struct trial *trial = start(state);

    in_callback(trial, reply);
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, strangers), 0);
    bufferevent_disable(trial->bev, EV_READ | EV_WRITE);
    dup2(strangers[0], bufferevent_getfd(trial->bev));
    bufferevent_enable(trial->bev, EV_READ | EV_WRITE);
    dup2(strangers[1], trial->peer);
    close(strangers[0]);
    close(strangers[1]);
    settle(trial);
    in_callback(trial, reply);
    assert_int_equal(empty_socket(trial->peer), 5);
}

static void expect_descriptor(struct trial *trial)
{
    assert_int_equal(event_get_fd(&trial->bev->ev_write), bufferevent_getfd(trial->bev));
}

static void write_event_has_its_descriptor_in_the_callback(void **state)
{
    struct trial *trial = start(state);

    trial->after_write = expect_descriptor;
    in_callback(trial, reply);
    assert_int_equal(trial->writes, 1);
}

static void output_can_lose_all_its_callbacks(void **state)
{
    struct trial *trial = start(state);

    in_callback(trial, reply);
    evbuffer_setcb(bufferevent_get_output(trial->bev), NULL, NULL);
    in_callback(trial, reply);
    assert_int_equal(empty_socket(trial->peer), 5);
    in_callback(trial, reply_and_enable);
    assert_int_equal(empty_socket(trial->peer), 10);
}

static void reply_and_set_another_socket(struct trial *trial)
{
    const int old = bufferevent_getfd(trial->bev);

    reply(trial);
    bufferevent_setfd(trial->bev, strangers[0]);
    close(old);
}

static void reply_follows_a_new_descriptor(void **state)
{
    struct trial *trial = start(state);

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, strangers), 0);
    in_callback(trial, reply_and_set_another_socket);
    assert_int_equal(empty_socket(trial->peer), 0);
    assert_int_equal(empty_socket(strangers[1]), 5);
    close(strangers[1]);
}

static struct event_base *other_base;

static void reply_and_move(struct trial *trial)
{
    bufferevent_disable(trial->bev, EV_READ | EV_WRITE);
    reply(trial);
    assert_int_equal(bufferevent_base_set(other_base, trial->bev), 0);
    bufferevent_enable(trial->bev, EV_WRITE);
    trial->after_write = NULL;
}

static void reply_follows_it_to_another_base(void **state)
{
    for (int from_write_callback = 0; from_write_callback < 2; from_write_callback++) {
        struct trial *trial = start(state);

        other_base = event_base_new();
        trial->after_write = from_write_callback ? reply_and_move : NULL;
        in_callback(trial, from_write_callback ? reply : reply_and_move);
        assert_int_equal(empty_socket(trial->peer), from_write_callback ? 5 : 0);
        event_base_free(trial->base);
        trial->base = other_base;
        settle(trial);
        assert_int_equal(empty_socket(trial->peer), 5);
        detach(trial);
    }
}

static void write_again_until_read(struct trial *trial)
{
    empty_socket(trial->peer);
    if (trial->writes == 10)
        send_bytes(trial, 1);
    assert_true(trial->writes < 20);
    if (trial->reads < 2)
        reply(trial);
}

static void endless_writer_does_not_starve_the_poll(void **state)
{
    struct trial *trial = start(state);

    trial->after_write = write_again_until_read;
    in_callback(trial, reply);
    assert_int_equal(trial->reads, 2);
}

static void reply_with_a_page(struct trial *trial)
{
    static const uint8_t bytes[4096];

    bufferevent_write(trial->bev, bytes, sizeof bytes);
}

static void reply_at_length(struct trial *trial)
{
    static const uint8_t bytes[BURST];

    for (int i = 0; i < 20; i++)
        bufferevent_write(trial->bev, bytes, sizeof bytes);
}

static void blocking_descriptor_is_not_given_more_than_it_takes(void **state)
{
    struct trial *trial = start(state);

    fcntl(bufferevent_getfd(trial->bev), F_SETFL, 0);
    in_callback(trial, reply_at_length);
    assert_in_range(output_length(trial), 1, 20 * BURST - 1);
}

static void blocking_descriptor_that_is_set_later_does_not_block(void **state)
{
    struct trial *trial = start(state);
    const int fd = bufferevent_getfd(trial->bev);

    bufferevent_setfd(trial->bev, -1);
    reply_at_length(trial);
    fcntl(fd, F_SETFL, 0);
    bufferevent_setfd(trial->bev, fd);
    settle(trial);
    assert_in_range(output_length(trial), 1, 20 * BURST - 1);
}

static void socket_that_is_made_to_block_does_not_block_the_loop(void **state)
{
    struct trial *trial = start(state);

    in_callback(trial, reply);
    fcntl(bufferevent_getfd(trial->bev), F_SETFL, 0);
    while (output_length(trial) == 0)
        in_callback(trial, reply_with_a_page);
    assert_true(empty_socket(trial->peer) > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH(reply_costs_no_epoll_change_when_boosted),
        BOTH(nothing_is_written_in_the_same_turn),
        BOTH(loop_that_runs_once_returns_before_the_write),
        BOTH(loop_of_the_global_base_returns_before_the_write),
        BOTH(reply_goes_before_the_peers_eof_is_heard),
        BOTH(nothing_is_written_while_writing_is_disabled),
        BOTH(reply_waits_for_room),
        BOTH(reply_that_finds_no_room_times_out),
        BOTH(file_waits_for_room),
        BOTH(failed_write_reaches_the_event_callback),
        BOTH(freeing_drops_the_reply),
        BOTH(reply_never_reaches_the_numbers_next_owner),
        BOTH(reply_follows_a_new_descriptor),
        BOTH(reply_follows_it_to_another_base),
        BOTH(endless_writer_does_not_starve_the_poll),
        BOTH(blocking_descriptor_is_not_given_more_than_it_takes),
        BOTH(blocking_descriptor_that_is_set_later_does_not_block),
        BOTH(reply_reaches_a_socket_that_was_put_in_its_place_before),
        BOTH(write_event_has_its_descriptor_in_the_callback),
        BOTH(socket_that_is_made_to_block_does_not_block_the_loop),
        BOTH(output_can_lose_all_its_callbacks),
    };

    signal(SIGPIPE, SIG_IGN);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
