/* Over the soft cap little is kept free, and what is kept spares the backing. */
#include "../pool_fixture.h"

enum {
    LIVE = 2000
};

static void expect_little_free(weir_pool *pool)
{
    const weir_stats stats = fixture_stats(pool);

    if (stats.held_bytes > stats.soft_cap)
        assert_in_range(stats.cached_bytes + stats.dirty_bytes, 0, stats.live_bytes / 16);
}

TEST(a_sixteenth_holds_after_every_call_and_the_cache_still_serves)
{
    weir_pool *pool = POOL(.soft_cap = MIB);
    weir_buf *bufs[LIVE] = {0};
    uint64_t seed = 1;
    const size_t rounds = LIVE + fixture_rounds(20 * LIVE);

    for (size_t i = 0; i < rounds; i++) {
        weir_buf **buf = &bufs[i < LIVE ? i : fixture_random(&seed, LIVE)];

        weir_buf_release(*buf);
        expect_little_free(pool);
        *buf = take(pool, 1 + fixture_random(&seed, (size_t)64 << fixture_random(&seed, 12)));
        expect_little_free(pool);
    }
    assert_true(fixture_stats(pool).cache_hits > (rounds - LIVE) / 4);
    for (size_t i = 0; i < LIVE; i++) {
        weir_buf_release(bufs[i]);
        expect_little_free(pool);
    }
    fixture_finish(pool);
}

static void *take_touch_and_release(void *pool)
{
    for (int i = 0; i < 1000; i++) {
        weir_buf *buf = weir_buf_alloc(pool, 16 * KIB);

        *(char *)weir_buf_data(buf) = 1;
        weir_buf_release(buf);
    }
    return NULL;
}

TEST(a_thread_whose_arena_holds_little_uses_the_pools_allowance)
{
    for (int caches_off = 0; caches_off < 2; caches_off++) {
        struct spy spy;
        pthread_t thread;

        spy_init(&spy);
        weir_pool *pool = POOL(.soft_cap = 8 * MIB, .arenas = 2, .caches_off = caches_off,
                               .custom_backing = &spy.backing);
        weir_buf *live = take(pool, 10 * MIB);

        assert_int_equal(pthread_create(&thread, NULL, take_touch_and_release, pool), 0);
        pthread_join(thread, NULL);
        assert_int_equal(spy.maps, 2);
        assert_int_equal(spy.purges + spy.unmaps, 0);
        weir_buf_release(live);
        fixture_finish(pool);
    }
}

TEST(with_no_allowance_an_arena_keeps_its_chunk_until_decay)
{
    struct spy spy;

    spy_init(&spy);
    weir_pool *pool = POOL(.soft_cap = 1, .custom_backing = &spy.backing);

    stop_clock(pool);
    take_touch_and_release(pool);
    assert_int_equal(held(pool), 0);
    assert_int_equal(spy.maps, 1);
    assert_int_equal(advance(pool, 0), -EAGAIN);
    assert_int_equal(spy.unmaps, 1);
    fixture_finish(pool);
}

static void *replace_at_random(void *pool)
{
    static _Atomic uint64_t threads_started;
    weir_buf *bufs[64] = {0};
    uint64_t seed = ++threads_started;

    for (size_t i = 0; i < fixture_rounds(40000); i++) {
        weir_buf **buf = &bufs[fixture_random(&seed, COUNT_OF(bufs))];

        weir_buf_release(*buf);
        *buf = weir_buf_alloc(pool, 1 + fixture_random(&seed, (size_t)64 << i % 11));
        *(char *)weir_buf_data(*buf) = 1;
    }
    weir_buf_release_many(bufs, COUNT_OF(bufs));
    return NULL;
}

TEST(threads_divide_one_allowance_between_them)
{
    weir_pool *pool = POOL(.soft_cap = MIB, .arenas = 3);
    weir_buf *live = take(pool, 16 * MIB);
    pthread_t threads[4];

    for (size_t i = 0; i < COUNT_OF(threads); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, replace_at_random, pool), 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
    expect_little_free(pool);
    weir_buf_release(live);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_sixteenth_holds_after_every_call_and_the_cache_still_serves),
        cmocka_unit_test(a_thread_whose_arena_holds_little_uses_the_pools_allowance),
        cmocka_unit_test(threads_divide_one_allowance_between_them),
        cmocka_unit_test(with_no_allowance_an_arena_keeps_its_chunk_until_decay),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
