/* Subpages, seen through a pool whose one class keeps nothing in its bucket. */
#include "../pool_fixture.h"

static weir_pool *pool_of(size_t capacity)
{
    return BARE_POOL(.page_size = 8192, .buckets = &(weir_bucket){capacity, 0}, .bucket_count = 1);
}

TEST(slots_are_handed_out_in_order_and_the_lowest_is_reused)
{
    enum {
        SLOTS = 8192 / 48
    };
    weir_pool *pool = pool_of(48);
    weir_buf *bufs[SLOTS + 1];

    assert_int_equal(weir_buf_alloc_many(pool, 48, bufs, SLOTS + 1), 0);
    char *base = weir_buf_data(bufs[0]);

    for (size_t i = 0; i < SLOTS; i++)
        assert_ptr_equal(weir_buf_data(bufs[i]), base + 48 * i);
    assert_ptr_equal(weir_buf_data(bufs[SLOTS]), base + 8192);

    weir_buf_release(bufs[130]);
    weir_buf_release(bufs[64]);
    assert_ptr_equal(weir_buf_data(bufs[64] = take(pool, 48)), base + 48 * 64);
    assert_ptr_equal(weir_buf_data(bufs[130] = take(pool, 48)), base + 48 * 130);
    weir_buf_release_many(bufs, SLOTS + 1);
    fixture_finish(pool);
}

TEST(the_last_subpage_stays_until_a_trim)
{
    weir_pool *pool = pool_of(1024);
    const struct arena *arena = pool_arena(pool, 0);

    churn(pool, 1024, 24);
    assert_int_equal(arena->empty_spans, 1);
    assert_int_equal(CONTAINER_OF(arena->data.all.next, struct chunk, all_link)->pages.used_pages,
                     1);
    weir_pool_trim(pool, 0);
    assert_int_equal(arena->empty_spans, 0);
    assert_int_equal(arena->data.count, 0);
    fixture_finish(pool);
}

TEST(a_survivor_pins_only_its_own_granules)
{
    const size_t page = weir__os_page_size();
    weir_pool *pool = pool_of(16768);
    weir_buf *bufs[14];

    assert_int_equal(weir_buf_alloc_many(pool, 16768, bufs, 14), 0);
    const char *base = weir_buf_data(bufs[0]);

    for (size_t i = 0; i < 14; i++)
        memset(weir_buf_data(bufs[i]), 7, 16768);
    weir_buf *survivor = weir_buf_retain(bufs[5]);

    weir_buf_release_many(bufs, 14);
    weir_pool_trim(pool, 0);
    assert_in_range(resident(base, 14 * 16768), 16768, 16768 + 2 * page);
    assert_int_equal(held(pool), resident(base, 14 * 16768) + page);
    for (size_t i = 0; i < 16768; i++)
        assert_int_equal(((char *)weir_buf_data(survivor))[i], 7);
    weir_buf_release(survivor);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(slots_are_handed_out_in_order_and_the_lowest_is_reused),
        cmocka_unit_test(the_last_subpage_stays_until_a_trim),
        cmocka_unit_test(a_survivor_pins_only_its_own_granules),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
