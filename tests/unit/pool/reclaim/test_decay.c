#include "../pool_fixture.h"

static weir_pool *timed(weir_pool *pool)
{
    stop_clock(pool);
    return pool;
}

TEST(free_memory_goes_after_one_decay_time_whatever_its_tier)
{
    weir_pool *pool = timed(POOL());

    assert_int_equal(weir_pool_maintain(pool), -EAGAIN);
    churn(pool, 64 * KIB, 200); /* The cache, the bucket and dirty pages each get some. */
    churn(pool, 100, 3000);
    const size_t before = held(pool);

    assert_int_equal(advance(pool, 0), 500);
    for (int i = 0; i < 3; i++)
        assert_int_equal(advance(pool, 500), 500);
    assert_int_equal(advance(pool, 499), 1);
    assert_int_equal(held(pool), before);
    assert_int_equal(advance(pool, 1), -EAGAIN);
    assert_int_equal(held(pool), 0);
    assert_int_equal(fixture_stats(pool).mapped_bytes, 0);
    fixture_finish(pool);
}

TEST(a_late_timer_makes_up_the_time)
{
    weir_pool *pool = timed(POOL(.decay_ms = 100));

    churn(pool, 4096, 100);
    assert_int_equal(advance(pool, 60000), 25); /* Nobody knows when these were freed. */
    assert_true(held(pool) > 0);
    assert_int_equal(advance(pool, 60000), -EAGAIN);
    assert_int_equal(held(pool), 0);
    fixture_finish(pool);
}

TEST(what_is_in_use_stays)
{
    struct spy spy;

    spy_init(&spy);
    weir_pool *pool = timed(POOL(.custom_backing = &spy.backing));

    churn(pool, 64 * KIB, 100);
    for (int i = 0; i < 40; i++) {
        churn(pool, 64 * KIB, 1);
        assert_int_equal(advance(pool, 500), 500);
    }
    assert_int_equal(fixture_stats(pool).cached_buffers, 1);
    assert_in_range(held(pool), 64 * KIB, 128 * KIB);
    assert_int_equal(spy.maps, 1);
    fixture_finish(pool);
}

TEST(pages_go_from_inside_a_chunk_that_is_partly_used)
{
    weir_pool *pool = timed(POOL());
    weir_buf *bufs[64];

    assert_int_equal(weir_buf_alloc_many(pool, 64 * KIB, bufs, 64), 0);
    const char *base = weir_buf_data(bufs[0]);

    for (size_t i = 0; i < 64; i++)
        memset(weir_buf_data(bufs[i]), 1, 64 * KIB);
    weir_buf *survivor = weir_buf_retain(bufs[20]);

    weir_buf_release_many(bufs, 64);
    advance(pool, 0);
    assert_int_equal(advance(pool, 2000), -EAGAIN);
    assert_int_equal(resident(base, 4 * MIB), 64 * KIB);
    weir_buf_release(survivor);
    fixture_finish(pool);
}

TEST(a_large_purge_is_spread_over_calls)
{
    weir_pool *pool = timed(POOL());
    int due;

    churn(pool, MIB, 100);
    advance(pool, 0);
    skip_time(2000);
    do {
        const size_t before = held(pool);

        due = weir_pool_maintain(pool);
        assert_in_range(before - held(pool), 0, 512 * KIB);
    } while (due == 0);
    assert_int_equal(held(pool), 0);
    fixture_finish(pool);
}

TEST(a_timer_with_a_fixed_period_keeps_up)
{
    weir_pool *pool = timed(POOL());

    churn(pool, MIB, 256);
    for (int ms = 0; ms <= 2400; ms += 100) {
        weir_pool_maintain(pool);
        skip_time(100);
    }
    assert_int_equal(held(pool), 0);
    fixture_finish(pool);
}

static void count_wakes(weir_pool *pool, weir_pool_event event, size_t bytes, void *wakes)
{
    (void)pool, (void)bytes;
    *(int *)wakes += event == WEIR_POOL_WAKE;
}

TEST(an_idle_timer_is_woken_once_there_is_work)
{
    weir_pool *pool = timed(POOL());
    weir_buf *buf = take(pool, 4096);
    int wakes = 0;
    weir_observer *observer = weir_observer_create(pool, count_wakes, &wakes);

    assert_int_equal(advance(pool, 0), -EAGAIN);
    assert_int_equal(wakes, 0);
    weir_buf_release(buf);
    assert_int_equal(wakes, 1);
    churn(pool, 4096, 100);
    assert_int_equal(advance(pool, 0), 500);
    churn(pool, 4096, 100);
    assert_int_equal(wakes, 1);
    weir_observer_destroy(observer);
    fixture_finish(pool);
}

TEST(a_busy_program_decays_with_no_timer)
{
    weir_pool *pool = timed(POOL());

    churn(pool, 64 * KIB, 200);
    for (int second = 0; second < 8; second++) {
        for (int i = 0; i < 2 * 8192; i++)
            weir_buf_release(take(pool, 64));
        skip_time(1000);
    }
    assert_true(held(pool) < 256 * KIB);
    fixture_finish(pool);
}

TEST(decay_from_the_allocation_path_never_puts_the_pool_to_sleep)
{
    weir_pool *pool = timed(POOL());
    int wakes = 0;
    weir_observer *observer = weir_observer_create(pool, count_wakes, &wakes);

    for (int i = 0; i < 4 * 8192; i++)
        weir_buf_release(take(pool, 4096));
    assert_int_equal(wakes, 1);
    weir_observer_destroy(observer);
    fixture_finish(pool);
}

TEST(decay_can_be_turned_off)
{
    weir_pool *pool = timed(POOL(.decay_ms = WEIR_DECAY_NEVER));

    churn(pool, 4096, 1);
    assert_int_equal(advance(pool, 0), -EAGAIN);
    assert_int_equal(advance(pool, UINT32_MAX), -EAGAIN);
    assert_int_equal(fixture_stats(pool).cached_buffers, 1);
    fixture_finish(pool);
}

TEST(a_busy_program_with_no_timer_gives_a_large_spike_back_in_small_steps)
{
    weir_pool *pool = timed(POOL(.soft_cap = 2048 * MIB, .hard_cap = 2048 * MIB));
    const size_t count = larger(fixture_rounds(1024), 100);

    churn(pool, MIB, count);
    /* 20,000 allocations a second, for six seconds. */
    for (int ms = 0; ms < 6000; ms++) {
        const size_t before = pool_held_bytes(pool);

        for (int i = 0; i < 20; i++)
            weir_buf_release(take(pool, 64));
        assert_true(pool_held_bytes(pool) + 8 * MIB >= before);
        skip_time(1);
    }
    assert_true(held(pool) < 256 * KIB);
    fixture_finish(pool);
}

enum {
    SLEEPERS = 48
};

static pthread_barrier_t sleepers_barrier;

static void *fill_cache_and_sleep(void *pool)
{
    for (size_t size = 16; size <= 64; size += 16)
        for (int round = 0; round < 3; round++)
            churn(pool, size, 512);
    pthread_barrier_wait(&sleepers_barrier);
    pthread_barrier_wait(&sleepers_barrier);
    return NULL;
}

TEST(the_caches_of_many_threads_are_aged_a_few_at_a_call)
{
    weir_pool *pool = timed(POOL());
    pthread_t threads[SLEEPERS];
    int due = 0;

    pthread_barrier_init(&sleepers_barrier, NULL, SLEEPERS + 1);
    for (size_t i = 0; i < SLEEPERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, fill_cache_and_sleep, pool), 0);
    pthread_barrier_wait(&sleepers_barrier);
    assert_true(fixture_stats(pool).cached_buffers > 60000);
    for (int waited = 0; due >= 0; waited += due) {
        const size_t before = fixture_stats(pool).cached_buffers;

        assert_true(waited <= 2000);
        skip_time((uint64_t)due);
        due = weir_pool_maintain(pool);
        assert_in_range(before - fixture_stats(pool).cached_buffers, 0, 12000);
    }
    assert_int_equal(held(pool), 0);
    pthread_barrier_wait(&sleepers_barrier);
    for (size_t i = 0; i < SLEEPERS; i++)
        pthread_join(threads[i], NULL);
    fixture_finish(pool);
}

TEST(hundreds_of_chunks_are_aged_over_several_calls_and_each_once_a_tick)
{
    weir_pool *pool = timed(BARE_POOL(.chunk_size = 64 * KIB));

    churn(pool, 64 * KIB, 300);
    const size_t before = held(pool);

    assert_int_equal(weir_pool_maintain(pool), 0);
    for (int i = 0; i < 4; i++)
        assert_int_equal(advance(pool, i ? 500 : 0), 500);
    assert_int_equal(held(pool), before);
    assert_int_equal(advance(pool, 500), -EAGAIN);
    assert_int_equal(held(pool), 0);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(free_memory_goes_after_one_decay_time_whatever_its_tier),
        cmocka_unit_test(a_late_timer_makes_up_the_time),
        cmocka_unit_test(what_is_in_use_stays),
        cmocka_unit_test(pages_go_from_inside_a_chunk_that_is_partly_used),
        cmocka_unit_test(a_large_purge_is_spread_over_calls),
        cmocka_unit_test(a_timer_with_a_fixed_period_keeps_up),
        cmocka_unit_test(an_idle_timer_is_woken_once_there_is_work),
        cmocka_unit_test(a_busy_program_decays_with_no_timer),
        cmocka_unit_test(decay_from_the_allocation_path_never_puts_the_pool_to_sleep),
        cmocka_unit_test(decay_can_be_turned_off),
        cmocka_unit_test(a_busy_program_with_no_timer_gives_a_large_spike_back_in_small_steps),
        cmocka_unit_test(the_caches_of_many_threads_are_aged_a_few_at_a_call),
        cmocka_unit_test(hundreds_of_chunks_are_aged_over_several_calls_and_each_once_a_tick),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
