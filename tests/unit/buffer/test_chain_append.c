/* Copying bytes into a chain: append, prepend and printf. */
#include "chain_fixture.h"
#include "os/pages.h"

#include <wchar.h>

static void every_length_arrives_intact_at_either_end(UNUSED void **state)
{
    static const size_t lengths[] = {0,   1,    2,    3,    4,     7,     8,     15,    16,
                                     17,  31,   32,   33,   63,    64,    65,    511,   512,
                                     513, 4095, 4096, 4097, 65535, 65536, 65537, 300000};

    for (size_t i = 0; i < COUNT_OF(lengths) * COUNT_OF(lengths); i++) {
        const size_t front = lengths[i / COUNT_OF(lengths)];
        const size_t back = lengths[i % COUNT_OF(lengths)];

        append(chain, noise, front);
        append(chain, noise + front, back);
        assert_bytes(chain, noise, front + back);
        weir_chain_drain(chain, SIZE_MAX);
        assert_int_equal(weir_chain_prepend(chain, noise + front, back), 0);
        assert_int_equal(weir_chain_prepend(chain, noise, front), 0);
        assert_bytes(chain, noise, front + back);
        weir_chain_drain(chain, SIZE_MAX);
    }
}

static void impossible_lengths_are_refused_before_a_byte_is_read(UNUSED void **state)
{
    static const struct {
        size_t length;
        int result;
    } cases[] = {{0, 0},
                 {SSIZE_MAX / 2, -ENOMEM},
                 {SSIZE_MAX - 3, -ENOMEM},
                 {SSIZE_MAX - 2, -EMSGSIZE},
                 {SIZE_MAX - 2, -EMSGSIZE},
                 {SIZE_MAX, -EMSGSIZE}};

    append_text(chain, "abc");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(weir_chain_append(chain, NULL, cases[i].length), cases[i].result);
        assert_int_equal(weir_chain_prepend(chain, NULL, cases[i].length), cases[i].result);
        assert_text(chain, "abc");
    }
}

static void single_bytes_coalesce(UNUSED void **state)
{
    const size_t length = 50000;

    for (size_t i = 0; i < length; i++) {
        append(chain, noise + i, 1);
        assert_int_equal(weir_chain_prepend(other, noise + length - 1 - i, 1), 0);
    }
    assert_bytes(chain, noise, length);
    assert_bytes(other, noise, length);
    assert_in_range(live_bytes(), 2 * length, 2 * length + 17 * KIB);
    assert_in_range(slice_count(chain), 1, 10);
}

static void draining_frees_a_long_append_as_it_goes(UNUSED void **state)
{
    append(chain, noise, MIB);
    weir_chain_drain(chain, MIB - 1);
    assert_in_range(live_bytes(), 1, 64 * KIB);
}

static void the_source_may_lie_in_the_chain(UNUSED void **state)
{
    uint8_t expected[1200];

    append(chain, noise, 400);
    const uint8_t *own = weir_chain_slice_at(chain, 0).data;

    append(chain, own, 400);
    assert_int_equal(weir_chain_prepend(chain, own, 400), 0);
    for (size_t i = 0; i < sizeof expected; i++)
        expected[i] = noise[i % 400];
    assert_bytes(chain, expected, sizeof expected);
}

static void a_prepend_reuses_drained_space_unless_another_holder_sees_it(UNUSED void **state)
{
    append_text(chain, "abcdef");
    weir_chain_drain(chain, 2);
    assert_int_equal(weir_chain_prepend(chain, "AB", 2), 0);
    assert_int_equal(slice_count(chain), 1);

    weir_slice taken = weir_chain_remove_slice(chain, 2);

    assert_int_equal(weir_chain_prepend(chain, "12", 2), 0);
    assert_text(chain, "12cdef");
    assert_memory_equal(taken.data, "AB", 2);
    weir_slice_release(&taken);
}

static void wrapped_memory_is_never_written(UNUSED void **state)
{
    static const char constant[] = "abcdef";
    weir_buf *buf = weir_buf_wrap(pool, constant, 6, NULL, NULL);

    assert_int_equal(weir_chain_append_slice(chain, (weir_slice){buf, weir_buf_data(buf), 4}), 0);
    weir_buf_release(buf);
    weir_chain_drain(chain, 2);
    append_text(chain, ">");
    assert_int_equal(weir_chain_prepend(chain, "<", 1), 0);
    assert_text(chain, "<cd>");
}

static void printf_appends_text_of_any_length_with_no_nul(UNUSED void **state)
{
    static const int lengths[] = {0, 1, 1022, 1023, 1024, 1025, 100000};
    size_t total = 0;

    for (size_t i = 0; i < COUNT_OF(lengths); total += (size_t)lengths[i++])
        assert_int_equal(weir_chain_printf(chain, "%.*s", lengths[i], noise + total), lengths[i]);
    assert_bytes(chain, noise, total);
    assert_int_equal(weir_chain_printf(other, "%d %s", -42, "x"), 5);
    assert_text(other, "-42 x");
}

static void printf_reports_its_errors(UNUSED void **state)
{
    assert_int_equal(weir_chain_printf(chain, "a%lc", (wint_t)0xd800), -EILSEQ);
    assert_int_equal(weir_chain_set_max_length(chain, 4), 0);
    assert_int_equal(weir_chain_printf(chain, "%5d", 1), -EMSGSIZE);
    assert_int_equal(weir_chain_printf(chain, "%5000d", 1), -EMSGSIZE);
    assert_text(chain, "");
}

static ssize_t append_many_pieces(void)
{
    return weir_chain_append(chain, noise + 1010, 400 * KIB);
}

static ssize_t prepend_a_link(void)
{
    return weir_chain_prepend(chain, noise, 1000);
}

static ssize_t print_long_text(void)
{
    return weir_chain_printf(chain, "%.5000s", noise + 1004);
}

static void an_append_without_memory_changes_nothing(UNUSED void **state)
{
    append(chain, noise + 1000, 10);
    assert_int_equal(survive_exhaustion(append_many_pieces), 0);
    assert_bytes(chain, noise + 1000, 10 + 400 * KIB);
}

static void a_prepend_without_memory_changes_nothing(UNUSED void **state)
{
    append_in_slices(chain, noise + 1000, 4, 1);
    assert_int_equal(survive_exhaustion(prepend_a_link), 0);
    assert_bytes(chain, noise, 1004);
}

static void a_printf_without_memory_changes_nothing(UNUSED void **state)
{
    append_in_slices(chain, noise + 1000, 4, 1);
    assert_int_equal(survive_exhaustion(print_long_text), 5000);
    assert_bytes(chain, noise + 1000, 5004);
}

static void an_append_settles_for_a_smaller_buffer(UNUSED void **state)
{
    fault_arm(0);
    append_text(chain, "abc");
    assert_true(fault_disarm());
    assert_text(chain, "abc");
}

static void a_chain_fills_the_hard_cap_and_recovers(UNUSED void **state)
{
    size_t length = 0;

    assert_int_equal(weir_pool_set_caps(pool, MIB, MIB), 0);
    while (weir_chain_append(chain, noise + length, 1000) == 0)
        length += 1000;
    assert_in_range(length, smaller(MIB * 8 / 10, MIB - 5 * weir__os_page_size()), MIB);
    assert_bytes(chain, noise, length);
    weir_chain_drain(chain, length / 2);
    append(chain, noise, 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(every_length_arrives_intact_at_either_end),
        CHAIN_TEST(impossible_lengths_are_refused_before_a_byte_is_read),
        CHAIN_TEST(single_bytes_coalesce),
        CHAIN_TEST(draining_frees_a_long_append_as_it_goes),
        CHAIN_TEST(the_source_may_lie_in_the_chain),
        CHAIN_TEST(a_prepend_reuses_drained_space_unless_another_holder_sees_it),
        CHAIN_TEST(wrapped_memory_is_never_written),
        CHAIN_TEST(printf_appends_text_of_any_length_with_no_nul),
        CHAIN_TEST(printf_reports_its_errors),
        FAULT_TEST(an_append_without_memory_changes_nothing),
        FAULT_TEST(a_prepend_without_memory_changes_nothing),
        FAULT_TEST(a_printf_without_memory_changes_nothing),
        FAULT_TEST(an_append_settles_for_a_smaller_buffer),
        CHAIN_TEST(a_chain_fills_the_hard_cap_and_recovers),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
