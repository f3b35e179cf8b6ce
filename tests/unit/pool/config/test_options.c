#include "../pool_fixture.h"

TEST(sizes_are_read_as_people_type_them)
{
    static const struct {
        const char *text;
        size_t size;
    } rows[] = {
        {"0", 0},
        {"4096", 4096},
        {"010", 10},
        {"12B", 12},
        {"64k", 64 * KIB},
        {"64M", 64 * MIB},
        {"64m", 64 * MIB},
        {"64MiB", 64 * MIB},
        {"64Mi", 64 * MIB},
        {"64 MB", 64 * MIB},
        {" 64mb\r\n", 64 * MIB},
        {"1.5G", 1536 * MIB},
        {".5K", 512},
        {"2.K", 2048},
        {"0.1K", 102},
        {"0.99999999999999999999999K", 1023},
        {"1T", MIB * MIB},
        {"18446744073709551615", SIZE_MAX},
    };

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        size_t size = 1;

        assert_int_equal(weir_size_parse(rows[i].text, &size), 0);
        assert_int_equal(size, rows[i].size);
    }
}

TEST(a_wrong_size_changes_nothing)
{
    static const char *const invalid[] = {
        NULL,   "",    " ",    "M",    ".",    ".M",     "-1",  "+1",     "1.5", "1.000",
        "1,5G", "1e3", "0x10", "64MM", "64iB", "64 M B", "6 4", "1.2.3K", "64X"};
    static const char *const too_large[] = {"18446744073709551616", "99999999999999999999999",
                                            "16777216T"};
    size_t size = 7;

    for (size_t i = 0; i < COUNT_OF(invalid); i++)
        assert_int_equal(weir_size_parse(invalid[i], &size), -EINVAL);
    for (size_t i = 0; i < COUNT_OF(too_large); i++)
        assert_int_equal(weir_size_parse(too_large[i], &size), -ERANGE);
    assert_int_equal(size, 7);
}

static void expect_parse(const char *options, const weir_config *expected)
{
    weir_config config = WEIR_CONFIG_INIT;

    assert_int_equal(weir_config_parse(&config, options, NULL, 0), 0);
    assert_memory_equal(&config, expected, sizeof config);
}

TEST(every_key_sets_its_field)
{
    expect_parse("", CONFIG());
    expect_parse("soft_cap=1M,hard_cap=2M,page_size=4K,chunk_size=1M,alignment=64",
                 CONFIG(.soft_cap = MIB, .hard_cap = 2 * MIB, .page_size = 4096, .chunk_size = MIB,
                        .alignment = 64));
    expect_parse("kernel_cap=3M", CONFIG(.kernel_cap = 3 * MIB));
    expect_parse("kernel_cap=Off", CONFIG(.kernel_cap = WEIR_KERNEL_CAP_OFF));
    expect_parse("cache_bytes=1M,cache_max_size=1K,caches=off,arenas=3,decay_ms=50",
                 CONFIG(.cache_bytes = MIB, .cache_max_size = KIB, .caches_off = true, .arenas = 3,
                        .decay_ms = 50));
    expect_parse("backing=huge_pages,mode=unpooled,leaks=sampled,leak_interval=9,decay_ms=never",
                 CONFIG(.backing = WEIR_BACKING_HUGE_PAGES, .mode = WEIR_MODE_UNPOOLED,
                        .leaks = WEIR_LEAKS_SAMPLED, .leak_interval = 9,
                        .decay_ms = WEIR_DECAY_NEVER));
    expect_parse("background_thread=1,checked=true,report=exit,caches=yes",
                 CONFIG(.background_thread = true, .checked = true, .report_at_exit = true));
}

TEST(spaces_case_and_repeats_are_forgiven)
{
    expect_parse(" HARD_CAP = 1 M ,, leaks=off, Leaks=ALL,\n",
                 CONFIG(.hard_cap = MIB, .leaks = WEIR_LEAKS_ALL));
}

TEST(a_wrong_key_or_value_is_quoted_and_nothing_changes)
{
    static const char *const rows[][2] = {
        {"hard_cap=1M,hardcap=2M", "unknown key \"hardcap\""},
        {"=1", "unknown key \"\""},
        {"hard_cap=lots", "hard_cap: \"lots\" is not valid; expected a size"},
        {"hard_cap", "hard_cap: \"\""},
        {"leaks=some", "expected off|sampled|all"},
        {"checked=maybe", "\"maybe\""},
        {"arenas=-1", "\"-1\""},
        {"arenas=2x", "\"2x\""},
        {"decay_ms=4294967296", "\"4294967296\""},
        {"arenas=00000000000000000000000000000000000000000000000000000000000000000000001x",
         "arenas"},
    };

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        weir_config config = WEIR_CONFIG_INIT;
        char why[256];

        assert_int_equal(weir_config_parse(&config, rows[i][0], why, sizeof why), -EINVAL);
        assert_contains(why, rows[i][1]);
        assert_memory_equal(&config, CONFIG(), sizeof config);
    }
    assert_int_equal(weir_config_parse(&(weir_config){0}, "", NULL, 0), -EINVAL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_read_as_people_type_them),
        cmocka_unit_test(a_wrong_size_changes_nothing),
        cmocka_unit_test(every_key_sets_its_field),
        cmocka_unit_test(spaces_case_and_repeats_are_forgiven),
        cmocka_unit_test(a_wrong_key_or_value_is_quoted_and_nothing_changes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
