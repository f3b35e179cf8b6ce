/* A pool's life, and failure at each of its allocations. */
#include "faults.h"
#include "pool_fixture.h"

TEST(buffers_outlive_their_pool_and_the_last_frees_it)
{
    struct spy spy;

    spy_init(&spy);
    weir_pool *pool = POOL(.custom_backing = &spy.backing, .chunk_size = 64 * KIB);
    weir_buf *bufs[] = {take(pool, 100), take(pool, 64 * KIB), take(pool, MIB),
                        weir_buf_wrap(pool, "text", 4, NULL, NULL)};
    char *block = weir_raw_alloc(pool, 64 * KIB);

    churn(pool, 64 * KIB, 10);
    weir_pool_destroy(pool);
    assert_int_equal(spy.maps - spy.unmaps, 4);
    for (size_t i = 0; i < 3; i++)
        memset(weir_buf_data(bufs[i]), 1, weir_buf_capacity(bufs[i]));
    weir_buf_release_many(bufs, COUNT_OF(bufs));
    assert_int_equal(spy.maps - spy.unmaps, 1);
    weir_raw_free(block);
    assert_int_equal(spy.maps, spy.unmaps);
    weir_pool_destroy(NULL);
}

TEST(a_kept_pool_is_only_trimmed)
{
    weir_pool *pool = POOL();

    weir_pool_keep(pool);
    churn(pool, 4096, 10);
    weir_pool_destroy(pool);
    assert_int_equal(held(pool), 0);
    churn(pool, 4096, 10);
    fixture_finish(pool);
}

static void ignore_event(weir_pool *pool, weir_pool_event event, size_t bytes, void *context)
{
    (void)pool, (void)event, (void)bytes, (void)context;
}

static void expect_memory_or_enomem(const void *result)
{
    assert_true(result || errno == ENOMEM);
}

static void use_every_path(weir_pool *pool)
{
    static const size_t sizes[] = {16, 1000, 1000, 1000, 1000, 1000, 1000, 64 * KIB, 100 * KIB};
    weir_observer *observer = weir_observer_create(pool, ignore_event, NULL);
    weir_buf *bufs[COUNT_OF(sizes) + 2];

    expect_memory_or_enomem(observer);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        void *block = weir_raw_alloc(pool, sizes[i]);

        expect_memory_or_enomem(block);
        expect_memory_or_enomem(bufs[i] = weir_buf_alloc(pool, sizes[i]));
        weir_raw_free(block);
    }
    expect_memory_or_enomem(bufs[COUNT_OF(sizes)] = weir_buf_alloc_with(pool, 10, 20, 0));
    expect_memory_or_enomem(bufs[COUNT_OF(sizes) + 1] = weir_buf_wrap(pool, "text", 4, NULL, NULL));
    weir_buf_release_many(bufs, COUNT_OF(bufs));
    weir_observer_destroy(observer);
}

TEST(any_allocation_may_fail_and_nothing_is_lost)
{
    const weir_config *configs[] = {
        CONFIG(.mode = WEIR_MODE_POOLED, .chunk_size = 64 * KIB),
        CONFIG(.mode = WEIR_MODE_POOLED, .chunk_size = 64 * KIB, .backing = WEIR_BACKING_SHARED),
        CONFIG(.mode = WEIR_MODE_POOLED, .chunk_size = 64 * KIB, .backing = WEIR_BACKING_HEAP,
               .background_thread = true),
        CONFIG(.mode = WEIR_MODE_UNPOOLED, .leaks = WEIR_LEAKS_ALL, .checked = true),
    };

    for (size_t i = 0; i < COUNT_OF(configs); i++) {
        bool struck = true;

        for (unsigned successes = 0; struck; successes++) {
            fault_arm(successes);
            weir_pool *pool = weir_pool_create(configs[i]);

            expect_memory_or_enomem(pool);
            if (pool)
                use_every_path(pool);
            struck = fault_disarm();
            assert_true(struck || successes > 10);
            if (pool) {
                churn(pool, 1000, 10);
                weir_pool_trim(pool, 0);
                assert_int_equal(held(pool), 0);
                fixture_finish(pool);
            }
        }
    }
}

TEST(turning_a_cache_off_reports_failure)
{
    weir_pool *pool = POOL();

    fault_arm(0);
    assert_int_equal(weir_pool_set_thread_cache(pool, false), -ENOMEM);
    assert_true(fault_disarm());
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(buffers_outlive_their_pool_and_the_last_frees_it),
        cmocka_unit_test(a_kept_pool_is_only_trimmed),
        cmocka_unit_test(any_allocation_may_fail_and_nothing_is_lost),
        cmocka_unit_test(turning_a_cache_off_reports_failure),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
