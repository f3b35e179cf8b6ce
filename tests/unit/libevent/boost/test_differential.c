/* Runs random bufferevent programs with and without the boost, and compares them.
 *
 * A program echoes what it takes from its input. Its seed picks its options, backend, watermarks,
 * appetite and pauses, and what its peer sends. Each callback checks libevent's promises as it
 * runs. After each of the peer's steps the loop runs until it is quiet, and the two runs must
 * agree.
 *
 * `test_boost_differential FIRST COUNT` runs other seeds.
 */
#include "trial.h"

#include <event2/thread.h>
#include <signal.h>
#include <stdio.h>

enum {
    STEPS = 8,
    PERIOD = 251,
    MOST_A_STEP = 100000
};

static unsigned first_seed = 1, seed_count = 150;
static uint8_t pattern[STEPS * MOST_A_STEP];

/* What a program does once it has taken a certain number of bytes. */
enum twist {
    PAUSE,               /* Until the loop is quiet. */
    PAUSE_UNTIL_WRITTEN, /* Until its write callback. */
    SET_TIMEOUTS,
    HOLD_OUTPUT, /* Disables writing until the loop is quiet. A filter would never start again. */
    SET_DESCRIPTOR, /* A duplicate, and closes the old one. */
    HAND_ON,        /* To a new bufferevent, so the program must deal with all its input. */
    TWISTS
};

struct plan {
    const char *backend;
    int options, loop_flags;
    bool filtered, rate_limited, peer_is_slow, peer_resets;
    size_t frame;    /* It takes whole frames, and its low watermark is one frame. */
    size_t appetite; /* The most frames that it takes in a callback. */
    size_t high, write_low;
    size_t twist_at;
    enum twist twist;
    size_t bursts[STEPS];
};

struct outcome {
    size_t taken, left, echoed;
    short events;
};

struct run {
    const struct plan *plan;
    weir_pool *pool; /* NULL for a plain run. */
    struct event_base *base;
    struct bufferevent *bev;
    struct ev_token_bucket_cfg *limit;
    int fd, peer;
    size_t sent, next_twist;
    unsigned long activity;
    bool resume_when_written;
    struct outcome now;
};

static size_t any_size(uint64_t *state)
{
    static const size_t bounds[] = {100, 2000, 20000, MOST_A_STEP};
    static const size_t edges[] = {960, 4096, 8192, 16384, 65536};

    return fixture_random(state, 4)
               ? 1 + fixture_random(state, bounds[fixture_random(state, 4)])
               : edges[fixture_random(state, 5)] - 1 + fixture_random(state, 3);
}

static struct plan make_plan(uint64_t state)
{
    static const char *const backends[] = {"epoll", "epoll", "changelist", "poll", "select"};
    static const int options[] = {0, 0, BEV_OPT_DEFER_CALLBACKS, BEV_OPT_THREADSAFE,
                                  BEV_OPT_THREADSAFE | BEV_OPT_DEFER_CALLBACKS |
                                      BEV_OPT_UNLOCK_CALLBACKS};
    struct plan plan;

    fixture_random(&state, 1);
    plan.backend = backends[fixture_random(&state, 5)];
    plan.options = options[fixture_random(&state, 5)];
    plan.loop_flags = EVLOOP_NONBLOCK | (fixture_random(&state, 4) ? 0 : EVLOOP_ONCE);
    plan.filtered = fixture_random(&state, 8) == 0;
    plan.rate_limited = fixture_random(&state, 8) == 0;
    plan.peer_is_slow = fixture_random(&state, 3) == 0;
    plan.peer_resets = fixture_random(&state, 3) == 0;
    plan.frame = fixture_random(&state, 2) ? 1 : 1 + any_size(&state) / 4;
    plan.appetite = fixture_random(&state, 2) ? SIZE_MAX : 1 + any_size(&state) / plan.frame;
    plan.high =
        plan.filtered || fixture_random(&state, 3) ? 0 : plan.frame + 500 + any_size(&state);
    plan.write_low = fixture_random(&state, 3) ? 0 : any_size(&state);
    plan.twist_at = 500 + any_size(&state);
    plan.twist = (enum twist)fixture_random(&state, plan.filtered               ? HOLD_OUTPUT
                                                    : plan.appetite == SIZE_MAX ? TWISTS
                                                                                : HAND_ON);
    for (size_t i = 0; i < STEPS; i++)
        plan.bursts[i] = any_size(&state);
    return plan;
}

static size_t unsent(const struct run *run)
{
    return evbuffer_get_length(bufferevent_get_output(run->bev));
}

static void open_bufferevent(struct run *run);

static void hand_on(struct run *run)
{
    struct bufferevent *old = run->bev;

    bufferevent_disable(old, EV_READ | EV_WRITE);
    bufferevent_setwatermark(old, EV_READ, 0, 0);
    open_bufferevent(run);
    evbuffer_prepend_buffer(bufferevent_get_input(run->bev), bufferevent_get_input(old));
    evbuffer_unfreeze(bufferevent_get_output(old), 1);
    bufferevent_write_buffer(run->bev, bufferevent_get_output(old));
    bufferevent_free(old);
}

static void set_descriptor(struct run *run)
{
    const int old = run->fd;

    run->fd = dup(old);
    bufferevent_setfd(run->bev, run->fd);
    close(old);
}

static void twist(struct run *run)
{
    const struct timeval hour = {.tv_sec = 3600};

    run->next_twist = run->now.taken + run->plan->twist_at;
    run->resume_when_written = run->plan->twist == PAUSE_UNTIL_WRITTEN;
    if (run->plan->twist <= PAUSE_UNTIL_WRITTEN)
        bufferevent_disable(run->bev, EV_READ);
    else if (run->plan->twist == HOLD_OUTPUT)
        bufferevent_disable(run->bev, EV_WRITE);
    else if (run->plan->twist == SET_TIMEOUTS)
        bufferevent_set_timeouts(run->bev, &hour, &hour);
    else if (run->plan->twist == SET_DESCRIPTOR)
        set_descriptor(run);
    else
        hand_on(run);
}

static void take_frames(struct bufferevent *bev, void *context)
{
    struct run *run = context;
    const struct plan *plan = run->plan;
    struct evbuffer *input = bufferevent_get_input(bev);
    const size_t length = evbuffer_get_length(input), frames = length / plan->frame;
    const size_t taken = (frames < plan->appetite ? frames : plan->appetite) * plan->frame;

    run->activity++;
    assert_int_equal(run->now.events, 0);
    /* libevent itself may call a deferred callback, or a filter's, after things have changed. */
    if (!(plan->options & BEV_OPT_DEFER_CALLBACKS) && !plan->filtered && !plan->high) {
        assert_true(bufferevent_get_enabled(bev) & EV_READ);
        assert_true(frames > 0);
    }
    assert_true(!plan->high || length <= plan->high);
    evbuffer_remove_buffer(input, bufferevent_get_output(bev), taken);
    run->now.taken += taken;
    if (run->now.taken >= run->next_twist)
        twist(run);
}

static void on_written(struct bufferevent *bev, void *context)
{
    struct run *run = context;

    run->activity++;
    if (!(run->plan->options & BEV_OPT_DEFER_CALLBACKS) && !run->plan->filtered)
        assert_true(unsent(run) <= run->plan->write_low);
    if (run->resume_when_written && !run->now.events)
        bufferevent_enable(bev, EV_READ);
    run->resume_when_written = false;
}

static void on_end(struct bufferevent *bev, short events, void *context)
{
    struct run *run = context;

    (void)bev;
    run->activity++;
    assert_int_equal(run->now.events, 0);
    run->now.events = events;
}

static void count_change(struct evbuffer *buffer, const struct evbuffer_cb_info *change, void *run)
{
    (void)buffer;
    (void)change;
    ((struct run *)run)->activity++;
}

static void open_bufferevent(struct run *run)
{
    const struct plan *plan = run->plan;
    struct bufferevent *socket = bufferevent_socket_new(run->base, run->fd, plan->options);

    if (run->pool)
        assert_int_equal(weir_bufferevent_boost(socket, run->pool), 0);
    if (plan->rate_limited)
        bufferevent_set_rate_limit(socket, run->limit);
    evbuffer_add_cb(bufferevent_get_output(socket), count_change, run);
    run->bev = plan->filtered
                   ? bufferevent_filter_new(socket, NULL, NULL, BEV_OPT_CLOSE_ON_FREE, NULL, NULL)
                   : socket;
    bufferevent_setcb(run->bev, take_frames, on_written, on_end, run);
    bufferevent_setwatermark(run->bev, EV_READ, plan->frame, plan->high);
    bufferevent_setwatermark(run->bev, EV_WRITE, plan->write_low, 0);
    bufferevent_enable(run->bev, EV_READ | EV_WRITE);
}

static struct event_base *make_base(const char *backend)
{
    struct event_config *config = event_config_new();

    if (strcmp(backend, "changelist") == 0)
        event_config_set_flag(config, EVENT_BASE_FLAG_EPOLL_USE_CHANGELIST);
    if (strcmp(backend, "poll") == 0 || strcmp(backend, "select") == 0)
        event_config_avoid_method(config, "epoll");
    if (strcmp(backend, "select") == 0)
        event_config_avoid_method(config, "poll");

    struct event_base *base = event_base_new_with_config(config);

    event_config_free(config);
    return base;
}

static void receive_echo(struct run *run)
{
    static uint8_t bytes[MOST_A_STEP];

    for (ssize_t count; (count = recv(run->peer, bytes, sizeof bytes, 0)) > 0;) {
        assert_true(memcmp(bytes, pattern + run->now.echoed, (size_t)count) == 0);
        run->now.echoed += (size_t)count;
        run->activity++;
    }
}

/* A turn may read, or pass before EOF, without calling back, so it takes many quiet ones. */
static void run_until_quiet(struct run *run, bool peer_reads)
{
    const int turns = run->plan->loop_flags & EVLOOP_ONCE ? 64 : 1;

    for (unsigned long before = ~run->activity; before != run->activity;) {
        before = run->activity;
        if (!run->now.events)
            bufferevent_enable(run->bev, EV_READ);
        if (unsent(run) > 0)
            bufferevent_enable(run->bev, EV_WRITE);
        for (int turn = 0; turn < turns; turn++)
            event_base_loop(run->base, run->plan->loop_flags);
        if (peer_reads)
            receive_echo(run);
    }
    run->now.left = evbuffer_get_length(bufferevent_get_input(run->bev));
}

static void step(struct run *run, size_t burst)
{
    assert_int_equal(send(run->peer, pattern + run->sent, burst, 0), burst);
    run->sent += burst;
    if (run->plan->peer_is_slow)
        run_until_quiet(run, false);
    run_until_quiet(run, true);
    assert_int_equal(run->now.echoed, run->now.taken);
}

static void end(struct run *run)
{
    if (run->plan->peer_resets) { /* A local socket does, if it is closed with bytes unread. */
        assert_int_equal(send(run->fd, "x", 1, 0), 1);
        close(run->peer);
        run->peer = -1;
    } else {
        shutdown(run->peer, SHUT_WR);
    }
    run_until_quiet(run, false);
}

static void play(const struct plan *plan, weir_pool *pool, struct outcome outcomes[STEPS + 1])
{
    const size_t plenty = (size_t)2 * STEPS * MOST_A_STEP;
    const struct timeval tick = {.tv_sec = 2000000};
    struct run run = {.plan = plan, .pool = pool, .next_twist = plan->twist_at};
    int ends[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    run.fd = ends[0];
    run.peer = ends[1];
    if (plan->peer_is_slow)
        setsockopt(run.fd, SOL_SOCKET, SO_SNDBUF, &(int){8192}, sizeof(int));
    run.base = make_base(plan->backend);
    run.limit = ev_token_bucket_cfg_new(plenty, plenty, plenty, plenty, &tick);
    open_bufferevent(&run);
    for (size_t i = 0; i < STEPS; i++) {
        step(&run, plan->bursts[i]);
        outcomes[i] = run.now;
    }
    end(&run);
    outcomes[STEPS] = run.now;

    bufferevent_free(run.bev);
    event_base_loop(run.base, EVLOOP_NONBLOCK);
    event_base_free(run.base);
    ev_token_bucket_cfg_free(run.limit);
    close(run.fd);
    close(run.peer);
}

/* The same bytes have arrived, with the same events. A program whose appetite is bounded may have
 * taken more of them, which is no harm; but never fewer. */
static bool agree(const struct plan *plan, const struct outcome *plain,
                  const struct outcome *boosted)
{
    return plain->events == boosted->events &&
           plain->taken + plain->left == boosted->taken + boosted->left &&
           (plan->appetite == SIZE_MAX ? boosted->taken == plain->taken
                                       : boosted->taken >= plain->taken);
}

static void boosted_programs_behave_as_plain_ones(void **state)
{
    weir_pool *pool = fixture_pool(NULL);

    (void)state;
    for (unsigned seed = first_seed; seed < first_seed + seed_count; seed++) {
        const struct plan plan = make_plan(seed);
        struct outcome plain[STEPS + 1], boosted[STEPS + 1];

        play(&plan, NULL, plain);
        play(&plan, pool, boosted);
        assert_int_not_equal(plain[STEPS].events, 0);
        for (size_t i = 0; i <= STEPS; i++)
            if (!agree(&plan, &plain[i], &boosted[i]))
                fail_msg(
                    "seed %u, step %zu: taken %zu and %zu, left %zu and %zu, events %#x and %#x",
                    seed, i, plain[i].taken, boosted[i].taken, plain[i].left, boosted[i].left,
                    plain[i].events, boosted[i].events);
    }
    fixture_finish(pool);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(boosted_programs_behave_as_plain_ones)};

    if (argc == 3) {
        first_seed = (unsigned)strtoul(argv[1], NULL, 10);
        seed_count = (unsigned)strtoul(argv[2], NULL, 10);
    }
    for (size_t i = 0; i < sizeof pattern; i++)
        pattern[i] = (uint8_t)(i % PERIOD);
    signal(SIGPIPE, SIG_IGN);
    evthread_use_pthreads();

    const int failures = cmocka_run_group_tests(tests, NULL, NULL);

    libevent_global_shutdown();
    return failures;
}
