/* A chain's life, and taking bytes out of it. */
#include "chain_fixture.h"

static void creation_says_why_it_fails(UNUSED void **state)
{
    assert_null(weir_chain_create(NULL));
    assert_int_equal(errno, EINVAL);
    fault_exhaust(0);
    const weir_chain *made = weir_chain_create(pool);

    assert_true(fault_disarm());
    assert_null(made);
    assert_int_equal(errno, ENOMEM);
    weir_chain_destroy(NULL);
}

static void a_chain_outlives_its_pool(UNUSED void **state)
{
    weir_pool *brief = fixture_pool(NULL);
    weir_chain *survivor = weir_chain_create(brief);

    assert_ptr_equal(weir_chain_pool(survivor), brief);
    append(survivor, noise, 100 * KIB);
    weir_pool_destroy(brief);
    assert_int_equal(weir_chain_drain(survivor, 70 * KIB), 70 * KIB);
    assert_bytes(survivor, noise + 70 * KIB, 30 * KIB);
    weir_chain_destroy(survivor);
}

static void the_maximum_length_can_be_set_and_lifted(UNUSED void **state)
{
    append_text(chain, "abc");
    assert_int_equal(weir_chain_set_max_length(chain, 2), -EMSGSIZE);
    assert_int_equal(weir_chain_set_max_length(chain, 4), 0);
    assert_int_equal(weir_chain_append(chain, "de", 2), -EMSGSIZE);
    append_text(chain, "d");
    assert_int_equal(weir_chain_set_max_length(chain, 0), 0);
    append_text(chain, "e");
    assert_int_equal(weir_chain_set_max_length(chain, SIZE_MAX), 0);
    assert_int_equal(weir_chain_append(chain, noise, SSIZE_MAX), -EMSGSIZE);
    assert_text(chain, "abcde");
}

static void bytes_leave_from_either_end_at_every_length(UNUSED void **state)
{
    static const size_t lengths[] = {0, 1, 3, 4, 5, 8, 19, 20, 21, SSIZE_MAX, SIZE_MAX};
    uint8_t out[20];

    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        const size_t taken = lengths[i] < 20 ? lengths[i] : 20;

        append_in_slices(chain, noise, 20, 4);
        assert_int_equal(weir_chain_drain(chain, lengths[i]), taken);
        assert_bytes(chain, noise + taken, 20 - taken);
        weir_chain_truncate(chain, 0);

        append_in_slices(chain, noise, 20, 4);
        assert_int_equal(weir_chain_remove(chain, out, lengths[i]), taken);
        assert_memory_equal(out, noise, taken);
        assert_bytes(chain, noise + taken, 20 - taken);
        weir_chain_truncate(chain, 0);

        append_in_slices(chain, noise, 20, 4);
        weir_chain_truncate(chain, lengths[i]);
        assert_bytes(chain, noise, taken);
        weir_chain_drain(chain, SIZE_MAX);
        assert_int_equal(live_bytes(), 0);
    }
}

static void an_empty_chain_gives_nothing(UNUSED void **state)
{
    assert_int_equal(weir_chain_drain(chain, SIZE_MAX), 0);
    assert_int_equal(weir_chain_remove(chain, NULL, 0), 0);
    assert_null(weir_chain_remove_slice(chain, SIZE_MAX).buf);
    weir_chain_compact(chain);
    assert_text(chain, "");
}

static void a_removed_slice_is_the_callers_with_no_copy(UNUSED void **state)
{
    append_text(chain, "abcdef");
    const uint8_t *data = weir_chain_slice_at(chain, 0).data;

    assert_null(weir_chain_remove_slice(chain, 0).buf);
    weir_slice front = weir_chain_remove_slice(chain, 2);
    weir_slice rest = weir_chain_remove_slice(chain, SIZE_MAX);

    assert_true(front.data == data && front.length == 2);
    assert_true(rest.data == data + 2 && rest.length == 4);
    append_text(chain, "uvwxyz");
    assert_memory_equal(data, "abcdef", 6);
    weir_slice_release(&front);
    weir_slice_release(&rest);
}

static void truncated_bytes_stay_intact_for_another_holder(UNUSED void **state)
{
    append_text(chain, "abcdef");
    weir_slice kept = weir_slice_retain(weir_chain_slice_at(chain, 0));

    weir_chain_truncate(chain, 3);
    append_text(chain, "XYZ");
    assert_text(chain, "abcXYZ");
    assert_memory_equal(kept.data, "abcdef", 6);
    weir_slice_release(&kept);
}

/* Leaves 10 bytes at each end of the chain, each in a buffer of 64 KiB. */
static void leave_remainders(void)
{
    append(chain, noise, 128 * KIB);
    weir_chain_truncate(chain, 64 * KIB + 10);
    weir_chain_drain(chain, 64 * KIB - 10);
    assert_int_equal(live_bytes(), 128 * KIB);
}

static void compacting_frees_large_buffers_that_few_bytes_pin(UNUSED void **state)
{
    leave_remainders();
    fault_exhaust(0);
    weir_chain_compact(chain);
    assert_true(fault_disarm());
    assert_bytes(chain, noise + 64 * KIB - 10, 20);

    weir_chain_compact(chain);
    assert_bytes(chain, noise + 64 * KIB - 10, 20);
    assert_in_range(live_bytes(), 20, KIB);
}

static void compacting_copies_no_long_slice_that_others_hold(UNUSED void **state)
{
    append(chain, noise, 64 * KIB);
    assert_int_equal(weir_chain_share(other, chain, 0, 4 * KIB), 0);
    weir_chain_compact(other);
    weir_chain_compact(chain);
    assert_int_equal(live_bytes(), 64 * KIB);

    weir_chain_drain(chain, SIZE_MAX);
    weir_chain_compact(other);
    assert_int_equal(live_bytes(), 4 * KIB);
    assert_bytes(other, noise, 4 * KIB);
}

static void appending_and_draining_in_turn_does_not_creep(UNUSED void **state)
{
    const size_t rounds = fixture_rounds(1000000);
    size_t early_peak = 0;

    append(chain, noise, 1000);
    for (size_t i = 0; i < rounds; i++) {
        append(chain, noise, i % 200);
        weir_chain_drain(chain, i % 200);
        if (i == rounds / 10)
            early_peak = fixture_stats(pool).peak_held_bytes;
    }
    assert_in_range(live_bytes(), 1000, 32 * KIB);
    assert_int_equal(fixture_stats(pool).peak_held_bytes, early_peak);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(creation_says_why_it_fails),
        CHAIN_TEST(a_chain_outlives_its_pool),
        CHAIN_TEST(the_maximum_length_can_be_set_and_lifted),
        CHAIN_TEST(bytes_leave_from_either_end_at_every_length),
        CHAIN_TEST(an_empty_chain_gives_nothing),
        CHAIN_TEST(a_removed_slice_is_the_callers_with_no_copy),
        CHAIN_TEST(truncated_bytes_stay_intact_for_another_holder),
        FAULT_TEST(compacting_frees_large_buffers_that_few_bytes_pin),
        CHAIN_TEST(compacting_copies_no_long_slice_that_others_hold),
        CHAIN_TEST(appending_and_draining_in_turn_does_not_creep),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
