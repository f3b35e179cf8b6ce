/* Looking at a chain's bytes: peek, slices, vectors and pullup. */
#include "chain_fixture.h"

static const size_t edges[] = {0, 1, 3, 4, 5, 11, 12, 13, SSIZE_MAX, SIZE_MAX - 3, SIZE_MAX};

static size_t overlap_with_twelve(size_t start, size_t most)
{
    const size_t left = start < 12 ? 12 - start : 0;

    return most < left ? most : left;
}

static void peek_and_vectors_give_what_exists_of_any_range(UNUSED void **state)
{
    append_in_slices(chain, noise, 12, 4);
    for (size_t i = 0; i < COUNT_OF(edges) * COUNT_OF(edges); i++) {
        const size_t start = edges[i / COUNT_OF(edges)];
        const size_t most = edges[i % COUNT_OF(edges)];
        const size_t expected = overlap_with_twelve(start, most);
        struct iovec vectors[3];
        uint8_t out[13] = {0};
        size_t seen = 0;

        assert_int_equal(weir_chain_peek(chain, start, out, most), expected);
        assert_memory_equal(out, noise + (expected ? start : 0), expected);
        assert_int_equal(out[expected], 0);

        const size_t count = weir_chain_iovecs(chain, start, most, vectors, COUNT_OF(vectors));

        for (size_t j = 0; j < count; seen += vectors[j++].iov_len) {
            assert_true(vectors[j].iov_len > 0);
            assert_memory_equal(vectors[j].iov_base, noise + start + seen, vectors[j].iov_len);
        }
        assert_int_equal(seen, expected);
    }
    assert_bytes(chain, noise, 12);
}

static void no_more_vectors_are_filled_than_were_given(UNUSED void **state)
{
    struct iovec vectors[3] = {0};

    append_in_slices(chain, noise, 12, 4);
    assert_int_equal(weir_chain_iovecs(chain, 0, SIZE_MAX, NULL, 0), 0);
    assert_int_equal(weir_chain_iovecs(chain, 0, SIZE_MAX, vectors, 2), 2);
    assert_null(vectors[2].iov_base);
}

static void there_is_no_slice_past_the_end(UNUSED void **state)
{
    assert_null(weir_chain_slice_at(chain, 0).buf);
    append_text(chain, "abc");
    assert_null(weir_chain_slice_at(chain, 3).buf);
    assert_int_equal(weir_chain_slice_at(chain, SIZE_MAX).length, 0);
}

static void pullup_joins_any_prefix(UNUSED void **state)
{
    assert_non_null(weir_chain_pullup(chain, 0));
    for (size_t i = 0; i < COUNT_OF(edges); i++) {
        append_in_slices(chain, noise, 12, 4);
        const void *joined = weir_chain_pullup(chain, edges[i]);

        if (edges[i] <= 12)
            assert_memory_equal(joined, noise, edges[i]);
        else
            assert_true(!joined && errno == ERANGE);
        assert_bytes(chain, noise, 12);
        weir_chain_drain(chain, SIZE_MAX);
    }
}

static void pullup_leaves_the_first_slice_in_place_if_the_rest_fits(UNUSED void **state)
{
    const uint8_t *data = append_buffer(chain, noise, 1000, 4 * KIB);

    append_buffer(chain, noise + 1000, 1000, 1000);
    assert_ptr_equal(weir_chain_pullup(chain, 1000), data);
    assert_ptr_equal(weir_chain_pullup(chain, 1500), data);
    assert_bytes(chain, noise, 2000);
}

static void pullup_writes_over_nothing_that_another_chain_sees(UNUSED void **state)
{
    append_buffer(other, noise + 5000, 2000, 4 * KIB);
    assert_int_equal(weir_chain_share(chain, other, 0, 1000), 0);
    append(chain, noise, 1000);
    assert_non_null(weir_chain_pullup(chain, 2000));
    assert_bytes(other, noise + 5000, 2000);
}

static void a_secret_is_pulled_up_into_a_buffer_that_is_wiped(UNUSED void **state)
{
    append_text(chain, "plain");
    append_in_slices(chain, "key", 3, 3);
    assert_memory_equal(weir_chain_pullup(chain, 6), "plaink", 6);
    assert_true(weir_buf_flags(weir_chain_slice_at(chain, 0).buf) & WEIR_BUF_WIPE);
}

static void a_growing_prefix_is_seldom_moved(UNUSED void **state)
{
    const void *former = NULL;
    size_t moves = 0;

    append_in_slices(chain, noise, 100000, 100);
    for (size_t length = 100; length <= 100000; length += 100) {
        const void *joined = weir_chain_pullup(chain, length);

        moves += joined != former;
        former = joined;
    }
    assert_in_range(moves, 1, 20);
    assert_bytes(chain, noise, 100000);
}

static ssize_t pull_up_ten(void)
{
    return weir_chain_pullup(chain, 10) ? 0 : -errno;
}

static void a_pullup_without_memory_changes_nothing(UNUSED void **state)
{
    append_in_slices(chain, noise, 12, 6);
    assert_int_equal(survive_exhaustion(pull_up_ten), 0);
    assert_int_equal(weir_chain_slice_at(chain, 0).length, 10);
}

static void kept_bytes_pin_little_more_than_their_length(UNUSED void **state)
{
    for (size_t length = 1; length < 300000; length += length / 7 + 1) {
        weir_slice inside, across;

        append_buffer(chain, noise, 300001, 512 * KIB);
        append_in_slices(chain, noise + 300001, length, length / 3 + 1);
        assert_int_equal(weir_chain_keep(chain, 1, length, &inside), 0);
        assert_int_equal(weir_chain_keep(chain, 300000, length, &across), 0);
        assert_bytes(chain, noise, 300001 + length);
        weir_chain_drain(chain, SIZE_MAX);
        assert_true(inside.length == length && memcmp(inside.data, noise + 1, length) == 0);
        assert_true(across.length == length && memcmp(across.data, noise + 300000, length) == 0);
        assert_in_range(live_bytes(), 2 * length, 2 * (length + length / 4 + 16));
        weir_slice_release(&inside);
        weir_slice_release(&across);
    }
}

static void bytes_that_fill_a_pools_buffer_are_kept_without_a_copy(UNUSED void **state)
{
    const uint8_t *bytes = append_buffer(chain, noise, 4096, 4096);
    weir_buf *wrapped = weir_buf_wrap(pool, noise, 4096, NULL, NULL);
    weir_slice kept;

    assert_int_equal(weir_chain_keep(chain, 96, 4000, &kept), 0);
    assert_ptr_equal(kept.data, bytes + 96);
    weir_slice_release(&kept);
    assert_int_equal(weir_chain_append_slice(other, (weir_slice){wrapped, noise, 4096}), 0);
    assert_int_equal(weir_chain_keep(other, 0, 4096, &kept), 0);
    assert_ptr_not_equal(kept.buf, wrapped);
    weir_slice_release(&kept);
    weir_buf_release(wrapped);
}

static void only_a_secret_is_kept_in_a_buffer_that_is_wiped(UNUSED void **state)
{
    weir_slice kept;

    append_in_slices(chain, noise, 10, 10);
    append(chain, noise, 1000);
    for (size_t start = 9; start <= 100; start += 91) {
        assert_int_equal(weir_chain_keep(chain, start, 100, &kept), 0);
        assert_int_equal(weir_buf_flags(kept.buf), start < 10 ? WEIR_BUF_WIPE : 0);
        weir_slice_release(&kept);
    }
}

static void keeping_checks_its_range_and_memory(UNUSED void **state)
{
    weir_slice kept = {.length = 77};

    append(chain, noise, 10);
    assert_int_equal(weir_chain_keep(chain, 5, 6, &kept), -ERANGE);
    assert_int_equal(weir_chain_keep(chain, 5, SIZE_MAX, &kept), -ERANGE);
    assert_int_equal(weir_chain_keep(chain, 11, 0, &kept), -ERANGE);
    fault_arm(0);
    assert_int_equal(weir_chain_keep(chain, 5, 5, &kept), -ENOMEM);
    assert_int_equal(kept.length, 77);
    assert_int_equal(weir_chain_keep(chain, 10, 0, &kept), 0);
    assert_true(!kept.buf && !kept.length);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(peek_and_vectors_give_what_exists_of_any_range),
        CHAIN_TEST(no_more_vectors_are_filled_than_were_given),
        CHAIN_TEST(there_is_no_slice_past_the_end),
        CHAIN_TEST(pullup_joins_any_prefix),
        CHAIN_TEST(pullup_leaves_the_first_slice_in_place_if_the_rest_fits),
        CHAIN_TEST(pullup_writes_over_nothing_that_another_chain_sees),
        CHAIN_TEST(a_secret_is_pulled_up_into_a_buffer_that_is_wiped),
        CHAIN_TEST(a_growing_prefix_is_seldom_moved),
        FAULT_TEST(a_pullup_without_memory_changes_nothing),
        CHAIN_TEST(kept_bytes_pin_little_more_than_their_length),
        CHAIN_TEST(bytes_that_fill_a_pools_buffer_are_kept_without_a_copy),
        CHAIN_TEST(only_a_secret_is_kept_in_a_buffer_that_is_wiped),
        FAULT_TEST(keeping_checks_its_range_and_memory),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
