/* The background thread, and callbacks that are destroyed while they are being called. */
#include <signal.h>
#include <unistd.h>

#include "debug/tools.h"
#include "faults.h"
#include "pool/state/registry.h"
#include "thread_fixture.h"

static void cache_some(weir_pool *pool)
{
    take_and_release(pool, 4 * KIB, 32);
}

static void the_thread_runs_only_when_asked_and_until_destroy(void **state)
{
    cache_some(*state);
    assert_int_equal(count_background_threads(), 0);
    weir_pool *pool = pool_from_options("background_thread=on");

    AWAIT(count_background_threads() == 1);
    fixture_finish(pool);
    AWAIT(count_background_threads() == 0);
}

static void it_decays_a_sleeping_threads_cache_after_each_idle_spell(void **state)
{
    weir_pool *pool = pool_from_options("background_thread=on,decay_ms=8");

    (void)state;
    for (size_t spell = 0; spell < 3; spell++) {
        struct sleeper sleeper;

        sleeper_start(&sleeper, pool, cache_some);
        AWAIT(stats_of_pool(pool).held_bytes == 0 && pool_is(pool, POOL_ASLEEP));
        assert_int_equal(fixture_stats(pool).threads, 1);
        sleeper_end(&sleeper);
    }
    fixture_finish(pool);
}

/* If the thread didn't block it, this signal would end the process. */
static void it_takes_none_of_the_programs_signals(void **state)
{
    weir_pool *pool = pool_from_options("background_thread=on");
    sigset_t wanted, before;
    int received;

    (void)state;
    AWAIT(count_background_threads() == 1);
    sigemptyset(&wanted);
    sigaddset(&wanted, SIGUSR1);
    pthread_sigmask(SIG_BLOCK, &wanted, &before);
    assert_false(sigismember(&before, SIGUSR1));
    kill(getpid(), SIGUSR1);
    assert_int_equal(sigwait(&wanted, &received), 0);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    fixture_finish(pool);
}

static void creation_fails_cleanly_at_each_allocation(void **state)
{
    weir_config config = WEIR_CONFIG_INIT;
    weir_pool *pool = NULL;

    (void)state;
    config.background_thread = true;
    for (unsigned successes = 0; !pool; successes++) {
        fault_arm(successes);
        pool = weir_pool_create(&config);
        assert_true(fault_disarm() == !pool);
        assert_true(pool || (errno == ENOMEM && list_empty(&weir__registry)));
    }
    fixture_finish(pool);
}

static void creation_fails_with_eagain_if_no_thread_can_start(void **state)
{
    weir_config config = WEIR_CONFIG_INIT;
    pthread_attr_t usual, impossible;

    (void)state;
    if (weir__under_asan() || weir__under_tsan() || weir__under_valgrind())
        skip(); /* They have their own ideas of a thread's stack. */
#ifndef __GLIBC__
    skip(); /* musl cuts the default stack down to a size that it can give. */
#endif
    config.background_thread = true;
    pthread_getattr_default_np(&usual);
    pthread_attr_init(&impossible);
    pthread_attr_setstacksize(&impossible, SIZE_MAX / 4 * 3);
    assert_int_equal(pthread_setattr_default_np(&impossible), 0);
    const weir_pool *pool = weir_pool_create(&config);
    const int error = errno;

    pthread_setattr_default_np(&usual);
    assert_null(pool);
    assert_int_equal(error, EAGAIN);
    assert_true(list_empty(&weir__registry));
}

/* An observer of the pool and one of pressure; each test uses one. */
struct listening {
    weir_observer *observer;
    weir_pressure_observer *pressure_observer;
    void (*act)(struct listening *listening);
    atomic_uint entered, left;
};

static void hear(struct listening *listening)
{
    listening->entered++;
    listening->act(listening);
    listening->left++;
}

static void on_event(weir_pool *pool, weir_pool_event event, size_t bytes, void *context)
{
    (void)pool, (void)bytes;
    if (event == WEIR_POOL_TRIM)
        hear(context);
}

static void on_pressure(weir_pressure level, void *context)
{
    (void)level;
    hear(context);
}

static void start_listening(struct listening *listening, weir_pool *pool, bool of_pressure)
{
    if (of_pressure)
        listening->pressure_observer = weir_pressure_observer_create(on_pressure, listening);
    else
        listening->observer = weir_observer_create(pool, on_event, listening);
    REQUIRE(listening->pressure_observer || listening->observer);
}

static void stop_listening(struct listening *listening)
{
    weir_observer_destroy(listening->observer);
    weir_pressure_observer_destroy(listening->pressure_observer);
}

/* Calls the observers of pressure, and through its trim those of the pool. */
static void *raise_pressure(void *unused)
{
    REQUIRE(weir_pressure_notify(WEIR_PRESSURE_CRITICAL) == 0);
    return unused;
}

static void linger(struct listening *listening)
{
    (void)listening;
    weir__sleep_us(30000);
}

static void destroy_waits_for_calls_on_other_threads(void **state)
{
    for (int of_pressure = 0; of_pressure < 2; of_pressure++) {
        struct listening listening = {.act = linger};

        start_listening(&listening, *state, of_pressure);
        const pthread_t first = spawn_thread(raise_pressure, NULL);
        const pthread_t second = spawn_thread(raise_pressure, NULL);

        AWAIT(listening.entered == 2);
        stop_listening(&listening);
        const unsigned left = listening.left;

        join_thread(first);
        join_thread(second);
        assert_int_equal(left, 2);
    }
}

static void a_callback_may_destroy_itself(void **state)
{
    for (int of_pressure = 0; of_pressure < 2; of_pressure++) {
        struct listening once[2] = {{.act = stop_listening}, {.act = stop_listening}};

        start_listening(&once[0], *state, of_pressure);
        start_listening(&once[1], *state, of_pressure);
        raise_pressure(NULL);
        raise_pressure(NULL);
        assert_int_equal(once[0].left, 1);
        assert_int_equal(once[1].left, 1);
    }
}

static void stop_both(struct listening *pair)
{
    stop_listening(&pair[1]);
    stop_listening(&pair[0]);
}

static void a_callback_may_destroy_the_next_in_line(void **state)
{
    for (int of_pressure = 0; of_pressure < 2; of_pressure++) {
        struct listening pair[2] = {{.act = stop_both}, {.act = linger}};

        start_listening(&pair[0], *state, of_pressure);
        start_listening(&pair[1], *state, of_pressure);
        raise_pressure(NULL);
        assert_int_equal(pair[0].left, 1);
        assert_int_equal(pair[1].entered, 0);
    }
}

static void *raise_pressure_until(void *context)
{
    const atomic_bool *done = context;

    while (!*done) {
        raise_pressure(NULL);
        nap_briefly();
    }
    return NULL;
}

static void nap(struct listening *listening)
{
    (void)listening;
    nap_briefly();
}

/* The observer is destroyed after its pool, and the pool while it may be being trimmed. */
static void pools_and_callbacks_come_and_go_during_events(void **state)
{
    atomic_bool done = false;
    const pthread_t raiser = spawn_thread(raise_pressure_until, &done);

    (void)state;
    for (size_t round = 0; round < fixture_rounds(100); round++) {
        weir_pool *pool = fixture_pool(NULL);
        struct listening listening = {.act = nap};

        start_listening(&listening, pool, round % 2);
        cache_some(pool);
        AWAIT(listening.entered > 0);
        weir_pool_destroy(pool);
        stop_listening(&listening);
        REQUIRE(listening.entered == listening.left);
    }
    done = true;
    join_thread(raiser);
    assert_true(list_empty(&weir__registry));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        POOL_TEST(the_thread_runs_only_when_asked_and_until_destroy),
        cmocka_unit_test(it_decays_a_sleeping_threads_cache_after_each_idle_spell),
        cmocka_unit_test(it_takes_none_of_the_programs_signals),
        cmocka_unit_test(creation_fails_cleanly_at_each_allocation),
        cmocka_unit_test(creation_fails_with_eagain_if_no_thread_can_start),
        POOL_TEST(destroy_waits_for_calls_on_other_threads),
        POOL_TEST(a_callback_may_destroy_itself),
        POOL_TEST(a_callback_may_destroy_the_next_in_line),
        cmocka_unit_test(pools_and_callbacks_come_and_go_during_events),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
