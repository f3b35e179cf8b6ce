/* Misuse, checked mode and the leak tracker, with a handler that returns. */
#include "../pool_fixture.h"
#include "debug/tools.h"
#include "faults.h"

TEST(a_second_release_or_a_late_retain_is_reported_and_has_no_effect)
{
    weir_pool *pools[] = {POOL(), BARE_POOL(), POOL(.checked = true), POOL(.soft_cap = 1)};

    for (size_t i = 0; i < COUNT_OF(pools); i++) {
        weir_buf *buf = take(pools[i], 100);

        stop_clock(pools[i]);
        weir_buf_release(buf);
        for (int tick = 0; tick < 7; tick++) { /* As it ages, and after it has gone. */
            record_misuse();
            weir_buf_release(buf);
            expect_misuse(WEIR_MISUSE_DOUBLE_RELEASE);
            record_misuse();
            weir_buf_retain(buf);
            expect_misuse(WEIR_MISUSE_RETAIN_AFTER_RELEASE);
            advance(pools[i], 500);
        }
        fixture_finish(pools[i]);
    }
}

TEST(a_count_that_overflows_is_reported)
{
    weir_pool *pool = POOL();
    weir_buf *buf = take(pool, 100);

    buf->refs = WEIR_REFS_MAX - 1;
    weir_buf_retain(buf);
    record_misuse();
    weir_buf_retain(buf);
    expect_misuse(WEIR_MISUSE_COUNT_OVERFLOW);
    assert_int_equal(buf->refs, WEIR_REFS_MAX);
    buf->refs = 1;
    weir_buf_release(buf);
    fixture_finish(pool);
}

/* Writes where a tool would otherwise stop us. */
static void scribble(char *byte)
{
    weir__reveal(byte, 1);
    *byte = 0;
}

TEST(checked_mode_finds_a_write_on_either_side)
{
    static const struct {
        int offset;
        const char *message;
    } rows[] = {{100, "offset 100 of a buffer of 100"}, {131, "offset 131"}, {-1, "offset -1"}};
    weir_pool *pool = POOL(.checked = true);

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        weir_buf *buf = take(pool, 100);

        assert_int_equal(weir_buf_capacity(buf), 100);
        scribble((char *)weir_buf_data(buf) + rows[i].offset);
        record_misuse();
        weir_buf_release(buf);
        const char *message = expect_misuse(WEIR_MISUSE_OVERRUN);

        assert_contains(message, rows[i].message);
    }
    fixture_finish(pool);
}

TEST(checked_mode_fills_delays_reuse_and_finds_a_late_write)
{
    weir_pool *pool = POOL(.checked = true);
    weir_buf *buf = take(pool, 100);
    char *data = weir_buf_data(buf);

    weir__reveal(data, 100);
    assert_int_equal((unsigned char)data[99], 0xcd);
    weir_buf_release(buf);
    scribble(data + 7);
    for (int i = 0; i < 1000; i++) {
        buf = take(pool, 100);
        assert_ptr_not_equal(weir_buf_data(buf), data);
        weir_buf_release(buf);
    }
    record_misuse();
    churn(pool, 100, 100);
    const char *message = expect_misuse(WEIR_MISUSE_WRITE_AFTER_RELEASE);

    assert_contains(message, "offset 7");
    fixture_finish(pool);
}

static ssize_t leaks_of(weir_pool *pool, char *report, size_t size)
{
    FILE *out = fmemopen(report, size, "w");
    const ssize_t count = weir_pool_report_leaks(pool, out);

    fputc('\0', out);
    fclose(out);
    return count;
}

TEST(leaks_are_grouped_by_where_they_were_taken)
{
    weir_pool *pool = POOL(.leaks = WEIR_LEAKS_ALL), *untracked = POOL();
    weir_buf *bufs[4] = {take(pool, 16)};
    char report[8192];

    assert_int_equal(weir_buf_alloc_many(pool, 1024, bufs + 1, 3), 0);
    assert_int_equal(leaks_of(pool, report, sizeof report), 4);
    assert_contains(report,
                    "weir: 4 buffers not released\n  3 buffers, 3072 bytes, taken at:\n    #0 ");
    assert_contains(report, "  1 buffer, 16 bytes, taken at:");
    fault_arm(0);
    assert_int_equal(weir_pool_report_leaks(pool, stderr), -ENOMEM);
    fault_disarm();
    weir_buf_release_many(bufs, 4);
    assert_int_equal(leaks_of(pool, report, sizeof report), 0);
    assert_string_equal(report, "");
    assert_int_equal(weir_pool_report_leaks(untracked, stderr), -ENOTSUP);
    fixture_finish(pool);
    fixture_finish(untracked);
}

TEST(sampling_tracks_about_one_in_its_interval)
{
    enum {
        COUNT = 6400
    };
    static weir_buf *bufs[COUNT];
    weir_pool *pools[] = {
        POOL(.leaks = WEIR_LEAKS_SAMPLED, .leak_interval = 16),
        POOL(.leaks = WEIR_LEAKS_SAMPLED, .leak_interval = 16, .mode = WEIR_MODE_UNPOOLED)};
    char report[8192];

    for (size_t i = 0; i < COUNT_OF(pools); i++) {
        assert_int_equal(weir_buf_alloc_many(pools[i], 16, bufs, COUNT), 0);
        assert_in_range(leaks_of(pools[i], report, sizeof report), 300, 500);
        assert_contains(report, "one allocation in 16");
        weir_buf_release_many(bufs, COUNT);
        fixture_finish(pools[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_second_release_or_a_late_retain_is_reported_and_has_no_effect),
        cmocka_unit_test(a_count_that_overflows_is_reported),
        cmocka_unit_test(checked_mode_finds_a_write_on_either_side),
        cmocka_unit_test(checked_mode_fills_delays_reuse_and_finds_a_late_write),
        cmocka_unit_test(leaks_are_grouped_by_where_they_were_taken),
        cmocka_unit_test(sampling_tracks_about_one_in_its_interval),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
