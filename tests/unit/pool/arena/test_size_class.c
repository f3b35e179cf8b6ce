#include "../pool_fixture.h"

static size_t capacity_for(weir_pool *pool, size_t size)
{
    weir_buf *buf = take(pool, size);
    const size_t capacity = weir_buf_capacity(buf);

    assert_int_equal((uintptr_t)weir_buf_data(buf) % pool->config.alignment, 0);
    weir_buf_release(buf);
    return capacity;
}

TEST(sizes_round_up_to_known_capacities)
{
    static const size_t rows[][2] = {
        {1, 16},
        {15, 16},
        {16, 16},
        {17, 32},
        {496, 496},
        {510, 512},
        {513, 640},
        {1023, 1024},
        {1025, 1280},
        {16384, 16384},
        {16385, 16768},
        {16712, 16768},
        {16769, 20480},
        {MIB, MIB},
        {MIB + 1, MIB + MIB / 4},
        {16 * MIB, 16 * MIB},
    };
    weir_pool *pools[] = {BARE_POOL(), POOL()};

    for (size_t p = 0; p < COUNT_OF(pools); p++) {
        for (size_t i = 0; i < COUNT_OF(rows); i++)
            assert_int_equal(capacity_for(pools[p], rows[i][0]), rows[i][1]);
        fixture_finish(pools[p]);
    }
}

TEST(every_size_gets_the_smallest_class_that_fits)
{
    weir_pool *pool = POOL(.cache_max_size = 20000);
    const struct class_table *table = &pool->core.table;

    for (size_t size = 1; size < 2 * MIB; size += size < 70000 ? 1 : 15) {
        const unsigned index = class_for_size(table, size);

        assert_in_range(table->classes[index].capacity, size, size + 15 + size / 4);
        assert_true(index == 0 || table->classes[index - 1].capacity < size);
    }
    assert_int_equal(table->classes[table->cached_count - 1].capacity, 16768);
    assert_int_equal(class_for_size(table, 16 * MIB + 1), CLASS_NONE);
    fixture_finish(pool);
}

TEST(spans_waste_little)
{
    weir_pool *pool = POOL();
    const struct class_table *table = &pool->core.table;

    for (const struct size_class *cls = table->classes; cls < table->classes + table->count;
         cls++) {
        const size_t span = cls->pages * pool->config.page_size;

        assert_in_range(cls->slots * cls->capacity, span - span / 64, span);
        assert_int_equal(cls->slots == 1, cls->capacity % pool->config.page_size == 0);
    }
    fixture_finish(pool);
}

TEST(alignment_rounds_every_class)
{
    weir_pool *pool = POOL(.alignment = 4096);

    assert_int_equal(capacity_for(pool, 1), 4096);
    assert_int_equal(capacity_for(pool, 4097), 8192);
    assert_int_equal(capacity_for(pool, 16385), 20480);
    fixture_finish(pool);
}

TEST(the_extremes_of_the_configuration_fit_the_table)
{
    weir_bucket buckets[USER_BUCKETS_MAX];

    for (size_t i = 0; i < USER_BUCKETS_MAX; i++)
        buckets[i] = (weir_bucket){16 * (i + 1), 1};
    weir_pool *pool = POOL(.buckets = buckets, .bucket_count = USER_BUCKETS_MAX,
                           .page_size = 256 * KIB, .chunk_size = 1024 * MIB);

    assert_in_range(pool->core.table.count, USER_BUCKETS_MAX, CLASS_NONE - 1);
    assert_int_equal(pool->core.table.classes[0].slots, 16384);
    assert_true(weir__span_record_size(&pool->core.table.classes[0]) <=
                pool->core.record_shape.size);
    fixture_finish(pool);
}

TEST(impossible_sizes_fail_cleanly)
{
    weir_pool *pools[] = {BARE_POOL(), POOL(.hard_cap = SIZE_MAX),
                          POOL(.checked = true, .hard_cap = SIZE_MAX),
                          POOL(.mode = WEIR_MODE_UNPOOLED, .hard_cap = SIZE_MAX)};

    for (size_t p = 0; p < COUNT_OF(pools); p++) {
        assert_null(weir_buf_alloc(pools[p], 0));
        assert_int_equal(errno, EINVAL);
        for (size_t under = 0; under < 100000; under = 2 * under + 1) {
            assert_null(weir_buf_alloc(pools[p], SIZE_MAX - under));
            assert_int_equal(errno, ENOMEM);
        }
        assert_int_equal(held(pools[p]), 0);
        fixture_finish(pools[p]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_round_up_to_known_capacities),
        cmocka_unit_test(every_size_gets_the_smallest_class_that_fits),
        cmocka_unit_test(spans_waste_little),
        cmocka_unit_test(alignment_rounds_every_class),
        cmocka_unit_test(the_extremes_of_the_configuration_fit_the_table),
        cmocka_unit_test(impossible_sizes_fail_cleanly),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
