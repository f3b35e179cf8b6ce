/* A pool's upkeep on an event_base. */
#include <pthread.h>

#include "stream_fixture.h"

static void *spike(void *unused)
{
    weir_buf *bufs[128];

    if (weir_buf_alloc_many(env.pool, 64 * KIB, bufs, 128) == 0)
        weir_buf_release_many(bufs, 128);
    return unused;
}

static void assert_decays(void)
{
    advance_clock(500);
    assert_true(fixture_stats(env.pool).held_bytes >= 4 * MIB);
    advance_clock(4500);
    assert_true(fixture_stats(env.pool).held_bytes < MIB);
}

TEST(free_memory_goes_back_whichever_thread_freed_it)
{
    pthread_t thread;

    spike(NULL);

    weir_maintainer *maintainer = weir_maintainer_create(env.base, env.pool);

    assert_decays();
    advance_clock(10000);
    system_count(CALL_TIMER);
    assert_int_equal(pthread_create(&thread, NULL, spike, NULL), 0);
    pthread_join(thread, NULL);
    run_until_quiet();
    assert_true(system_count(CALL_TIMER) > 0);
    assert_decays();
    weir_maintainer_destroy(maintainer);
    assert_int_equal(event_base_dispatch(env.base), 1);
}

TEST(decay_survives_a_timer_that_could_not_be_set)
{
    weir_maintainer *maintainer = weir_maintainer_create(env.base, env.pool);

    spike(NULL);
    system_fail(CALL_TIMER, 0, 1, ENOMEM);
    assert_decays();
    assert_true(system_recover());
    weir_maintainer_destroy(maintainer);
}

TEST(a_failure_at_any_step_leaves_nothing)
{
    assert_true(!weir_maintainer_create(NULL, env.pool) && errno == EINVAL);
    system_fail(CALL_SET_UP, 0, 1, EMFILE);
    assert_true(!weir_maintainer_create(env.base, env.pool) && errno == EMFILE);
    for (unsigned n = 0; n < 2; n++) {
        fault_arm(n);
        assert_true(!weir_maintainer_create(env.base, env.pool) && errno == ENOMEM);
        assert_true(fault_disarm());
        system_fail(CALL_WATCH | CALL_TIMER, n, 1, ENOMEM);
        assert_true(!weir_maintainer_create(env.base, env.pool) && errno == ENOMEM);
    }
    assert_int_equal(event_base_dispatch(env.base), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(free_memory_goes_back_whichever_thread_freed_it),
        STREAM_TEST(decay_survives_a_timer_that_could_not_be_set),
        STREAM_TEST(a_failure_at_any_step_leaves_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
