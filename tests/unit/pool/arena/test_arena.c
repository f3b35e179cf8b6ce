/* The usage lists, and when arenas are made. */
#include "../pool_fixture.h"

enum {
    PAGE = 8192,
    PAGES = 128
};

static weir_pool *paged_pool(void)
{
    return BARE_POOL(.page_size = PAGE, .chunk_size = PAGES * PAGE,
                     .buckets = &(weir_bucket){PAGE, 0}, .bucket_count = 1);
}

static size_t only_list(weir_pool *pool)
{
    size_t list = 0;

    assert_int_equal(fixture_stats(pool).chunks, 1);
    while (part_stats(pool, WEIR_PART_CHUNK_LIST, list).chunks == 0)
        list++;
    return list;
}

TEST(a_chunk_moves_through_lists_that_overlap)
{
    static const size_t moves[][2] = {
        {31, USAGE_INIT}, {32, USAGE_0},   {2, USAGE_0},   {63, USAGE_0},   {64, USAGE_25},
        {32, USAGE_25},   {95, USAGE_25},  {96, USAGE_50}, {127, USAGE_50}, {128, USAGE_FULL},
        {127, USAGE_75},  {96, USAGE_75},  {95, USAGE_50}, {64, USAGE_50},  {63, USAGE_25},
        {31, USAGE_0},    {0, USAGE_INIT},
    };
    weir_pool *pool = paged_pool();
    weir_buf *bufs[PAGES];
    size_t count = 0;

    for (size_t i = 0; i < COUNT_OF(moves); i++) {
        while (count < moves[i][0])
            bufs[count++] = take(pool, PAGE);
        while (count > moves[i][0])
            weir_buf_release(bufs[--count]);
        assert_int_equal(only_list(pool), moves[i][1]);
    }
    fixture_finish(pool);
}

TEST(chunks_are_searched_in_the_order_50_25_0_init_75)
{
    static const size_t kept[] = {110, 1, 20, 40, 70}; /* 75, init, 0, 25, 50 */
    weir_pool *pool = paged_pool();
    weir_buf *bufs[COUNT_OF(kept)][PAGES];
    const struct chunk *chunks[COUNT_OF(kept)];

    for (size_t i = 0; i < COUNT_OF(kept); i++) {
        assert_int_equal(weir_buf_alloc_many(pool, PAGE, bufs[i], PAGES), 0);
        chunks[i] = span_of(bufs[i][0])->chunk;
    }
    for (size_t i = 0; i < COUNT_OF(kept); i++)
        weir_buf_release_many(bufs[i] + kept[i], PAGES - kept[i]);
    for (size_t i = COUNT_OF(kept); i--;) {
        for (size_t page = kept[i]; page < PAGES; page++) {
            bufs[i][page] = take(pool, PAGE);
            assert_ptr_equal(span_of(bufs[i][page])->chunk, chunks[i]);
        }
    }
    for (size_t i = 0; i < COUNT_OF(kept); i++)
        weir_buf_release_many(bufs[i], PAGES);
    fixture_finish(pool);
}

TEST(arenas_are_made_on_first_use)
{
    weir_pool *pool = POOL(.arenas = 4);
    weir_stats stats = WEIR_STATS_INIT;

    churn(pool, 100, 1);
    assert_null(pool_arena(pool, 1));
    assert_int_equal(part_stats(pool, WEIR_PART_ARENA, 0).threads, 1);
    assert_int_equal(part_stats(pool, WEIR_PART_ARENA, 3).threads, 0);
    assert_int_equal(weir_pool_part_stats(pool, WEIR_PART_ARENA, 4, &stats), -ENOENT);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_chunk_moves_through_lists_that_overlap),
        cmocka_unit_test(chunks_are_searched_in_the_order_50_25_0_init_75),
        cmocka_unit_test(arenas_are_made_on_first_use),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
