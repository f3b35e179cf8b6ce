/* Moving and sharing: what goes by reference, what is copied, and who may write where. */
#include "chain_fixture.h"

#include <pthread.h>

static const uint8_t *front_of(const weir_chain *subject)
{
    return weir_chain_slice_at(subject, 0).data;
}

static void every_prefix_moves_intact(UNUSED void **state)
{
    for (size_t waiting = 0; waiting < 2; waiting++) {
        for (size_t length = 0; length <= 24; length++) {
            append(other, noise, waiting);
            append_in_slices(chain, noise + waiting, 24, 3);
            assert_int_equal(weir_chain_move(other, chain, length), 0);
            assert_bytes(other, noise, waiting + length);
            assert_bytes(chain, noise + waiting + length, 24 - length);
            weir_chain_drain(chain, SIZE_MAX);
            weir_chain_drain(other, SIZE_MAX);
        }
    }
}

static void every_range_is_shared_intact(UNUSED void **state)
{
    append_in_slices(chain, noise, 24, 3);
    for (size_t start = 0; start <= 24; start++) {
        for (size_t length = 0; start + length <= 24; length++) {
            assert_int_equal(weir_chain_share(other, chain, start, length), 0);
            assert_bytes(other, noise + start, length);
            weir_chain_drain(other, SIZE_MAX);
        }
    }
    assert_bytes(chain, noise, 24);
}

static void wrong_ranges_are_refused(UNUSED void **state)
{
    static const size_t too_long[] = {9, SSIZE_MAX, SIZE_MAX - 1, SIZE_MAX};

    append_in_slices(chain, noise, 8, 1);
    for (size_t i = 0; i < COUNT_OF(too_long); i++) {
        assert_int_equal(weir_chain_move(other, chain, too_long[i]), -ERANGE);
        assert_int_equal(weir_chain_share(other, chain, too_long[i], 0), -ERANGE);
        assert_int_equal(weir_chain_share(other, chain, too_long[i], 2), -ERANGE);
        assert_int_equal(weir_chain_share(other, chain, 2, too_long[i]), -ERANGE);
    }
    assert_int_equal(weir_chain_move(chain, chain, 1), -EINVAL);
    assert_int_equal(weir_chain_set_max_length(other, 7), 0);
    assert_int_equal(weir_chain_move(other, chain, 8), -EMSGSIZE);
    assert_int_equal(weir_chain_share(other, chain, 0, 8), -EMSGSIZE);
    assert_bytes(chain, noise, 8);
    assert_text(other, "");
}

static void a_slice_outside_its_buffer_is_refused(UNUSED void **state)
{
    weir_slice good = slice_of(noise, 16, 16, 0);
    const weir_slice wrong[] = {{NULL, noise, 1},
                                {good.buf, noise, 1},
                                {good.buf, good.data, 17},
                                {good.buf, good.data + 16, 1},
                                {good.buf, good.data + 1, SIZE_MAX}};

    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_int_equal(weir_chain_append_slice(chain, wrong[i]), -EINVAL);
    assert_int_equal(weir_chain_set_max_length(chain, 15), 0);
    assert_int_equal(weir_chain_append_slice(chain, good), -EMSGSIZE);
    assert_text(chain, "");
    weir_slice_release(&good);
}

static void lengths_stop_at_ssize_max(UNUSED void **state)
{
    /* Nothing reads these bytes, so they needn't exist. */
    weir_buf *buf = weir_buf_wrap(pool, noise, SSIZE_MAX / 4 + 1, NULL, NULL);
    const weir_slice quarter = {buf, noise, SSIZE_MAX / 4 + 1};

    for (size_t i = 0; i < 3; i++)
        assert_int_equal(weir_chain_append_slice(chain, quarter), 0);
    assert_int_equal(weir_chain_append_slice(chain, quarter), -EMSGSIZE);
    assert_int_equal(weir_chain_share(chain, chain, 0, quarter.length - 1), 0);
    assert_int_equal(weir_chain_length(chain), SSIZE_MAX);
    assert_int_equal(weir_chain_append(chain, "a", 1), -EMSGSIZE);
    assert_int_equal(weir_chain_slice_at(chain, SSIZE_MAX - 1).length, 1);
    assert_null(weir_chain_pullup(chain, SSIZE_MAX));
    assert_int_equal(weir_chain_move(other, chain, SSIZE_MAX), 0);
    assert_int_equal(weir_chain_drain(other, SIZE_MAX), SSIZE_MAX);
    weir_buf_release(buf);
}

static void long_pieces_go_by_reference_and_join_again(UNUSED void **state)
{
    const uint8_t *data = append_buffer(chain, noise, 64 * KIB, 64 * KIB);

    for (size_t i = 0; i < 16; i++)
        assert_int_equal(weir_chain_move(other, chain, 4 * KIB), 0);
    assert_ptr_equal(front_of(other), data);
    assert_int_equal(slice_count(other), 1);
    assert_int_equal(weir_chain_share(chain, other, 100, 2 * KIB + 1), 0);
    assert_ptr_equal(front_of(chain), data + 100);
    assert_int_equal(live_bytes(), 64 * KIB);
}

static void a_few_bytes_do_not_pin_a_large_buffer(UNUSED void **state)
{
    for (size_t i = 0; i < 100; i++) {
        append(chain, noise, 64 * KIB);
        weir_chain_drain(chain, i * 20);
        assert_int_equal(weir_chain_move(other, chain, 20), 0);
        weir_chain_drain(chain, SIZE_MAX);
    }
    assert_bytes(other, noise, 2000);
    assert_in_range(live_bytes(), 2000, 4 * KIB);
}

static void small_moves_coalesce(UNUSED void **state)
{
    for (size_t i = 0; i < 1000; i++) {
        append(chain, noise + 10 * i, 10);
        assert_int_equal(weir_chain_move(other, chain, 10), 0);
    }
    assert_bytes(other, noise, 10000);
    assert_in_range(slice_count(other), 1, 6);
}

static void secrets_are_not_copied(UNUSED void **state)
{
    weir_slice secret = slice_of("key", 3, 64 * KIB, WEIR_BUF_WIPE);

    append_text(chain, "a");
    append_text(other, "b");
    assert_int_equal(weir_chain_append_slice(chain, secret), 0);
    assert_int_equal(weir_chain_move(other, chain, 4), 0);
    assert_ptr_equal(weir_chain_slice_at(other, 2).data, secret.data);
    weir_slice_release(&secret);
}

static void chains_that_share_a_buffer_append_apart(UNUSED void **state)
{
    append_text(chain, "abc");
    assert_int_equal(weir_chain_share(other, chain, 0, 3), 0);
    assert_ptr_equal(front_of(other), front_of(chain));
    append_text(other, "123");
    append_text(chain, "def");
    assert_text(chain, "abcdef");
    assert_text(other, "abc123");
}

static void a_chain_shares_with_itself(UNUSED void **state)
{
    append_in_slices(chain, "abcd", 4, 1);
    assert_int_equal(weir_chain_share(chain, chain, 1, 3), 0);
    assert_int_equal(weir_chain_share(chain, chain, 0, 7), 0);
    assert_text(chain, "abcdbcdabcdbcd");
}

static void count_release(void *data, size_t length, void *context)
{
    assert_true(data == noise && length == 8 * KIB);
    ++*(unsigned *)context;
}

static void wrapped_memory_is_released_when_the_last_chain_is_done(UNUSED void **state)
{
    unsigned releases = 0;
    weir_buf *buf = weir_buf_wrap(pool, noise, 8 * KIB, count_release, &releases);

    assert_int_equal(weir_chain_append_slice(chain, (weir_slice){buf, noise, 8 * KIB}), 0);
    weir_buf_release(buf);
    assert_int_equal(weir_chain_share(other, chain, 0, 8 * KIB), 0);
    weir_chain_drain(chain, SIZE_MAX);
    weir_chain_drain(other, 8 * KIB - 1);
    assert_int_equal(releases, 0);
    weir_chain_drain(other, 1);
    assert_int_equal(releases, 1);
}

static void *extend_and_drain(void *subject)
{
    uint8_t out[600];

    for (size_t i = 300; i < sizeof out; i++)
        weir_chain_append(subject, noise + i, 1);
    const size_t length = weir_chain_remove(subject, out, sizeof out);

    return length == sizeof out && memcmp(out, noise, length) == 0 ? subject : NULL;
}

static void chains_that_share_a_buffer_work_on_different_threads(UNUSED void **state)
{
    for (size_t i = 0; i < 50; i++) {
        pthread_t thread;
        void *theirs;

        append(chain, noise, 300);
        assert_int_equal(weir_chain_share(other, chain, 0, 300), 0);
        assert_int_equal(pthread_create(&thread, NULL, extend_and_drain, other), 0);
        const void *ours = extend_and_drain(chain);

        assert_int_equal(pthread_join(thread, &theirs), 0);
        assert_true(ours && theirs);
    }
}

static ssize_t move_most(void)
{
    return weir_chain_move(other, chain, 39);
}

static ssize_t share_most(void)
{
    return weir_chain_share(other, chain, 0, 39);
}

static ssize_t append_first_slice(void)
{
    return weir_chain_append_slice(chain, weir_chain_slice_at(chain, 0));
}

static void a_move_without_memory_changes_neither_chain(UNUSED void **state)
{
    append_in_slices(chain, noise, 40, 2);
    assert_int_equal(survive_exhaustion(move_most), 0);
    assert_bytes(other, noise, 39);
}

static void a_share_without_memory_changes_neither_chain(UNUSED void **state)
{
    append_in_slices(chain, noise, 40, 2);
    assert_int_equal(survive_exhaustion(share_most), 0);
    assert_bytes(other, noise, 39);
}

static void appending_a_slice_without_memory_changes_nothing(UNUSED void **state)
{
    append_in_slices(chain, "abcd", 4, 1);
    assert_int_equal(survive_exhaustion(append_first_slice), 0);
    assert_text(chain, "abcda");
}

static void a_copy_that_finds_no_memory_becomes_a_reference(UNUSED void **state)
{
    const uint8_t *data = append_buffer(chain, noise, 64 * KIB, 64 * KIB);

    fault_exhaust(0);
    assert_int_equal(weir_chain_move(other, chain, 10), 0);
    assert_true(fault_disarm());
    assert_ptr_equal(front_of(other), data);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(every_prefix_moves_intact),
        CHAIN_TEST(every_range_is_shared_intact),
        CHAIN_TEST(wrong_ranges_are_refused),
        CHAIN_TEST(a_slice_outside_its_buffer_is_refused),
        CHAIN_TEST(lengths_stop_at_ssize_max),
        CHAIN_TEST(long_pieces_go_by_reference_and_join_again),
        CHAIN_TEST(a_few_bytes_do_not_pin_a_large_buffer),
        CHAIN_TEST(small_moves_coalesce),
        CHAIN_TEST(secrets_are_not_copied),
        CHAIN_TEST(chains_that_share_a_buffer_append_apart),
        CHAIN_TEST(a_chain_shares_with_itself),
        CHAIN_TEST(wrapped_memory_is_released_when_the_last_chain_is_done),
        CHAIN_TEST(chains_that_share_a_buffer_work_on_different_threads),
        FAULT_TEST(a_move_without_memory_changes_neither_chain),
        FAULT_TEST(a_share_without_memory_changes_neither_chain),
        FAULT_TEST(appending_a_slice_without_memory_changes_nothing),
        FAULT_TEST(a_copy_that_finds_no_memory_becomes_a_reference),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
