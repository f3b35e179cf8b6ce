/* Mailboxes and moves, step by step: both loops run on this thread. See test_moving_echo.c for
 * races.
 */
#include <sys/wait.h>

#include "stream_fixture.h"

static struct event_base *far_base;
static weir_loop *far_loop;
static weir_mailbox *far_mailbox;

/* What was delivered, in order: a letter's own character, in capitals if it came with a stream, and
 * '@' for an arrival. */
static char history[64];

static void record(char event)
{
    history[strlen(history)] = event;
}

static void note(weir_stream *stream, void *name)
{
    record((char)(*(const char *)name - (stream ? 'a' - 'A' : 0)));
}

static void note_arrival(weir_stream *stream, void *context)
{
    assert_ptr_equal(((struct recorder *)context)->stream, stream);
    record('@');
}

static void post(weir_mailbox *mailbox, const char *name)
{
    assert_int_equal(weir_mailbox_post(mailbox, note, (void *)name), 0);
}

static void move_far(weir_stream *stream, void *unused)
{
    (void)unused;
    assert_int_equal(weir_stream_move(stream, far_mailbox, note_arrival), 0);
}

static void run_both(void)
{
    run_until_quiet();
    system_run(far_base);
}

static void destroy_far_loop(void)
{
    weir_loop_destroy(far_loop);
    far_loop = NULL;
}

static size_t far_streams(void)
{
    weir_io_stats stats = WEIR_IO_STATS_INIT;

    weir_loop_stats(far_loop, &stats);
    return stats.streams;
}

static int two_loops_setup(void **state)
{
    env_setup(state);
    memset(history, 0, sizeof history);
    far_base = event_base_new();
    far_loop = weir_loop_create(far_base, env.pool);
    far_mailbox = weir_loop_mailbox(far_loop);
    return far_mailbox ? 0 : -1;
}

static int two_loops_teardown(void **state)
{
    destroy_far_loop();
    weir_mailbox_release(far_mailbox);
    event_base_free(far_base);
    return env_teardown(state);
}

#define MAIL_TEST(test) cmocka_unit_test_setup_teardown(test, two_loops_setup, two_loops_teardown)

static void post_again(weir_stream *stream, void *mailbox)
{
    note(stream, "r");
    post(mailbox, "z");
}

TEST(mail_comes_in_order_and_what_it_posts_waits_for_a_poll)
{
    post(far_mailbox, "a");
    assert_int_equal(weir_mailbox_post(far_mailbox, post_again, far_mailbox), 0);
    post(far_mailbox, "b");
    assert_string_equal(history, "");
    event_base_loop(far_base, EVLOOP_ONCE);
    assert_string_equal(history, "arb");
    run_both();
    assert_string_equal(history, "arbz");
}

TEST(a_base_without_edges_gets_its_mail_and_does_not_spin)
{
    struct event_config *config = event_config_new();

    event_config_avoid_method(config, "epoll");
    struct event_base *base = event_base_new_with_config(config);
    weir_loop *loop = weir_loop_create(base, env.pool);
    weir_mailbox *mailbox = weir_loop_mailbox(loop);

    for (int i = 0; i < 2; i++) {
        post(mailbox, "a");
        system_run(base);
    }
    assert_string_equal(history, "aa");
    weir_mailbox_release(mailbox);
    weir_loop_destroy(loop);
    event_base_free(base);
    event_config_free(config);
}

TEST(a_base_runs_until_its_mailboxes_are_released_and_empty)
{
    assert_int_equal(event_base_loop(env.base, EVLOOP_NONBLOCK), 1);
    for (int i = 0; i < 2; i++) {
        weir_mailbox *mailbox = weir_loop_mailbox(env.loop);

        assert_int_equal(event_base_loop(env.base, EVLOOP_NONBLOCK), 0);
        post(mailbox, "a");
        weir_mailbox_release(mailbox);
        assert_int_equal(event_base_dispatch(env.base), 1);
    }
    assert_string_equal(history, "aa");
}

static void reset_it(weir_stream *stream, void *unused)
{
    (void)unused;
    weir_stream_reset(stream, -EIO);
    assert_null(weir_stream_mailbox(stream));
    assert_int_equal(errno, EPIPE);
    assert_int_equal(weir_stream_move(stream, far_mailbox, NULL), -EPIPE);
}

static void destroy_it(weir_stream *stream, void *recorder)
{
    weir_stream_destroy(stream);
    ((struct recorder *)recorder)->stream = NULL;
}

TEST(mail_has_the_stream_only_until_it_ends)
{
    weir_stream_fn *const endings[] = {reset_it, destroy_it};

    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        struct recorder recorder = {0};

        recorder_open(&recorder);
        weir_mailbox *mailbox = weir_stream_mailbox(recorder.stream);

        post(mailbox, "a");
        assert_int_equal(weir_mailbox_post(mailbox, endings[i], &recorder), 0);
        post(mailbox, "b");
        run_both();
        post(mailbox, "c");
        weir_mailbox_release(mailbox);
        run_both();
        recorder_finish(&recorder);
    }
    assert_string_equal(history, "AbcAbc");
}

static void open_late(weir_stream *stream, void *recorder)
{
    int fds[2];

    assert_null(stream);
    assert_null(weir_loop_mailbox(far_loop));
    assert_int_equal(errno, EPIPE);
    local_pair(fds);
    recorder_attach(recorder, far_loop, plain_transport(fds[0], false));
    close(fds[1]);
}

TEST(destroying_a_loop_delivers_its_mail_and_refuses_more)
{
    struct recorder late = {0};

    post(far_mailbox, "a");
    assert_int_equal(weir_mailbox_post(far_mailbox, open_late, &late), 0);
    destroy_far_loop();
    assert_int_equal(late.error, -ECANCELED);
    assert_int_equal(weir_mailbox_post(far_mailbox, note, "b"), -EPIPE);
    assert_string_equal(history, "a");
}

TEST(what_is_refused_for_lack_of_resources_changes_nothing)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    for (unsigned successes = 0; successes < 2; successes++) {
        fault_arm(successes);
        assert_int_equal(weir_stream_move(recorder.stream, far_mailbox, NULL), -ENOMEM);
    }
    system_fail(CALL_SET_UP, 0, 1, EMFILE);
    assert_null(weir_stream_mailbox(recorder.stream));
    assert_int_equal(errno, EMFILE);
    system_fail(CALL_WATCH, 0, 1, ENOMEM);
    assert_null(weir_loop_mailbox(env.loop));
    fault_arm(0);
    assert_int_equal(weir_mailbox_post(far_mailbox, note, "a"), -ENOMEM);
    peer_flood(&recorder.peer, 10);
    run_both();
    assert_int_equal(recorder.received, 10);
    assert_string_equal(history, "");
    recorder_finish(&recorder);
}

TEST(a_stream_moves_with_its_unread_and_unsent_bytes)
{
    struct recorder recorder = {.input_use = KEEPS};

    recorder_open(&recorder);
    peer_flood(&recorder.peer, 1000);
    for (int i = 0; i < 4; i++)
        recorder_write(&recorder, PATTERN_SPAN);
    run_both();
    assert_true(weir_stream_queued(recorder.stream) > 0);
    recorder.input_use = CONSUMES;
    move_far(recorder.stream, NULL);
    assert_int_equal(loop_stats().streams, 0);
    system_run(far_base);
    assert_string_equal(history, "");

    assert_int_equal(event_base_dispatch(env.base), 1);
    do
        system_run(far_base);
    while (peer_receive(&recorder.peer));
    assert_string_equal(history, "@");
    assert_int_equal(far_streams(), 1);
    assert_int_equal(recorder.peer.received, 4 * PATTERN_SPAN);
    assert_int_equal(recorder.received, 1000);
    assert_int_equal(recorder.opens, 1);
    recorder_finish(&recorder);
}

static void move_after_callback(struct recorder *recorder)
{
    recorder->after_callback = NULL;
    move_far(recorder->stream, NULL);
}

TEST(a_stream_that_moves_in_its_own_callback_gets_no_other_on_this_loop)
{
    struct recorder recorder = {.input_use = ECHOES};

    recorder_open(&recorder);
    recorder.after_callback = move_after_callback;
    peer_send(&recorder.peer, 100);
    shutdown(recorder.peer.fd, SHUT_WR);
    run_until_quiet();
    assert_int_equal(recorder.reads, 1);
    assert_int_equal(recorder.drains + recorder.eofs + recorder.closes, 0);
    system_run(far_base);
    peer_receive(&recorder.peer);
    assert_int_equal(recorder.peer.received, 100);
    assert_int_equal(recorder.closes, 1);
    assert_int_equal(recorder.error, 0);
    recorder_finish(&recorder);
}

TEST(mail_follows_a_stream_and_keeps_its_order)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    weir_mailbox *mailbox = weir_stream_mailbox(recorder.stream);

    post(mailbox, "a");
    assert_int_equal(weir_mailbox_post(mailbox, move_far, NULL), 0);
    post(mailbox, "b");
    run_until_quiet();
    post(mailbox, "c");
    run_until_quiet();
    assert_string_equal(history, "A");
    system_run(far_base);
    assert_string_equal(history, "A@BC");

    /* To the loop that it is on, with mail listed there already. */
    post(mailbox, "d");
    assert_int_equal(weir_stream_move(recorder.stream, mailbox, note_arrival), 0);
    run_both();
    assert_string_equal(history, "A@BC@D");
    weir_mailbox_release(mailbox);
    recorder_finish(&recorder);
}

TEST(a_timeout_and_a_pause_go_with_a_stream)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    weir_stream_pause(recorder.stream);
    weir_stream_set_timeout(recorder.stream, WEIR_TIMEOUT_DEADLINE, 1000);
    peer_flood(&recorder.peer, 10);
    advance_clock(600);
    move_far(recorder.stream, NULL);
    run_both();
    system_advance(far_base, 390);
    assert_int_equal(recorder.timeouts[WEIR_TIMEOUT_DEADLINE], 0);
    system_advance(far_base, 20);
    assert_int_equal(recorder.timeouts[WEIR_TIMEOUT_DEADLINE], 1);
    assert_int_equal(recorder.received, 0);
    recorder_finish(&recorder);
}

TEST(a_stream_that_waits_for_memory_tries_again_on_the_other_loop)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    weir_stream_wait_for_memory(recorder.stream);
    move_far(recorder.stream, NULL);
    assert_int_equal(loop_stats().waiting_streams, 0);
    peer_send(&recorder.peer, 10);
    run_both();
    assert_int_equal(recorder.received, 10);
    assert_int_equal(recorder.drains, 1);
    recorder_finish(&recorder);
}

TEST(a_stream_ends_once_wherever_its_move_is_cut_short)
{
    for (int stage = 0; stage < 3; stage++) {
        struct recorder recorder = {0};

        recorder_open(&recorder);
        weir_mailbox *mailbox = weir_stream_mailbox(recorder.stream);

        recorder_write(&recorder, 10);
        move_far(recorder.stream, NULL);
        post(mailbox, "a");
        weir_mailbox_release(mailbox);
        if (stage > 0)
            run_until_quiet();
        if (stage == 2) {
            fault_arm(0); /* The other loop's first alarm. */
            system_run(far_base);
        }
        destroy_far_loop();
        run_until_quiet();
        assert_int_equal(recorder.closes, 1);
        assert_int_equal(recorder.error, stage == 2 ? -ENOMEM : -ECANCELED);
        assert_string_equal(history, stage == 1 ? "@A" : "a");
        recorder_finish(&recorder);
        two_loops_teardown(NULL);
        two_loops_setup(NULL);
    }
}

TEST(a_stream_outlives_the_loop_that_it_is_leaving)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    recorder_write(&recorder, 10);
    move_far(recorder.stream, NULL);
    weir_loop_destroy(env.loop);
    env.loop = weir_loop_create(env.base, env.pool);
    run_both();
    assert_int_equal(peer_receive(&recorder.peer), 10);
    assert_int_equal(recorder.closes, 0);
    recorder_finish(&recorder);
}

TEST(a_move_is_refused_across_pools_from_a_relay_and_to_a_destroyed_loop)
{
    struct recorder one = {0}, another = {0};
    weir_pool *pool = fixture_pool(NULL);
    weir_loop *loop = weir_loop_create(far_base, pool);
    weir_mailbox *foreign = weir_loop_mailbox(loop);

    recorder_open(&one);
    recorder_open(&another);
    assert_int_equal(weir_stream_move(one.stream, foreign, NULL), -EINVAL);
    destroy_far_loop();
    assert_int_equal(weir_stream_move(one.stream, far_mailbox, NULL), -EPIPE);
    weir_relay *relay = weir_relay_create(one.stream, another.stream, NULL, NULL);

    assert_int_equal(weir_stream_move(one.stream, far_mailbox, NULL), -EINVAL);
    weir_relay_destroy(relay);
    close(one.peer.fd);
    close(another.peer.fd);
    weir_mailbox_release(foreign);
    weir_loop_destroy(loop);
    fixture_finish(pool);
}

static void count_delivery(weir_stream *none, void *count)
{
    (void)none;
    ++*(unsigned *)count;
}

static void note_readable(evutil_socket_t fd, short events, void *is_readable)
{
    (void)fd, (void)events;
    *(bool *)is_readable = true;
}

/* Runs the child's copy of the loop until `end` is readable, and tells it how often that woke. */
static void run_in_child(struct event_base *base, int end)
{
    unsigned wakes = 0;
    bool is_over = false;

    event_reinit(base);
    event_base_once(base, end, EV_READ, note_readable, &is_over, NULL);
    (void)!write(end, "", 1);
    for (; !is_over; wakes++)
        event_base_loop(base, EVLOOP_ONCE);
    (void)!write(end, &wakes, sizeof wakes);
    _exit(0);
}

TEST(a_forked_child_takes_none_of_its_parents_wake_ups)
{
    for (unsigned polls = 0; polls < 2; polls++) {
        struct event_config *config = event_config_new();
        unsigned delivered = 0, wakes;
        int ends[2];

        event_config_avoid_method(config, polls ? "epoll" : "poll");
        struct event_base *base = event_base_new_with_config(config);
        weir_loop *loop = weir_loop_create(base, env.pool);
        weir_mailbox *mailbox = weir_loop_mailbox(loop);

        assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
        const pid_t child = fork();

        assert_true(child >= 0);
        if (child == 0)
            run_in_child(base, ends[1]);
        assert_int_equal(read(ends[0], &wakes, 1), 1);
        for (int i = 0; i < 300; i++) {
            assert_int_equal(weir_mailbox_post(mailbox, count_delivery, &delivered), 0);
            usleep(200);
            event_base_loop(base, EVLOOP_NONBLOCK);
        }
        assert_int_equal(write(ends[0], "", 1), 1);
        assert_int_equal(read(ends[0], &wakes, sizeof wakes), sizeof wakes);
        assert_int_equal(waitpid(child, NULL, 0), child);
        assert_int_equal(delivered, 300);
        assert_in_range(wakes, 1, 2); /* Once to look for mail of its own, and once to leave. */
        close(ends[0]);
        close(ends[1]);
        weir_mailbox_release(mailbox);
        weir_loop_destroy(loop);
        event_base_free(base);
        event_config_free(config);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        MAIL_TEST(mail_comes_in_order_and_what_it_posts_waits_for_a_poll),
        MAIL_TEST(a_base_without_edges_gets_its_mail_and_does_not_spin),
        MAIL_TEST(a_base_runs_until_its_mailboxes_are_released_and_empty),
        MAIL_TEST(mail_has_the_stream_only_until_it_ends),
        MAIL_TEST(destroying_a_loop_delivers_its_mail_and_refuses_more),
        MAIL_TEST(what_is_refused_for_lack_of_resources_changes_nothing),
        MAIL_TEST(a_stream_moves_with_its_unread_and_unsent_bytes),
        MAIL_TEST(a_stream_that_moves_in_its_own_callback_gets_no_other_on_this_loop),
        MAIL_TEST(mail_follows_a_stream_and_keeps_its_order),
        MAIL_TEST(a_timeout_and_a_pause_go_with_a_stream),
        MAIL_TEST(a_stream_that_waits_for_memory_tries_again_on_the_other_loop),
        MAIL_TEST(a_stream_ends_once_wherever_its_move_is_cut_short),
        MAIL_TEST(a_stream_outlives_the_loop_that_it_is_leaving),
        MAIL_TEST(a_move_is_refused_across_pools_from_a_relay_and_to_a_destroyed_loop),
        MAIL_TEST(a_forked_child_takes_none_of_its_parents_wake_ups),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
