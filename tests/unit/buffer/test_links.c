/* The array of links: its growth at both ends, and searching it. */
#include "chain_fixture.h"

#include "buffer/links.h"

static size_t array_length(void)
{
    return (size_t)(chain->limit - chain->links);
}

static void every_offset_is_found_among_any_number_of_slices(UNUSED void **state)
{
    for (size_t count = 1; count <= 70; count++) {
        append_in_slices(chain, noise + 3 * (count - 1), 3, 3);
        for (size_t offset = 0; offset < 3 * count; offset++) {
            const weir_slice slice = weir_chain_slice_at(chain, offset);

            assert_int_equal(slice.length, 3 - offset % 3);
            assert_int_equal(*slice.data, noise[offset]);
        }
    }
}

static void a_chain_grows_at_both_ends_in_turn(UNUSED void **state)
{
    const size_t step = KIB;
    const size_t middle = 300 * step;

    for (size_t done = 0; done < middle; done += step) {
        assert_int_equal(weir_chain_prepend(chain, noise + middle - done - step, step), 0);
        append_in_slices(chain, noise + middle + done, step, step);
    }
    assert_bytes(chain, noise, 2 * middle);
    assert_in_range(array_length(), 600, 4 * 600);
}

static void a_queue_of_steady_length_keeps_a_steady_array(UNUSED void **state)
{
    append_in_slices(chain, noise, 100, 1);
    for (size_t i = 0; i < 5000; i++) {
        append_in_slices(chain, noise + 100 + i, 1, 1);
        weir_chain_drain(chain, 1);
    }
    assert_bytes(chain, noise + 5000, 100);
    assert_in_range(array_length(), 100, 400);
}

static void an_emptied_chain_gives_up_a_long_array(UNUSED void **state)
{
    append_in_slices(chain, noise, 1000, 1);
    weir_chain_drain(chain, SIZE_MAX);
    assert_int_equal(array_length(), INLINE_LINKS);
}

static void an_array_too_long_to_count_is_refused(UNUSED void **state)
{
    append_text(chain, "abc");
    assert_int_equal(weir__chain_expand_back(chain, SSIZE_MAX), -ENOMEM);
    assert_text(chain, "abc");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(every_offset_is_found_among_any_number_of_slices),
        CHAIN_TEST(a_chain_grows_at_both_ends_in_turn),
        CHAIN_TEST(a_queue_of_steady_length_keeps_a_steady_array),
        CHAIN_TEST(an_emptied_chain_gives_up_a_long_array),
        CHAIN_TEST(an_array_too_long_to_count_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
