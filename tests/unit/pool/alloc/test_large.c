/* Growing and zeroing large buffers. */
#include <sys/mman.h>
#include <weir/raw.h>

#include "../pool_fixture.h"
#include "debug/tools.h"

#define STEP (64 * KIB)

static bool is_all(const void *start, size_t length, unsigned char byte)
{
    const unsigned char *bytes = start;

    return bytes[0] == byte && memcmp(bytes, bytes + 1, length - 1) == 0;
}

/* Grows a zeroed buffer to `size`, filling each step. Returns the sum of the capacities that it
 * outgrew, which is the most that can have been copied. */
static size_t grow_in_steps(weir_pool *pool, size_t size, size_t max_capacity)
{
    weir_buf *buf = weir_buf_alloc_with(pool, STEP, max_capacity, WEIR_BUF_ZEROED);
    size_t outgrown = 0;

    for (size_t filled = 0; filled < size; filled += STEP) {
        outgrown += filled + STEP > weir_buf_capacity(buf) ? weir_buf_capacity(buf) : 0;
        assert_int_equal(weir_buf_grow(&buf, filled + STEP), 0);
        char *step = (char *)weir_buf_data(buf) + filled;

        assert_int_equal((uintptr_t)weir_buf_data(buf) % pool->config.alignment, 0);
        assert_true(is_all(step, STEP, 0));
        memset(step, (int)(filled / STEP + 1), STEP);
    }
    for (size_t at = 0; at < size; at += STEP)
        assert_true(is_all((char *)weir_buf_data(buf) + at, STEP, (unsigned char)(at / STEP + 1)));
    assert_int_equal(weir_buf_flags(buf), WEIR_BUF_ZEROED);
    assert_in_range(weir_buf_capacity(buf), size, max_capacity ? max_capacity : size / 2 * 3);
    assert_int_equal(fixture_stats(pool).live_bytes >= weir_buf_capacity(buf), true);
    weir_buf_release(buf);
    return outgrown;
}

TEST(growing_in_steps_is_linear_in_every_kind_of_pool)
{
    weir_pool *pools[] = {
        POOL(.chunk_size = MIB),
        POOL(.chunk_size = MIB, .backing = WEIR_BACKING_SHARED),
        POOL(.chunk_size = MIB, .page_size = 128 * KIB, .alignment = 128 * KIB),
        POOL(.chunk_size = MIB, .leaks = WEIR_LEAKS_ALL),
    };

    for (size_t i = 0; i < COUNT_OF(pools); i++) {
        assert_in_range(grow_in_steps(pools[i], 6 * MIB, 0), 0, 6 * 6 * MIB);
        fixture_finish(pools[i]);
    }
}

TEST(room_to_grow_stops_at_a_buffers_maximum)
{
    weir_pool *pool = POOL(.chunk_size = MIB);

    assert_in_range(grow_in_steps(pool, 4 * MIB, 4 * MIB), 0, 6 * 4 * MIB);
    fixture_finish(pool);
}

/* A copy would need twice the room. ThreadSanitizer gets one all the same. */
TEST(a_buffer_can_grow_to_the_whole_hard_cap)
{
    if (weir__under_tsan())
        skip();
    weir_pool *pool = POOL(.chunk_size = MIB, .hard_cap = 8 * MIB);

    grow_in_steps(pool, 7 * MIB, 0);
    weir_buf *buf = take(pool, 2 * MIB);

    *(char *)weir_buf_data(buf) = 7;
    assert_int_equal(weir_buf_grow(&buf, 8 * MIB), 0);
    assert_int_equal(fixture_stats(pool).refusals, 0);
    assert_int_equal(weir_buf_grow(&buf, 8 * MIB + 1), -ENOMEM);
    assert_int_equal(weir_buf_grow(&buf, SIZE_MAX), -ENOMEM);
    assert_int_equal(fixture_stats(pool).refusals, 2);
    assert_int_equal(fixture_stats(pool).peak_held_bytes, 8 * MIB);
    assert_int_equal(weir_buf_capacity(buf), 8 * MIB);
    assert_int_equal(*(char *)weir_buf_data(buf), 7);
    weir_buf_release(buf);
    fixture_finish(pool);
}

TEST(growing_past_the_soft_cap_gives_free_memory_back)
{
    weir_pool *pool = POOL(.chunk_size = MIB, .soft_cap = 8 * MIB);
    weir_buf *buf = take(pool, 2 * MIB);

    churn(pool, 64 * KIB, 64);
    assert_int_equal(weir_buf_grow(&buf, 10 * MIB), 0);
    assert_int_equal(held(pool), 10 * MIB);
    weir_buf_release(buf);
    fixture_finish(pool);
}

TEST(a_shared_buffers_bytes_stay_where_they_are)
{
    weir_pool *pool = POOL(.chunk_size = MIB);
    weir_buf *buf = take(pool, 2 * MIB), *other = weir_buf_retain(buf);
    void *data = memset(weir_buf_data(buf), 3, 2 * MIB);

    assert_int_equal(weir_buf_grow(&buf, 40 * MIB), 0);
    assert_ptr_equal(weir_buf_data(other), data);
    assert_int_equal(weir_buf_capacity(other), 2 * MIB);
    assert_true(is_all(data, 2 * MIB, 3) && is_all(weir_buf_data(buf), 2 * MIB, 3));
    weir_buf_release(other);
    weir_buf_release(buf);
    fixture_finish(pool);
}

/* Changing a page's protection splits its mapping in two, which the kernel won't move as one. */
TEST(a_buffer_that_the_kernel_cannot_move_is_copied)
{
    weir_pool *pool = POOL(.chunk_size = MIB);
    weir_buf *buf = weir_buf_alloc_with(pool, 2 * MIB, 0, WEIR_BUF_NO_REUSE);

    memset(weir_buf_data(buf), 3, 2 * MIB);
    assert_int_equal(mprotect(weir_buf_data(buf), MIB, PROT_READ), 0);
    assert_int_equal(weir_buf_grow(&buf, 4 * MIB), 0);
    assert_true(is_all(weir_buf_data(buf), 2 * MIB, 3));
    assert_int_equal(held(pool), 4 * MIB);
    weir_buf_release(buf);
    fixture_finish(pool);
}

TEST(resizing_a_raw_block_in_steps_is_linear)
{
    weir_pool *pool = POOL(.chunk_size = MIB);
    char *block = weir_raw_alloc(pool, STEP);
    size_t outgrown = 0;

    block[0] = 9;
    for (size_t size = 2 * STEP; size <= 6 * MIB; size += STEP) {
        outgrown += size > weir_raw_capacity(block) ? weir_raw_capacity(block) : 0;
        block = weir_raw_resize(pool, block, size);
    }
    assert_int_equal(block[0], 9);
    assert_in_range(outgrown, 0, 6 * 6 * MIB);
    weir_raw_free(block);
    fixture_finish(pool);
}

/* Takes the memory twice, and leaves stripes of it written and resident the first time. */
static void expect_sparse_zeroing(weir_pool *pool, size_t size)
{
    weir_buf *buf = take(pool, size);

    for (size_t at = 0; at < size; at += 8 * STEP)
        memset((char *)weir_buf_data(buf) + at, 0xa5, STEP);
    weir_buf_release(buf);
    buf = weir_buf_alloc_with(pool, size, 0, WEIR_BUF_ZEROED);
    if (!pool->poisons && !fixture_emulated()) /* qemu's mincore is by its host's pages. */
        assert_in_range(resident(weir_buf_data(buf), size), 0, size / 8);
    assert_true(is_all(weir_buf_data(buf), size, 0));
    weir_buf_release(buf);
    fixture_finish(pool);
}

TEST(zeroing_clears_old_bytes_and_touches_no_new_page)
{
    expect_sparse_zeroing(POOL(), 2 * MIB);
    expect_sparse_zeroing(POOL(), 20 * MIB);
    if (!fixture_emulated()) /* qemu ignores MADV_REMOVE. */
        expect_sparse_zeroing(POOL(.backing = WEIR_BACKING_SHARED), 2 * MIB);
}

TEST(zeroing_leaves_the_neighbours_on_its_first_and_last_page)
{
    const size_t length = 8 * STEP;
    char *start = weir__pages_map(length, STEP, -1, MADV_NOHUGEPAGE);

    memset(start, 1, 200);
    memset(start + length - 200, 1, 200);
    weir__pages_zero(start + 100, length - 200, MADV_DONTNEED);
    assert_true(is_all(start, 100, 1) && is_all(start + length - 100, 100, 1));
    assert_true(is_all(start + 100, length - 200, 0));
    munmap(start, length);
}

/* A program may keep its pointer to the bytes for as long as the buffer is the same. */
TEST(a_buffer_that_grows_is_always_a_new_buffer)
{
    weir_pool *pool = POOL(.chunk_size = MIB);
    weir_buf *buf = take(pool, 2 * MIB);

    for (size_t size = 3 * MIB; size < 40 * MIB; size *= 2) {
        const uintptr_t old = (uintptr_t)buf;

        assert_int_equal(weir_buf_grow(&buf, size), 0);
        assert_int_not_equal((uintptr_t)buf, old);
    }
    weir_buf_release(buf);
    fixture_finish(pool);
}

static void ask_for_too_much(void *data, size_t length, void *pool)
{
    (void)data, (void)length;
    assert_null(weir_buf_alloc(pool, 64 * MIB));
}

TEST(a_refusal_in_the_old_buffers_release_callback_is_counted)
{
    static char bytes[2 * MIB];
    weir_pool *pool = POOL(.hard_cap = 32 * MIB);
    weir_buf *buf = weir_buf_wrap(pool, bytes, sizeof bytes, ask_for_too_much, pool);

    assert_int_equal(weir_buf_grow(&buf, sizeof bytes + 1), 0);
    assert_int_equal(fixture_stats(pool).refusals, 1);
    weir_buf_release(buf);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(growing_in_steps_is_linear_in_every_kind_of_pool),
        cmocka_unit_test(room_to_grow_stops_at_a_buffers_maximum),
        cmocka_unit_test(a_buffer_can_grow_to_the_whole_hard_cap),
        cmocka_unit_test(growing_past_the_soft_cap_gives_free_memory_back),
        cmocka_unit_test(a_shared_buffers_bytes_stay_where_they_are),
        cmocka_unit_test(a_buffer_that_the_kernel_cannot_move_is_copied),
        cmocka_unit_test(resizing_a_raw_block_in_steps_is_linear),
        cmocka_unit_test(zeroing_clears_old_bytes_and_touches_no_new_page),
        cmocka_unit_test(zeroing_leaves_the_neighbours_on_its_first_and_last_page),
        cmocka_unit_test(a_buffer_that_grows_is_always_a_new_buffer),
        cmocka_unit_test(a_refusal_in_the_old_buffers_release_callback_is_counted),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
