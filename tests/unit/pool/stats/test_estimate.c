/* Live bytes and headroom, which count the thread caches a few at a time. */
#include "../thread_fixture.h"
#include "pool/state/pool_state.h"

enum {
    SLEEPERS = 12,
    EACH = 16 /* Buffers that a sleeper takes and releases. */
};

static uint64_t now_ms = 1000000;

static uint64_t test_clock(void)
{
    return now_ms;
}

static weir_pool *pool_with_test_clock(const char *options)
{
    weir_pool *pool = pool_from_options(options);

    pool->decay.now_ms = test_clock;
    return pool;
}

static void fill_cache(weir_pool *pool)
{
    for (int i = 0; i < 20; i++)
        take_and_release(pool, 16 * KIB, EACH);
}

static void live_bytes_follow_every_allocation_and_release(void **state)
{
    static const char *const options[] = {"chunk_size=256K", "caches=off", "leaks=all",
                                          "mode=unpooled", "soft_cap=256K"};
    weir_buf *bufs[600];
    uint64_t seed = 1;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        weir_pool *pool = pool_from_options(options[i]);
        void *block = weir_raw_alloc(pool, 1000);
        size_t live = 0;

        for (size_t j = 0; j < COUNT_OF(bufs); j++) {
            bufs[j] = weir_buf_alloc(pool, random_buffer_size(&seed, 512 * KIB));
            live += weir_buf_capacity(bufs[j]);
            assert_int_equal(weir_pool_live_bytes(pool), live);
        }
        assert_int_equal(stats_of_pool(pool).live_bytes, live);
        for (size_t j = 0; j < COUNT_OF(bufs); j++) {
            live -= weir_buf_capacity(bufs[j]);
            weir_buf_release(bufs[j]);
            assert_int_equal(weir_pool_live_bytes(pool), live);
        }
        weir_raw_free(block);
        fixture_finish(pool);
    }
}

static void old_counts_of_other_threads_are_all_renewed_by_one_call(void **state)
{
    weir_pool *pool = pool_with_test_clock("decay_ms=never");
    struct sleeper sleepers[SLEEPERS];

    (void)state;
    for (size_t i = 0; i < SLEEPERS; i++)
        sleeper_start(&sleepers[i], pool, fill_cache);
    assert_true(stats_of_pool(pool).cached_bytes >= SLEEPERS * EACH * 16 * KIB);
    assert_int_equal(weir_pool_live_bytes(pool), 0);
    for (size_t i = 0; i < SLEEPERS; i++)
        sleeper_end(&sleepers[i]);
    fixture_finish(pool);
}

/* A count that outlived its buffers would hide as many live bytes. */
static void a_cache_that_is_emptied_or_ends_leaves_the_totals_at_once(void **state)
{
    weir_pool *pool = pool_with_test_clock("decay_ms=never");
    weir_buf *live = weir_buf_alloc(pool, 8 * MIB);
    struct sleeper sleepers[SLEEPERS];

    (void)state;
    for (size_t i = 0; i < SLEEPERS; i++)
        sleeper_start(&sleepers[i], pool, fill_cache);
    assert_int_equal(weir_pool_live_bytes(pool), 8 * MIB);
    for (size_t i = 0; i < SLEEPERS; i++) {
        if (i == SLEEPERS / 2)
            weir_pool_trim(pool, 0);
        assert_int_equal(weir_pool_live_bytes(pool), 8 * MIB);
        sleeper_end(&sleepers[i]);
    }
    weir_buf_release(live);
    fixture_finish(pool);
}

static weir_buf *handed_over[EACH];
static sem_t go, done;

static void *release_when_told(void *pool)
{
    fill_cache(pool);
    REQUIRE(weir_buf_alloc_many(pool, 16 * KIB, handed_over, EACH) == 0);
    sem_post(&done);
    sem_wait(&go);
    weir_buf_release_many(handed_over, EACH);
    sem_post(&done);
    sem_wait(&go);
    return NULL;
}

static void what_another_thread_caches_shows_as_headroom_within_10_ms(void **state)
{
    weir_pool *pool = pool_with_test_clock("hard_cap=64M,decay_ms=never");
    weir_buf *live = weir_buf_alloc(pool, 52 * MIB);
    struct sleeper sleepers[SLEEPERS];

    (void)state;
    sem_init(&go, 0, 0);
    sem_init(&done, 0, 0);
    for (size_t i = 0; i < SLEEPERS; i++)
        sleeper_start(&sleepers[i], pool, fill_cache);
    const pthread_t thread = spawn_thread(release_when_told, pool);

    sem_wait(&done);
    const size_t before = weir_pool_headroom(pool);

    sem_post(&go);
    sem_wait(&done);
    now_ms += 10;
    assert_int_equal(weir_pool_headroom(pool), before + EACH * 16 * KIB);
    sem_post(&go);
    join_thread(thread);
    for (size_t i = 0; i < SLEEPERS; i++)
        sleeper_end(&sleepers[i]);
    weir_buf_release(live);
    fixture_finish(pool);
}

static void asking_while_threads_churn_leaves_the_totals_right(void **state)
{
    weir_pool *pool = pool_from_options("hard_cap=64M");
    struct churn churn;

    (void)state;
    churn_start(&churn, pool, 64 * KIB);
    for (int i = 0; i < 2000; i++)
        assert_in_range(weir_pool_live_bytes(pool), 0, 64 * MIB);
    churn_stop(&churn);
    weir_buf *live = weir_buf_alloc(pool, MIB);

    assert_int_equal(weir_pool_live_bytes(pool), MIB);
    weir_buf_release(live);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(live_bytes_follow_every_allocation_and_release),
        cmocka_unit_test(old_counts_of_other_threads_are_all_renewed_by_one_call),
        cmocka_unit_test(a_cache_that_is_emptied_or_ends_leaves_the_totals_at_once),
        cmocka_unit_test(what_another_thread_caches_shows_as_headroom_within_10_ms),
        cmocka_unit_test(asking_while_threads_churn_leaves_the_totals_right),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
