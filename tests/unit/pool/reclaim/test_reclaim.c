/* The caps, and trims. */
#include "../pool_fixture.h"

TEST(a_refusal_leaves_the_counts_as_they_were)
{
    weir_pool *pool = BARE_POOL(.soft_cap = 4 * MIB, .hard_cap = 5 * MIB);
    weir_buf *buf = take(pool, 4 * MIB);
    weir_stats before = fixture_stats(pool);

    assert_null(weir_buf_alloc(pool, 4 * MIB));
    assert_int_equal(errno, ENOMEM);
    const weir_stats after = fixture_stats(pool);

    before.refusals++;
    before.cache_misses++;
    assert_memory_equal(&before, &after, sizeof before);
    weir_buf_release(buf);
    fixture_finish(pool);
}

TEST(the_soft_cap_fails_nothing_and_keeps_nothing)
{
    weir_pool *pools[] = {BARE_POOL(.soft_cap = MIB), POOL(.soft_cap = MIB)};

    for (size_t i = 0; i < COUNT_OF(pools); i++) {
        churn(pools[i], 4 * MIB, 1);
        assert_true(held(pools[i]) < MIB);
        churn(pools[i], 16 * KIB, 256);
        assert_true(held(pools[i]) <= MIB);
        fixture_finish(pools[i]);
    }
}

TEST(over_the_soft_cap_little_is_free_and_purges_come_in_batches)
{
    enum {
        COUNT = 1024
    };
    weir_buf *bufs[COUNT];
    struct spy spy;

    spy_init(&spy);
    weir_pool *pool = POOL(.soft_cap = MIB, .custom_backing = &spy.backing);

    assert_int_equal(weir_buf_alloc_many(pool, 64 * KIB, bufs, COUNT), 0);
    for (int i = 0; i < 1000; i++)
        weir_buf_release(take(pool, 64 * KIB));
    assert_int_equal(spy.purges, 0);
    for (size_t i = 0; i < COUNT; i++) {
        weir_buf_release(bufs[i]);
        const weir_stats stats = fixture_stats(pool);

        assert_true(stats.held_bytes <= MIB ||
                    stats.cached_bytes + stats.dirty_bytes <= stats.live_bytes / 16);
    }
    assert_in_range(spy.purges, 1, COUNT / 8);

    /* Under the cap again, the pool goes back to its caches. */
    assert_true(part_stats(pool, WEIR_PART_THREAD_CACHE, 0).cached_buffers > 0);
    fixture_finish(pool);
}

TEST(the_hard_cap_trims_before_it_refuses)
{
    weir_pool *pool = BARE_POOL(.soft_cap = 21 * MIB / 2, .hard_cap = 21 * MIB / 2);

    churn(pool, 2 * MIB, 1);
    churn(pool, 6 * MIB, 1);
    churn(pool, 4 * MIB, 1);
    assert_true(fixture_stats(pool).peak_held_bytes <= 21 * MIB / 2);
    fixture_finish(pool);
}

TEST(hard_cap_refuses_then_recovers)
{
    weir_pool *pools[] = {BARE_POOL(.hard_cap = MIB), POOL(.hard_cap = MIB)};
    weir_buf *bufs[65];

    for (size_t i = 0; i < COUNT_OF(pools); i++) {
        const size_t count = fill(pools[i], 16 * KIB, bufs, 65);

        assert_in_range(count, 58, 64);
        weir_buf_release(bufs[0]);
        bufs[0] = take(pools[i], 16 * KIB);
        weir_buf_release_many(bufs, count);
        fixture_finish(pools[i]);
    }
}

TEST(each_size_in_turn_can_use_nine_tenths_of_the_cap)
{
    enum {
        CAP = 16 * MIB
    };
    static const size_t sizes[] = {KIB, MIB, 1280, 20 * KIB, 3 * KIB, 16712, 640 * KIB, 4 * KIB};
    static weir_buf *bufs[CAP / KIB];
    weir_pool *pool = POOL(.hard_cap = CAP);

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        const size_t count = fill(pool, sizes[i], bufs, COUNT_OF(bufs));

        assert_in_range(count * sizes[i], CAP / 10 * 9, CAP);
        weir_buf_release_many(bufs, count);
    }
    assert_true(fixture_stats(pool).peak_held_bytes <= CAP);
    fixture_finish(pool);
}

TEST(a_refusal_with_nothing_free_never_calls_the_backing)
{
    weir_buf *bufs[65];
    struct spy spy;

    spy_init(&spy);
    weir_pool *pool =
        POOL(.hard_cap = MIB + 64 * KIB, .chunk_size = MIB, .custom_backing = &spy.backing);
    const size_t count = fill(pool, 128 * KIB, bufs, 65);

    for (int i = 0; i < 100; i++)
        assert_null(weir_buf_alloc(pool, 128 * KIB));
    assert_int_equal(spy.maps + spy.purges + spy.unmaps, 1);
    weir_buf_release_many(bufs, count);
    fixture_finish(pool);
}

TEST(caps_change_while_buffers_are_live)
{
    weir_pool *pool = POOL();
    weir_buf *kept = take(pool, 2 * MIB);

    churn(pool, 64 * KIB, 64);
    assert_int_equal(weir_pool_set_caps(pool, 2, 1), -EINVAL);
    assert_int_equal(weir_pool_set_caps(pool, 0, MIB), 0);
    assert_int_equal(weir_pool_hard_cap(pool), MIB);
    assert_in_range(held(pool), 2 * MIB, 2 * MIB + 64 * KIB);
    assert_null(weir_buf_alloc(pool, 64 * KIB));

    assert_int_equal(weir_pool_set_caps(pool, 0, 0), 0);
    churn(pool, 64 * KIB, 4);
    assert_int_equal(fixture_stats(pool).cached_buffers, 4);
    weir_buf_release(kept);
    fixture_finish(pool);
}

TEST(a_trim_stops_at_its_target_and_zero_takes_all)
{
    weir_pool *pool = POOL();

    churn(pool, 64 * KIB, 256);
    const size_t before = held(pool);

    assert_int_equal(weir_pool_trim(pool, SIZE_MAX), 0);
    assert_int_equal(weir_pool_trim(pool, before - MIB), MIB);
    assert_int_equal(weir_pool_trim(pool, 0), before - MIB);
    assert_int_equal(fixture_stats(pool).mapped_bytes, 0);
    assert_int_equal(fixture_stats(pool).returned_bytes, before);
    assert_int_equal(fixture_stats(pool).trims, 3);
    fixture_finish(pool);
}

TEST(headroom_counts_what_could_be_reclaimed)
{
    weir_pool *pool = POOL(.hard_cap = 4 * MIB);
    weir_buf *bufs[65];

    assert_int_equal(weir_pool_headroom(pool), 4 * MIB);
    const size_t count = fill(pool, 64 * KIB, bufs, 65);

    assert_true(weir_pool_headroom(pool) < 64 * KIB);
    weir_buf_release_many(bufs, count);
    assert_true(weir_pool_headroom(pool) > 3 * MIB);
    fixture_finish(pool);
}

TEST(a_trim_counts_what_it_takes_out_of_quarantine)
{
    weir_pool *pool = POOL(.checked = true, .chunk_size = 64 * KIB);

    churn(pool, MIB, 2);
    const size_t before = held(pool);

    assert_true(before > 2 * MIB);
    assert_int_equal(weir_pool_trim(pool, 0), before);
    fixture_finish(pool);
}

TEST(the_quarantine_gives_way_even_if_dirty_pages_cannot_be_purged)
{
    weir_buf *bufs[64];
    struct spy spy;

    spy_init(&spy);
    spy.purge_fails = true;
    weir_pool *pool = POOL(.checked = true, .hard_cap = 2 * MIB, .custom_backing = &spy.backing);
    const size_t count = fill(pool, 100 * KIB, bufs, COUNT_OF(bufs));

    /* Two leave dirty pages behind, too small a run for what is asked. The rest are quarantined. */
    for (size_t i = 1; i < 5; i += 2)
        weir_buf_add_flags(bufs[i], WEIR_BUF_NO_REUSE);
    weir_buf_release_many(bufs + 1, count - 1);
    weir_buf_release(take(pool, 130 * KIB));
    weir_buf_release(bufs[0]);
    fixture_finish(pool);
}

TEST(memory_that_the_backing_refused_is_not_in_the_peak)
{
    struct spy spy;

    spy_init(&spy);
    spy.failing_map = 1;
    weir_pool *pool = POOL(.custom_backing = &spy.backing);

    assert_null(weir_buf_alloc(pool, 20 * MIB));
    assert_int_equal(fixture_stats(pool).peak_held_bytes, 0);
    churn(pool, 17 * MIB, 1);
    assert_int_equal(fixture_stats(pool).peak_held_bytes, 17 * MIB);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_refusal_leaves_the_counts_as_they_were),
        cmocka_unit_test(the_soft_cap_fails_nothing_and_keeps_nothing),
        cmocka_unit_test(over_the_soft_cap_little_is_free_and_purges_come_in_batches),
        cmocka_unit_test(the_hard_cap_trims_before_it_refuses),
        cmocka_unit_test(hard_cap_refuses_then_recovers),
        cmocka_unit_test(each_size_in_turn_can_use_nine_tenths_of_the_cap),
        cmocka_unit_test(a_refusal_with_nothing_free_never_calls_the_backing),
        cmocka_unit_test(caps_change_while_buffers_are_live),
        cmocka_unit_test(a_trim_stops_at_its_target_and_zero_takes_all),
        cmocka_unit_test(headroom_counts_what_could_be_reclaimed),
        cmocka_unit_test(a_trim_counts_what_it_takes_out_of_quarantine),
        cmocka_unit_test(the_quarantine_gives_way_even_if_dirty_pages_cannot_be_purged),
        cmocka_unit_test(memory_that_the_backing_refused_is_not_in_the_peak),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
