/* Huge buffers, and unpooled mode. */
#include "../pool_fixture.h"

TEST(a_huge_buffer_has_its_own_mapping_until_its_release)
{
    struct spy spy;

    spy_init(&spy);
    weir_pool *pool = POOL(.chunk_size = MIB, .custom_backing = &spy.backing);
    weir_buf *buf = take(pool, MIB + 1);
    const weir_stats stats = fixture_stats(pool);

    assert_int_equal(weir_buf_capacity(buf), MIB + larger(8 * KIB, weir__os_page_size()));
    memset(weir_buf_data(buf), 1, weir_buf_capacity(buf));
    assert_int_equal(stats.live_bytes, weir_buf_capacity(buf));
    assert_int_equal(stats.held_bytes, stats.live_bytes);
    assert_int_equal(stats.mapped_bytes, stats.live_bytes);
    assert_int_equal(stats.chunks, 0);
    weir_buf_release(buf);
    assert_int_equal(spy.unmaps, 1);
    assert_int_equal(held(pool), 0);
    fixture_finish(pool);
}

TEST(a_huge_buffer_reclaims_before_it_is_refused)
{
    weir_pool *pool = POOL(.chunk_size = MIB, .hard_cap = 4 * MIB);

    churn(pool, 64 * KIB, 48);
    weir_buf *buf = take(pool, 3 * MIB);

    assert_null(weir_buf_alloc(pool, 2 * MIB));
    assert_int_equal(fixture_stats(pool).refusals, 1);
    weir_buf_release(buf);
    fixture_finish(pool);
}

TEST(unpooled_buffers_are_exact_aligned_and_capped)
{
    weir_pool *pool = POOL(.mode = WEIR_MODE_UNPOOLED, .alignment = 256, .hard_cap = 10000);
    weir_buf *bufs[16];

    assert_int_equal(fill(pool, 999, bufs, 16), 10);
    assert_int_equal(weir_buf_capacity(bufs[9]), 999);
    assert_int_equal((uintptr_t)weir_buf_data(bufs[9]) % 256, 0);
    assert_int_equal(fixture_stats(pool).live_buffers, 10);
    weir_buf_release_many(bufs, 10);
    assert_int_equal(held(pool), 0);
    assert_int_equal(weir_pool_maintain(pool), -EAGAIN);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_huge_buffer_has_its_own_mapping_until_its_release),
        cmocka_unit_test(a_huge_buffer_reclaims_before_it_is_refused),
        cmocka_unit_test(unpooled_buffers_are_exact_aligned_and_capped),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
