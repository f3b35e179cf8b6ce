/* A thread cache, from its own thread. */
#include "../pool_fixture.h"
#include "debug/tools.h"
#include "pool/cache/bin.h"

static weir_stats cache_stats(weir_pool *pool)
{
    return part_stats(pool, WEIR_PART_THREAD_CACHE, 0);
}

static size_t in_cache(weir_pool *pool, size_t size)
{
    return cache_bin_length((struct cache *)weir_cache_v1, class_for_size(&pool->core.table, size));
}

TEST(a_released_buffer_comes_straight_back_and_is_counted)
{
    weir_pool *pool = POOL();
    weir_buf *first = take(pool, 4096);

    weir_buf_release(first);
    for (int i = 0; i < 20000; i++) {
        assert_ptr_equal(take(pool, 4000), first);
        weir_buf_release(first);
    }
    assert_int_equal(fixture_stats(pool).cache_hits, 20000);
    assert_int_equal(fixture_stats(pool).cache_misses, 1);
    fixture_finish(pool);
}

TEST(the_fast_path_is_open_unless_a_tool_is_watching)
{
    weir_pool *pool = POOL();

    churn(pool, 64, 1);
    assert_int_equal(weir_cache_v1->key == pool,
                     !weir__under_asan() && !weir__under_tsan() && !weir__under_valgrind());
    weir_pool_trim(pool, 0);
    assert_ptr_not_equal(weir_cache_v1->key, pool);
    fixture_finish(pool);
}

TEST(cached_bytes_are_not_live)
{
    weir_pool *pool = POOL();
    weir_buf *kept = take(pool, 1024);

    churn(pool, 1024, 100);
    assert_true(cache_stats(pool).cached_buffers > 0);
    assert_int_equal(fixture_stats(pool).live_bytes, 1024);
    assert_true(fixture_stats(pool).cached_bytes >= 100 * 1024);
    weir_buf_release(kept);
    fixture_finish(pool);
}

TEST(a_busy_bin_deepens_until_a_batch_fits)
{
    weir_pool *pool = POOL();

    for (int i = 0; i < 20; i++)
        churn(pool, 16 * KIB, 64);
    const uint64_t misses = cache_stats(pool).cache_misses;

    churn(pool, 16 * KIB, 64);
    assert_int_equal(cache_stats(pool).cache_misses, misses);
    fixture_finish(pool);
}

TEST(a_cache_stays_within_its_bytes_and_admits_a_new_class)
{
    weir_pool *pool = POOL(.cache_bytes = 256 * KIB);

    for (int i = 0; i < 20; i++)
        churn(pool, 8 * KIB, 100);
    assert_in_range(cache_stats(pool).cached_bytes, 128 * KIB, 256 * KIB);
    churn(pool, 128 * KIB, 1);
    assert_int_equal(in_cache(pool, 128 * KIB), 1);
    assert_in_range(cache_stats(pool).cached_bytes, 128 * KIB, 256 * KIB);
    churn(pool, 512 * KIB, 1);
    assert_int_equal(in_cache(pool, 512 * KIB), 0);
    fixture_finish(pool);
}

TEST(what_goes_unused_leaves_by_count)
{
    weir_pool *pool = POOL(.decay_ms = WEIR_DECAY_NEVER);

    for (int i = 0; i < 20; i++)
        churn(pool, 16 * KIB, 64);
    assert_true(in_cache(pool, 16 * KIB) >= 64);
    for (int i = 0; i < 12 * 8192; i++)
        weir_buf_release(take(pool, 64));
    assert_int_equal(in_cache(pool, 16 * KIB), 0);
    assert_int_equal(class_stats(pool, 64).cache_misses, 1);
    fixture_finish(pool);
}

TEST(one_thread_can_turn_its_cache_off)
{
    weir_pool *pool = POOL();

    churn(pool, 512, 10);
    assert_int_equal(weir_pool_set_thread_cache(pool, false), 0);
    churn(pool, 512, 10);
    assert_int_equal(cache_stats(pool).cached_buffers, 0);
    assert_int_equal(cache_stats(pool).capacity, 0);
    assert_int_equal(weir_pool_set_thread_cache(pool, true), 0);
    churn(pool, 512, 1);
    assert_true(cache_stats(pool).cached_buffers > 0);
    fixture_finish(pool);
}

TEST(pools_used_in_turn_keep_their_own_buffers)
{
    weir_pool *pools[] = {POOL(), POOL(.alignment = 1024)};

    for (int i = 0; i < 100; i++) {
        weir_buf *bufs[] = {take(pools[0], 100), take(pools[1], 100)};

        assert_int_equal(weir_buf_capacity(bufs[0]), 112);
        assert_int_equal(weir_buf_capacity(bufs[1]), 1024);
        weir_buf_release_many(bufs, 2);
    }
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(fixture_stats(pools[i]).cache_hits, 99);
        fixture_finish(pools[i]);
    }
}

TEST(the_fast_path_moves_to_the_pool_that_stays_in_use)
{
    weir_pool *first = POOL(), *second = POOL();

    churn(first, 64, 1);
    churn(second, 64, 1);
    for (int i = 0; i < 8192; i++)
        weir_buf_release(take(first, 64));
    assert_ptr_equal(((struct cache *)weir_cache_v1)->pool, first);
    fixture_finish(first);
    fixture_finish(second);
}

TEST(many_pools_in_turn_hit_their_caches_and_may_end_in_any_order)
{
    weir_pool *pools[] = {POOL(), POOL(), POOL(), POOL()};

    for (size_t left = COUNT_OF(pools); left > 0; left--) {
        for (size_t i = 0; i < 100 * left; i++) {
            weir_buf *buf = take(pools[i % left], 100);

            assert_ptr_equal(buf_pool(buf), pools[i % left]);
            weir_buf_release(buf);
        }
        const size_t ending = left > 1 ? left - 2 : 0;

        assert_int_equal(fixture_stats(pools[ending]).cache_misses, 1);
        fixture_finish(pools[ending]);
        pools[ending] = pools[left - 1];
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_released_buffer_comes_straight_back_and_is_counted),
        cmocka_unit_test(the_fast_path_is_open_unless_a_tool_is_watching),
        cmocka_unit_test(cached_bytes_are_not_live),
        cmocka_unit_test(a_busy_bin_deepens_until_a_batch_fits),
        cmocka_unit_test(a_cache_stays_within_its_bytes_and_admits_a_new_class),
        cmocka_unit_test(what_goes_unused_leaves_by_count),
        cmocka_unit_test(one_thread_can_turn_its_cache_off),
        cmocka_unit_test(pools_used_in_turn_keep_their_own_buffers),
        cmocka_unit_test(the_fast_path_moves_to_the_pool_that_stays_in_use),
        cmocka_unit_test(many_pools_in_turn_hit_their_caches_and_may_end_in_any_order),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
