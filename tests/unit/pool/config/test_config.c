#include "../pool_fixture.h"
#include "debug/tools.h"
#include "os/memory.h"

static void expect_refusal(const weir_config *config, const char *reason)
{
    char why[256];

    assert_int_equal(weir_config_check(config, why, sizeof why), -EINVAL);
    assert_contains(why, reason);
    assert_null(weir_pool_create(config));
    assert_int_equal(errno, EINVAL);
}

TEST(a_wrong_value_is_named)
{
    expect_refusal(&(weir_config){0}, "WEIR_CONFIG_INIT");
    expect_refusal(CONFIG(.page_size = 5000), "page_size is 5000");
    expect_refusal(CONFIG(.page_size = 2048), "page_size");
    expect_refusal(CONFIG(.page_size = 256 * KIB, .chunk_size = 128 * KIB), "chunk_size");
    expect_refusal(CONFIG(.chunk_size = 2048 * MIB), "chunk_size");
    expect_refusal(CONFIG(.alignment = 24), "alignment");
    expect_refusal(CONFIG(.page_size = 8 * KIB, .alignment = 16 * KIB), "alignment");
    expect_refusal(CONFIG(.cache_max_size = 17 * MIB), "cache_max_size");
    expect_refusal(CONFIG(.arenas = 257), "arenas is 257");
    expect_refusal(CONFIG(.soft_cap = 2, .hard_cap = 1), "soft_cap (2) is above hard_cap (1)");
    expect_refusal(CONFIG(.mode = (weir_mode)-1), "mode");
    expect_refusal(CONFIG(.leaks = (weir_leaks)3), "leaks");
    expect_refusal(CONFIG(.backing = (weir_backing_kind)9), "backing");
    expect_refusal(CONFIG(.backing = WEIR_BACKING_HUGE_PAGES, .chunk_size = 64 * KIB), "granule");
    expect_refusal(CONFIG(.reserved = 1), "reserved");
}

TEST(wrong_buckets_and_backings_are_named)
{
    struct spy spy;

    expect_refusal(CONFIG(.bucket_count = 1), "buckets is NULL");
    expect_refusal(CONFIG(.bucket_count = 65), "bucket_count");
    expect_refusal(CONFIG(.buckets = (weir_bucket[]){{0, 1}}, .bucket_count = 1),
                   "buckets[0].capacity");
    expect_refusal(CONFIG(.buckets = (weir_bucket[]){{9, 1}, {9, 1}}, .bucket_count = 2),
                   "buckets[1]");
    expect_refusal(CONFIG(.buckets = (weir_bucket[]){{17 * MIB, 1}}, .bucket_count = 1),
                   "chunk_size");
    expect_refusal(CONFIG(.buckets = (weir_bucket[]){{9, SIZE_MAX}}, .bucket_count = 1),
                   "max_length");
    expect_refusal(CONFIG(.custom_backing = &(weir_backing){0}), "WEIR_BACKING_INIT");
    expect_refusal(CONFIG(.custom_backing = &(weir_backing)WEIR_BACKING_INIT), "map and unmap");
    spy_init(&spy);
    spy.backing.granule = 5000;
    expect_refusal(CONFIG(.custom_backing = &spy.backing), "granule is 5000");
}

TEST(a_reason_is_cut_to_fit)
{
    char why[8];

    assert_int_equal(weir_config_check(CONFIG(.arenas = 999), why, sizeof why), -EINVAL);
    assert_string_equal(why, "arenas ");
    assert_int_equal(weir_config_check(CONFIG(.arenas = 999), NULL, 100), -EINVAL);
    assert_int_equal(weir_config_check(NULL, why, sizeof why), 0);
    assert_string_equal(why, "");
}

TEST(a_later_versions_struct_works_if_its_new_fields_are_unset)
{
    struct {
        weir_config known;
        size_t later;
    } config = {.known.size = sizeof config};

    fixture_finish(weir_pool_create(&config.known));
    assert_int_equal(weir_config_check(&config.known, NULL, 0), 0);
    config.later = 1;
    expect_refusal(&config.known, "lacks");
}

static void expect_caps(weir_pool *pool, size_t soft_cap, size_t hard_cap)
{
    assert_int_equal(fixture_stats(pool).soft_cap, soft_cap);
    assert_int_equal(fixture_stats(pool).hard_cap, hard_cap);
    fixture_finish(pool);
}

TEST(caps_default_to_shares_of_the_memory_limit)
{
    const size_t limit = weir__memory_limit("");

    expect_caps(POOL(), limit / 2, limit / 4 * 3);
    expect_caps(POOL(.hard_cap = MIB), MIB, MIB);
    expect_caps(POOL(.soft_cap = MIB), MIB, limit / 4 * 3);
    expect_caps(POOL(.soft_cap = limit), limit / 4 * 3, limit / 4 * 3);
}

TEST(the_kernel_cap_follows_the_hard_cap_unless_it_is_set)
{
    const size_t limit = weir__memory_limit("");
    const size_t rows[][2] = {
        {MIB, 16 * MIB}, {32 * MIB, 32 * MIB}, {limit - 2 * MIB, MIB}, {SIZE_MAX, limit / 4 / 2}};
    weir_pool *following = POOL(), *set = POOL(.kernel_cap = MIB);
    weir_pool *off = POOL(.kernel_cap = WEIR_KERNEL_CAP_OFF);

    assert_int_equal(weir_pool_kernel_cap(following), (limit - limit / 4 * 3) / 2);
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        assert_int_equal(weir_pool_set_caps(following, 0, rows[i][0]), 0);
        assert_int_equal(weir_pool_set_caps(set, 0, rows[i][0]), 0);
        assert_int_equal(fixture_stats(following).kernel_cap, rows[i][1]);
        assert_int_equal(weir_pool_kernel_cap(set), MIB);
    }
    assert_int_equal(weir_pool_kernel_cap(off), WEIR_KERNEL_CAP_OFF);
    assert_int_equal(fixture_stats(off).kernel_cap, 0);
    fixture_finish(following);
    fixture_finish(set);
    fixture_finish(off);
}

TEST(the_environment_sets_defaults_and_always_the_debugging_keys)
{
    setenv("WEIR_OPTIONS", "hard_cap=8M,checked=on", 1);
    weir_pool *defaulted = weir_pool_create(NULL), *configured = POOL(.hard_cap = MIB);

    unsetenv("WEIR_OPTIONS");
    assert_true(defaulted->config.checked && configured->config.checked);
    expect_caps(defaulted, 8 * MIB, 8 * MIB);
    expect_caps(configured, MIB, MIB);
}

TEST(a_wrong_environment_is_refused)
{
    static const char *const values[] = {"hardcap=1M", "page_size=3"};

    for (size_t i = 0; i < COUNT_OF(values); i++) {
        setenv("WEIR_OPTIONS", values[i], 1);
        assert_null(weir_pool_create(NULL));
        assert_int_equal(errno, EINVAL);
    }
    unsetenv("WEIR_OPTIONS");
}

TEST(a_memory_checker_makes_the_default_unpooled)
{
    weir_pool *plain = weir_pool_create(NULL),
              *shared = weir_pool_create(CONFIG(.backing = WEIR_BACKING_SHARED));

    assert_int_equal(plain->config.mode == WEIR_MODE_UNPOOLED,
                     weir__under_asan() || weir__under_valgrind());
    assert_int_equal(shared->config.mode, WEIR_MODE_POOLED);
    fixture_finish(plain);
    fixture_finish(shared);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_wrong_value_is_named),
        cmocka_unit_test(wrong_buckets_and_backings_are_named),
        cmocka_unit_test(a_reason_is_cut_to_fit),
        cmocka_unit_test(a_later_versions_struct_works_if_its_new_fields_are_unset),
        cmocka_unit_test(caps_default_to_shares_of_the_memory_limit),
        cmocka_unit_test(the_kernel_cap_follows_the_hard_cap_unless_it_is_set),
        cmocka_unit_test(the_environment_sets_defaults_and_always_the_debugging_keys),
        cmocka_unit_test(a_wrong_environment_is_refused),
        cmocka_unit_test(a_memory_checker_makes_the_default_unpooled),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
