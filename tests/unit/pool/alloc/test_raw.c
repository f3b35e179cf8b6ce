#include "../pool_fixture.h"

static const size_t sizes[] = {1, 100, 16712, 64 * KIB, 3 * MIB};

TEST(blocks_are_known_by_address_and_counted_apart)
{
    weir_pool *pools[] = {POOL(.chunk_size = MIB), POOL(.mode = WEIR_MODE_UNPOOLED)};

    for (size_t p = 0; p < COUNT_OF(pools); p++) {
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            char *block = weir_raw_alloc(pools[p], sizes[i]);
            const weir_stats stats = fixture_stats(pools[p]);

            assert_true(weir_raw_owns(block));
            assert_int_equal((uintptr_t)block % _Alignof(max_align_t), 0);
            assert_in_range(weir_raw_capacity(block), sizes[i], sizes[i] + 8 * KIB);
            assert_int_equal(stats.raw_blocks, 1);
            assert_int_equal(stats.raw_bytes, weir_raw_capacity(block));
            assert_int_equal(stats.live_buffers + stats.live_bytes, 0);
            memset(block, 1, weir_raw_capacity(block));
            errno = EDOM;
            weir_raw_free(block);
            assert_int_equal(errno, EDOM);
        }
        assert_null(weir_raw_alloc(pools[p], 0));
        assert_int_equal(errno, EINVAL);
        fixture_finish(pools[p]);
    }
    weir_raw_free(NULL);
}

TEST(blocks_from_pools_in_turn_are_counted_in_their_own)
{
    weir_pool *pools[] = {POOL(.chunk_size = MIB), POOL(.chunk_size = MIB),
                          POOL(.chunk_size = MIB)};
    void *blocks[12];

    for (size_t used = 2; used <= COUNT_OF(pools); used++) {
        for (size_t i = 0; i < COUNT_OF(blocks); i++) {
            blocks[i] = weir_raw_alloc(pools[i % used], 128);
            assert_int_equal(fixture_stats(pools[i % used]).raw_blocks, i / used + 1);
            assert_int_equal(fixture_stats(pools[i % used]).raw_bytes, (i / used + 1) * 128);
        }
        for (size_t i = COUNT_OF(blocks); i-- > 0;) {
            weir_raw_free(blocks[i]);
            assert_int_equal(fixture_stats(pools[i % used]).raw_blocks, i / used);
            assert_int_equal(fixture_stats(pools[i % used]).raw_bytes, i / used * 128);
        }
    }
    for (size_t p = 0; p < COUNT_OF(pools); p++)
        fixture_finish(pools[p]);
}

TEST(any_address_may_be_asked_about)
{
    static const uintptr_t odd[] = {0,          1, 4096, (uintptr_t)1 << 47, (uintptr_t)1 << 56,
                                    UINTPTR_MAX};
    weir_pool *pool = POOL(.chunk_size = MIB);
    void *blocks[] = {weir_raw_alloc(pool, 100), weir_raw_alloc(pool, 2 * MIB)},
         *other = calloc(1, 100);

    for (size_t i = 0; i < COUNT_OF(odd); i++)
        assert_false(weir_raw_owns((void *)odd[i])); /* NOLINT(performance-no-int-to-ptr) */
    assert_false(weir_raw_owns(other));
    assert_false(weir_raw_owns(&pool));
    free(other);
    weir_raw_free(blocks[0]);
    weir_raw_free(blocks[1]);
    fixture_finish(pool);
    assert_false(weir_raw_owns(blocks[0]) || weir_raw_owns(blocks[1]));
}

TEST(resizing_keeps_the_bytes)
{
    weir_pool *pool = POOL(.chunk_size = MIB);
    char *block = weir_raw_resize(pool, NULL, 1000);

    memcpy(block, "kept", 5);
    assert_ptr_equal(weir_raw_resize(pool, block, 1024), block);
    assert_ptr_equal(weir_raw_resize(pool, block, 600), block);
    block = weir_raw_resize(pool, block, 3 * MIB);
    assert_string_equal(block, "kept");
    block = weir_raw_resize(pool, block, 5);
    assert_string_equal(block, "kept");
    assert_int_equal(weir_raw_capacity(block), 16);
    weir_raw_free(block);
    fixture_finish(pool);
}

TEST(at_the_cap_a_block_can_shrink_but_not_grow)
{
    weir_pool *pool = POOL();
    char *block = weir_raw_alloc(pool, 64 * KIB);

    assert_int_equal(weir_pool_set_caps(pool, 0, 64 * KIB), 0);
    assert_null(weir_raw_resize(pool, block, 65 * KIB));
    assert_int_equal(errno, ENOMEM);
    assert_ptr_equal(weir_raw_resize(pool, block, 100), block);
    assert_null(weir_raw_resize(pool, block, 0));
    weir_raw_free(block);
    fixture_finish(pool);
}

TEST(freeing_anything_else_is_misuse)
{
    weir_pool *pool = POOL();
    weir_buf *buf = take(pool, 48);
    char *block = weir_raw_alloc(pool, 48), *freed = weir_raw_alloc(pool, 48);
    void *wrong[] = {block + 1,   freed, weir_buf_data(buf), (char *)weir_buf_data(buf) + 8191,
                     block + MIB, &pool};

    weir_raw_free(freed);
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        record_misuse();
        weir_raw_free(wrong[i]);
        expect_misuse(WEIR_MISUSE_BAD_RAW_BLOCK);
    }
    record_misuse();
    assert_null(weir_raw_resize(pool, freed, 10));
    expect_misuse(WEIR_MISUSE_BAD_RAW_BLOCK);
    weir_raw_free(block);
    weir_buf_release(buf);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(blocks_are_known_by_address_and_counted_apart),
        cmocka_unit_test(blocks_from_pools_in_turn_are_counted_in_their_own),
        cmocka_unit_test(any_address_may_be_asked_about),
        cmocka_unit_test(resizing_keeps_the_bytes),
        cmocka_unit_test(at_the_cap_a_block_can_shrink_but_not_grow),
        cmocka_unit_test(freeing_anything_else_is_misuse),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
