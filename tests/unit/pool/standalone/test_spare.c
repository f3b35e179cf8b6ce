/* Spare mappings: they are used again, and keep every promise that dirty pages keep. */
#include <pthread.h>
#include <unistd.h>

#include "../pool_fixture.h"
#include "debug/tools.h"

#define SPARE_POOL(...) POOL(.chunk_size = MIB, __VA_ARGS__)

static weir_buf *take_filled(weir_pool *pool, size_t size)
{
    weir_buf *buf = take(pool, size);

    memset(weir_buf_data(buf), 0xa5, size);
    return buf;
}

static size_t dirty(weir_pool *pool)
{
    return fixture_stats(pool).dirty_bytes;
}

TEST(the_nearest_spare_is_cut_to_size_and_keeps_its_pages)
{
    weir_pool *pool = SPARE_POOL();
    weir_buf *bufs[] = {take_filled(pool, 8 * MIB), take_filled(pool, 3 * MIB)};

    weir_buf_release_many(bufs, 2);
    assert_int_equal(dirty(pool), 11 * MIB);
    weir_buf *buf = take(pool, 2 * MIB);

    assert_int_equal(weir_buf_capacity(buf), 2 * MIB);
    assert_int_equal(resident(weir_buf_data(buf), 2 * MIB), 2 * MIB);
    assert_int_equal(held(pool), 10 * MIB);
    assert_int_equal(fixture_stats(pool).backing_maps, 2);
    weir_buf_release(buf);
    fixture_finish(pool);
}

TEST(a_short_spare_is_lengthened)
{
    weir_pool *pool = SPARE_POOL();

    weir_buf_release(take_filled(pool, 2 * MIB));
    weir_buf *buf = take_filled(pool, 5 * MIB);

    assert_int_equal(held(pool), 5 * MIB);
    assert_int_equal(fixture_stats(pool).backing_maps, weir__under_tsan() ? 2 : 1);
    weir_buf_release(buf);
    fixture_finish(pool);
}

static void count_mapped(weir_pool *pool, weir_pool_event event, size_t bytes, void *mapped)
{
    (void)pool;
    if (event == WEIR_POOL_MAP || event == WEIR_POOL_UNMAP)
        *(size_t *)mapped += event == WEIR_POOL_MAP ? bytes : -bytes;
}

TEST(a_trim_takes_spares_and_observers_hear_of_every_byte)
{
    weir_pool *pool = SPARE_POOL();
    size_t mapped = 0;
    weir_observer *observer = weir_observer_create(pool, count_mapped, &mapped);

    churn(pool, 4 * MIB, 1);
    churn(pool, 2 * MIB, 1);
    weir_buf *buf = take_filled(pool, 6 * MIB);
    const void *data = weir_buf_data(buf);

    weir_buf_release(buf);
    assert_int_equal(mapped, 6 * MIB);
    assert_int_equal(weir_pool_trim(pool, 5 * MIB), MIB);
    assert_int_equal(resident(data, 6 * MIB), 5 * MIB);
    assert_int_equal(weir_pool_trim(pool, 0), 5 * MIB);
    assert_int_equal(resident(data, 6 * MIB), 0);
    assert_int_equal(mapped, 0);
    weir_observer_destroy(observer);
    fixture_finish(pool);
}

TEST(a_spare_decays_on_time_and_in_steps)
{
    weir_pool *pool = SPARE_POOL(.decay_ms = 400);

    stop_clock(pool);
    churn(pool, 32 * MIB, 1);
    for (int tick = 0; tick < 4; tick++) {
        assert_true(advance(pool, 100) > 0);
        assert_int_equal(held(pool), 32 * MIB);
    }
    skip_time(100);
    assert_int_equal(weir_pool_maintain(pool), 0);
    assert_int_equal(held(pool), 32 * MIB - 512 * KIB);
    assert_int_equal(advance(pool, 0), -EAGAIN);
    assert_int_equal(held(pool), 0);
    fixture_finish(pool);
}

TEST(spares_give_way_at_the_hard_cap)
{
    weir_pool *pool = SPARE_POOL(.hard_cap = 8 * MIB);
    weir_buf *bufs[8];

    churn(pool, 3 * MIB, 2);
    churn(pool, 8 * MIB, 1);
    assert_int_equal(weir_pool_headroom(pool), 8 * MIB);
    assert_int_equal(dirty(pool), 8 * MIB);
    assert_int_equal(weir_buf_alloc_many(pool, 896 * KIB, bufs, 8), 0);
    assert_int_equal(fixture_stats(pool).refusals, 0);
    assert_in_range(fixture_stats(pool).peak_held_bytes, 0, 8 * MIB);
    weir_buf_release_many(bufs, 8);
    fixture_finish(pool);
}

TEST(none_is_kept_over_the_soft_cap)
{
    weir_pool *pool = SPARE_POOL(.soft_cap = 8 * MIB);
    weir_buf *live = take(pool, 4 * MIB);

    churn(pool, 3 * MIB, 1);
    assert_int_equal(dirty(pool), 3 * MIB);
    assert_int_equal(weir_pool_set_caps(pool, 2 * MIB, 0), 0);
    assert_int_equal(dirty(pool), 0);
    churn(pool, 3 * MIB, 1);
    assert_int_equal(held(pool), 4 * MIB);
    weir_buf_release(live);
    fixture_finish(pool);
}

TEST(spares_are_few_and_bounded)
{
    weir_pool *pool = SPARE_POOL(.hard_cap = 1024 * MIB, .soft_cap = 1024 * MIB);

    churn(pool, 2 * MIB, 12);
    assert_int_equal(held(pool), 8 * 2 * MIB);
    weir_pool_trim(pool, 0);
    churn(pool, 60 * MIB, 3);
    assert_int_equal(held(pool), 120 * MIB);
    fixture_finish(pool);
}

TEST(none_is_kept_against_the_programs_wish)
{
    static const weir_bucket buckets[] = {{4096, 4}};
    weir_pool *pools[] = {SPARE_POOL(), SPARE_POOL(.buckets = buckets, .bucket_count = 1)};

    weir_buf_release(weir_buf_alloc_with(pools[0], 2 * MIB, 0, WEIR_BUF_NO_REUSE));
    churn(pools[1], 2 * MIB, 1);
    for (size_t i = 0; i < COUNT_OF(pools); i++) {
        assert_int_equal(held(pools[i]), 0);
        fixture_finish(pools[i]);
    }
}

TEST(a_destroyed_pool_keeps_none)
{
    weir_pool *pool = SPARE_POOL();
    weir_buf *before = take_filled(pool, 2 * MIB), *after = take_filled(pool, 2 * MIB);
    const void *data[] = {weir_buf_data(before), weir_buf_data(after)};

    weir_buf_release(before);
    weir_pool_destroy(pool);
    assert_int_equal(resident(data[0], 2 * MIB), 0);
    weir_buf_release(after);
    assert_int_equal(resident(data[1], 2 * MIB), 0);
}

static void *take_a_little_later(void *pool)
{
    usleep(200);
    return weir_buf_alloc(pool, 2 * MIB);
}

TEST(nobody_is_refused_while_another_thread_cuts_a_spare_to_size)
{
    weir_pool *pool = SPARE_POOL(.hard_cap = 32 * MIB);

    for (int round = 0; round < 4; round++) {
        pthread_t thread;
        void *other;

        weir_buf_release(take_filled(pool, 32 * MIB));
        assert_int_equal(pthread_create(&thread, NULL, take_a_little_later, pool), 0);
        weir_buf *own = weir_buf_alloc(pool, 2 * MIB);

        pthread_join(thread, &other);
        assert_true(own && other);
        weir_buf_release(own);
        weir_buf_release(other);
    }
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_nearest_spare_is_cut_to_size_and_keeps_its_pages),
        cmocka_unit_test(a_short_spare_is_lengthened),
        cmocka_unit_test(a_trim_takes_spares_and_observers_hear_of_every_byte),
        cmocka_unit_test(a_spare_decays_on_time_and_in_steps),
        cmocka_unit_test(spares_give_way_at_the_hard_cap),
        cmocka_unit_test(none_is_kept_over_the_soft_cap),
        cmocka_unit_test(spares_are_few_and_bounded),
        cmocka_unit_test(none_is_kept_against_the_programs_wish),
        cmocka_unit_test(a_destroyed_pool_keeps_none),
        cmocka_unit_test(nobody_is_refused_while_another_thread_cuts_a_spare_to_size),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
