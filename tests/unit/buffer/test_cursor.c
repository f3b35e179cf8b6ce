/* Cursors: known encodings at every border, short input, and writing over shared bytes. */
#include "chain_fixture.h"

static const struct {
    uint64_t value;
    const char *bytes;
    size_t length;
} varints[] = {{0, "\x00", 1},
               {127, "\x7f", 1},
               {128, "\x80\x01", 2},
               {300, "\xac\x02", 2},
               {UINT32_MAX, "\xff\xff\xff\xff\x0f", 5},
               {INT64_MAX, "\xff\xff\xff\xff\xff\xff\xff\xff\x7f", 9},
               {UINT64_MAX, "\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01", 10}};

static void integers_of_each_width_cross_any_border(UNUSED void **state)
{
    static const char bytes[] = "\x81\x82\x83\x84\x85\x86\x87\x88\x89\x8a";

    for (size_t i = 0; i < 8 * 10; i++) {
        const size_t width = i % 8 + 1;
        const uint64_t big = UINT64_C(0x8182838485868788) >> (64 - 8 * width);
        const uint64_t little = UINT64_C(0x8887868584838281) & UINT64_MAX >> (64 - 8 * width);
        weir_cursor big_cursor = {chain, 0};
        weir_cursor little_cursor = {chain, 0};
        uint64_t value;

        append_in_slices(chain, bytes, 10, i / 8 + 1);
        assert_int_equal(weir_cursor_read_be(&big_cursor, width, &value), 0);
        assert_true(value == big && big_cursor.position == width);
        assert_int_equal(weir_cursor_read_le(&little_cursor, width, &value), 0);
        assert_true(value == little && little_cursor.position == width);
        weir_chain_drain(chain, SIZE_MAX);

        append_in_slices(chain, noise, width / 2, i / 8 + 1);
        assert_int_equal(weir_cursor_write_be(&(weir_cursor){chain, 0}, width, big), 0);
        assert_int_equal(weir_cursor_write_le(&(weir_cursor){other, 0}, width, little), 0);
        assert_bytes(chain, bytes, width);
        assert_bytes(other, bytes, width);
        weir_chain_drain(chain, SIZE_MAX);
        weir_chain_drain(other, SIZE_MAX);
    }
}

static void varints_are_read_only_when_complete(UNUSED void **state)
{
    for (size_t i = 0; i < COUNT_OF(varints); i++) {
        weir_cursor reader = {chain, weir_chain_length(chain)};
        weir_cursor writer = {other, 0};
        const size_t start = reader.position;
        uint64_t value = 42;

        for (size_t j = 0; j < varints[i].length; j++) {
            assert_int_equal(weir_cursor_read_varint(&reader, &value), -EAGAIN);
            assert_true(reader.position == start && value == 42);
            append_in_slices(chain, varints[i].bytes + j, 1, 1);
        }
        assert_int_equal(weir_cursor_read_varint(&reader, &value), 0);
        assert_true(value == varints[i].value && reader.position == start + varints[i].length);
        assert_int_equal(weir_cursor_write_varint(&writer, value), 0);
        assert_bytes(other, varints[i].bytes, varints[i].length);
        weir_chain_drain(other, SIZE_MAX);
    }
}

static void a_varint_past_64_bits_is_refused(UNUSED void **state)
{
    weir_cursor too_large = {chain, 0};
    weir_cursor too_long = {other, 0};
    uint64_t value;

    append_text(chain, "\xff\xff\xff\xff\xff\xff\xff\xff\xff\x02");
    append_text(other, "\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80");
    assert_int_equal(weir_cursor_read_varint(&too_large, &value), -EBADMSG);
    assert_int_equal(weir_cursor_read_varint(&too_long, &value), -EBADMSG);
    assert_int_equal(too_large.position + too_long.position, 0);
}

static void too_few_bytes_consume_nothing(UNUSED void **state)
{
    static const size_t positions[] = {1, 4, 5, SSIZE_MAX, SIZE_MAX - 3, SIZE_MAX};
    uint64_t value = 42;
    char out[4];

    append_in_slices(chain, "abcd", 4, 3);
    for (size_t i = 0; i < COUNT_OF(positions); i++) {
        weir_cursor cursor = {chain, positions[i]};

        assert_int_equal(weir_cursor_read(&cursor, out, 4), -EAGAIN);
        assert_int_equal(weir_cursor_read(&cursor, out, SIZE_MAX), -EAGAIN);
        assert_int_equal(weir_cursor_skip(&cursor, SIZE_MAX), -EAGAIN);
        assert_int_equal(weir_cursor_read_be(&cursor, 4, &value), -EAGAIN);
        assert_int_equal(weir_cursor_read_le(&cursor, 4, &value), -EAGAIN);
        assert_true(cursor.position == positions[i] && value == 42);
    }
    weir_cursor cursor = {chain, 0};

    assert_int_equal(weir_cursor_skip(&cursor, 1), 0);
    assert_int_equal(weir_cursor_read(&cursor, out, 3), 0);
    assert_int_equal(weir_cursor_read(&cursor, NULL, 0), 0);
    assert_memory_equal(out, "bcd", 3);
    assert_text(chain, "abcd");
}

static void wrong_widths_values_and_positions_are_refused(UNUSED void **state)
{
    static const size_t widths[] = {0, 9, SIZE_MAX};
    weir_cursor cursor = {chain, 1};
    uint64_t value;

    append(chain, noise, 16);
    for (size_t i = 0; i < COUNT_OF(widths); i++) {
        assert_int_equal(weir_cursor_read_be(&cursor, widths[i], &value), -EINVAL);
        assert_int_equal(weir_cursor_write_le(&cursor, widths[i], 0), -EINVAL);
    }
    assert_int_equal(weir_cursor_write_be(&cursor, 1, 256), -EOVERFLOW);
    assert_int_equal(weir_cursor_write_le(&cursor, 7, UINT64_C(1) << 56), -EOVERFLOW);
    assert_int_equal(weir_cursor_write(&cursor, NULL, 0), 0);
    assert_int_equal(weir_cursor_write(&cursor, noise, SSIZE_MAX - 1), -ENOMEM);
    assert_int_equal(weir_cursor_write(&cursor, noise, SIZE_MAX), -EMSGSIZE);
    assert_int_equal(cursor.position, 1);
    assert_int_equal(weir_cursor_write(&(weir_cursor){chain, 17}, "a", 1), -ERANGE);
    assert_int_equal(weir_cursor_write_varint(&(weir_cursor){chain, SIZE_MAX}, 1), -ERANGE);
    assert_int_equal(weir_chain_set_max_length(chain, 17), 0);
    assert_int_equal(weir_cursor_write_be(&(weir_cursor){chain, 16}, 2, 0), -EMSGSIZE);
    assert_bytes(chain, noise, 16);
}

static void a_write_leaves_other_holders_their_bytes(UNUSED void **state)
{
    append_in_slices(chain, "abcdef", 6, 2);
    assert_int_equal(weir_chain_share(other, chain, 0, 6), 0);
    assert_int_equal(weir_cursor_write(&(weir_cursor){chain, 3}, "12345", 5), 0);
    assert_text(chain, "abc12345");
    assert_text(other, "abcdef");
    assert_true(weir_buf_flags(weir_chain_slice_at(chain, 2).buf) & WEIR_BUF_WIPE);
}

static void the_source_of_a_write_may_be_the_bytes_that_it_replaces(UNUSED void **state)
{
    append_in_slices(chain, "abcdefgh", 8, 6);
    const uint8_t *own = weir_chain_slice_at(chain, 0).data;

    assert_int_equal(weir_cursor_write(&(weir_cursor){chain, 3}, own, 6), 0);
    assert_text(chain, "abcabcdef");
}

static ssize_t write_own_bytes_past_the_end(void)
{
    return weir_cursor_write(&(weir_cursor){chain, 3}, weir_chain_slice_at(chain, 0).data, 6);
}

static void a_write_without_memory_changes_nothing(UNUSED void **state)
{
    append_in_slices(chain, "abcdefgh", 8, 6);
    assert_int_equal(weir_chain_share(other, chain, 0, 8), 0);
    assert_int_equal(survive_exhaustion(write_own_bytes_past_the_end), 0);
    assert_text(chain, "abcabcdef");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(integers_of_each_width_cross_any_border),
        CHAIN_TEST(varints_are_read_only_when_complete),
        CHAIN_TEST(a_varint_past_64_bits_is_refused),
        CHAIN_TEST(too_few_bytes_consume_nothing),
        CHAIN_TEST(wrong_widths_values_and_positions_are_refused),
        CHAIN_TEST(a_write_leaves_other_holders_their_bytes),
        CHAIN_TEST(the_source_of_a_write_may_be_the_bytes_that_it_replaces),
        FAULT_TEST(a_write_without_memory_changes_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
