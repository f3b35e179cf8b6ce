/* Emptying other threads' caches with membarrier, without it, and when it stops working. */
#include <linux/membarrier.h>
#include <sys/syscall.h>

#include "../thread_fixture.h"
#include "os/barrier.h"
#include "pool/cache/cache.h"

static atomic_bool forbidden, stalled;
static atomic_uint barriers;

long __real_syscall(long number, ...);

/* The library makes no other call through syscall. */
long __wrap_syscall(long number, int command, int flags, int cpu)
{
    REQUIRE(number == SYS_membarrier);
    barriers += command == MEMBARRIER_CMD_PRIVATE_EXPEDITED;
    AWAIT(!stalled);
    if (!forbidden)
        return __real_syscall(number, command, flags, cpu);
    errno = ENOSYS;
    return -1;
}

static bool fast_path_opens(weir_pool *pool)
{
    take_and_release(pool, KIB, 1);
    return cache_fast_path_is_open((const struct cache *)weir_cache_v1);
}

/* Skips the test under a tool or a kernel that keeps the fast path shut anyway. */
static weir_pool *lock_free_pool(void)
{
    forbidden = false;
    weir_pool *pool = fixture_pool(NULL);

    if (!pool->lock_free || !weir__barrier_works()) {
        fixture_finish(pool);
        skip();
    }
    assert_true(fast_path_opens(pool));
    return pool;
}

static void trim_often(weir_pool *pool)
{
    for (size_t trims = fixture_rounds(40); trims--;) {
        weir_pool_trim(pool, 0);
        nap_briefly();
    }
}

static void take_one(weir_pool *pool)
{
    take_and_release(pool, KIB, 1);
}

/* This must be the process's first pool. */
static void with_no_membarrier_caches_work_under_their_locks(void **state)
{
    struct churn churn;

    (void)state;
    forbidden = true;
    weir_pool *pool = fixture_pool(NULL);

    assert_false(fast_path_opens(pool));
    assert_false(fast_path_opens(pool));
    assert_int_equal(fixture_stats(pool).cache_hits, 1);
    churn_start(&churn, pool, KIB);
    trim_often(pool);
    churn_stop(&churn);
    assert_int_equal(barriers, 0);
    fixture_finish(pool);
}

static void a_trim_issues_one_barrier_and_only_for_other_threads(void **state)
{
    weir_pool *pool = lock_free_pool();
    struct sleeper sleepers[2];

    (void)state;
    barriers = 0;
    weir_pool_trim(pool, 0);
    assert_int_equal(barriers, 0);
    for (size_t i = 0; i < 2; i++)
        sleeper_start(&sleepers[i], pool, take_one);
    weir_pool_trim(pool, 0);
    weir_pool_trim(pool, 0);
    assert_int_equal(barriers, 1);
    for (size_t i = 0; i < 2; i++)
        sleeper_end(&sleepers[i]);
    fixture_finish(pool);
}

static void *trim(void *pool)
{
    weir_pool_trim(pool, 0);
    return NULL;
}

static void a_trim_waits_for_an_owner_inside_the_fast_path(void **state)
{
    weir_pool *pool = lock_free_pool();
    struct cache *cache = (struct cache *)weir_cache_v1;

    (void)state;
    barriers = 0;
    assert_ptr_equal(weir_cache_enter(&cache->fast), pool);
    const pthread_t trimmer = spawn_thread(trim, pool);

    AWAIT(barriers == 1);
    weir__sleep_us(50000);
    const size_t length = cache_bin_length(cache, class_for_size(&pool->core.table, KIB));

    weir_cache_leave(&cache->fast);
    join_thread(trimmer);
    assert_int_equal(length, 1);
    assert_int_equal(fixture_stats(pool).held_bytes, 0);
    fixture_finish(pool);
}

static void an_owner_stays_off_the_fast_path_until_the_trim_has_visited(void **state)
{
    weir_pool *pool = lock_free_pool();

    (void)state;
    barriers = 0;
    stalled = true;
    const pthread_t trimmer = spawn_thread(trim, pool);

    AWAIT(barriers == 1);
    const bool opened = fast_path_opens(pool);

    stalled = false;
    join_thread(trimmer);
    assert_false(opened);
    assert_true(fast_path_opens(pool));
    fixture_finish(pool);
}

static void when_membarrier_fails_later_caches_go_over_to_their_locks(void **state)
{
    weir_pool *pool = lock_free_pool();
    struct churn churn;

    (void)state;
    churn_start(&churn, pool, KIB);
    forbidden = true;
    barriers = 0;
    trim_often(pool);
    churn_stop(&churn);
    assert_int_equal(barriers, 1);
    assert_false(fast_path_opens(pool));
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_no_membarrier_caches_work_under_their_locks),
        cmocka_unit_test(a_trim_issues_one_barrier_and_only_for_other_threads),
        cmocka_unit_test(a_trim_waits_for_an_owner_inside_the_fast_path),
        cmocka_unit_test(an_owner_stays_off_the_fast_path_until_the_trim_has_visited),
        cmocka_unit_test(when_membarrier_fails_later_caches_go_over_to_their_locks),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
