#include "../pool_fixture.h"
#include "debug/tools.h"

static const weir_bucket two_sizes[] = {{KIB, 5}, {4 * KIB, 2}};

TEST(a_bucket_keeps_up_to_its_length)
{
    weir_pool *pool = BARE_POOL(.buckets = two_sizes, .bucket_count = 2);
    weir_buf *bufs[3];

    assert_int_equal(weir_buf_alloc_many(pool, 3000, bufs, 3), 0);
    assert_int_equal(weir_buf_capacity(bufs[0]), 4096);
    weir_buf_release_many(bufs, 3);
    assert_int_equal(fixture_stats(pool).cached_buffers, 2);
    assert_int_equal(class_stats(pool, 3000).cached_bytes, 8192);

    /* The newest comes out first. */
    assert_ptr_equal(take(pool, 1025), bufs[1]);
    weir_buf_release(bufs[1]);
    fixture_finish(pool);
}

TEST(a_size_above_the_largest_bucket_is_served_but_not_kept)
{
    for (int caches_off = 0; caches_off < 2; caches_off++) {
        weir_pool *pool = POOL(.buckets = two_sizes, .bucket_count = 2, .caches_off = caches_off);

        churn(pool, 5000, 1);
        assert_int_equal(fixture_stats(pool).cached_buffers, 0);
        fixture_finish(pool);
    }
}

TEST(a_buffer_marked_against_reuse_is_kept_nowhere)
{
    weir_pool *pool = POOL();
    weir_buf *buf = take(pool, 64 * KIB);

    assert_int_equal(weir_buf_add_flags(buf, WEIR_BUF_NO_REUSE), 0);
    weir_buf_release(buf);
    assert_int_equal(fixture_stats(pool).cached_buffers, 0);

    buf = take(pool, 64 * KIB);
    assert_int_equal(weir_buf_flags(buf), 0);
    weir_buf_release(buf);
    assert_int_equal(fixture_stats(pool).cached_buffers, 1);
    fixture_finish(pool);
}

TEST(a_trim_takes_the_smallest_buckets_first)
{
    weir_pool *pool = BARE_POOL();

    for (size_t size = 2 * MIB; size <= 6 * MIB; size += 2 * MIB)
        churn(pool, size, 1);
    assert_int_equal(weir_pool_trim(pool, held(pool) - 3 * MIB), 6 * MIB);
    assert_int_equal(fixture_stats(pool).cached_buffers, 1);
    assert_int_equal(class_stats(pool, 6 * MIB).cached_buffers, 1);
    fixture_finish(pool);
}

TEST(reuse_keeps_the_backing_idle)
{
    for (int caches_off = 0; caches_off < 2; caches_off++) {
        struct spy spy;

        spy_init(&spy);
        weir_pool *pool = POOL(.custom_backing = &spy.backing, .caches_off = caches_off);

        for (size_t i = weir__under_asan() || weir__under_valgrind() ? 1000
                                                                     : fixture_rounds(1000000);
             i; i--)
            weir_buf_release(take(pool, MIB));
        assert_int_equal(spy.maps + spy.purges + spy.unmaps, 1);
        fixture_finish(pool);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_bucket_keeps_up_to_its_length),
        cmocka_unit_test(a_size_above_the_largest_bucket_is_served_but_not_kept),
        cmocka_unit_test(a_buffer_marked_against_reuse_is_kept_nowhere),
        cmocka_unit_test(a_trim_takes_the_smallest_buckets_first),
        cmocka_unit_test(reuse_keeps_the_backing_idle),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
