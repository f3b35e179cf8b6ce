/* Slices: their ranges and their references. */
#include "chain_fixture.h"

static void a_slice_keeps_its_buffer_alive(UNUSED void **state)
{
    weir_slice whole = slice_of("abcdef", 6, 16, 0);
    weir_slice part;

    assert_int_equal(weir_slice_init(&part, whole.buf, 2, 3), 0);
    assert_ptr_equal(part.data, whole.data + 2);
    weir_slice_release(&whole);
    assert_int_equal(live_bytes(), 16);
    assert_memory_equal(part.data, "cde", 3);
    weir_slice_release(&part);
    assert_int_equal(live_bytes(), 0);
}

static void only_ranges_inside_the_bytes_are_accepted(UNUSED void **state)
{
    static const size_t edges[] = {0, 1, 15, 16, 17, SSIZE_MAX, SIZE_MAX - 15, SIZE_MAX};
    weir_slice whole = slice_of(noise, 16, 16, 0);

    for (size_t i = 0; i < COUNT_OF(edges) * COUNT_OF(edges); i++) {
        const size_t start = edges[i / COUNT_OF(edges)];
        const size_t length = edges[i % COUNT_OF(edges)];
        const bool fits = start <= 16 && length <= 16 && start + length <= 16;
        weir_slice made = {0};
        weir_slice narrowed = whole;

        assert_int_equal(weir_slice_init(&made, whole.buf, start, length), fits ? 0 : -ERANGE);
        assert_int_equal(made.length, fits ? length : 0);
        assert_int_equal(weir_slice_narrow(&narrowed, start, length), fits ? 0 : -ERANGE);
        assert_ptr_equal(narrowed.data, whole.data + (fits ? start : 0));
        assert_int_equal(narrowed.length, fits ? length : 16);
        weir_slice_release(&made);
    }
    weir_slice_release(&whole);
}

static void a_split_gives_two_owners_and_copies_nothing(UNUSED void **state)
{
    weir_slice back = slice_of("abcdef", 6, 16, 0);
    const uint8_t *data = back.data;
    weir_slice front;

    assert_int_equal(weir_slice_split(&back, 7, &front), -ERANGE);
    assert_int_equal(weir_slice_split(&back, SIZE_MAX, &front), -ERANGE);
    assert_int_equal(weir_slice_split(&back, 2, &back), -EINVAL);
    assert_int_equal(weir_slice_split(&back, 2, &front), 0);
    assert_true(front.data == data && front.length == 2);
    assert_true(back.data == data + 2 && back.length == 4);
    weir_slice_release(&back);
    assert_true(weir_buf_is_writable(front.buf));
    weir_slice_release(&front);
}

static void the_empty_slice_is_accepted_everywhere(UNUSED void **state)
{
    weir_slice empty = weir_slice_retain((weir_slice){0});
    weir_slice front;

    assert_int_equal(weir_slice_narrow(&empty, 0, 0), 0);
    assert_int_equal(weir_slice_split(&empty, 0, &front), 0);
    assert_null(front.buf);
    assert_int_equal(weir_chain_append_slice(chain, empty), 0);
    weir_slice_release(&empty);
    weir_slice_release(NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(a_slice_keeps_its_buffer_alive),
        CHAIN_TEST(only_ranges_inside_the_bytes_are_accepted),
        CHAIN_TEST(a_split_gives_two_owners_and_copies_nothing),
        CHAIN_TEST(the_empty_slice_is_accepted_everywhere),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
