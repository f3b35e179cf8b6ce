/* What the memory page says that a pool keeps besides its live buffers. */
#include <malloc.h>
#include <unistd.h>

#include "debug/tools.h"
#include "pool_fixture.h"

enum {
    CHURNED = 20000
};

static weir_buf *bufs[CHURNED];

static size_t most_pinned(size_t capacity)
{
    if (capacity <= 128)
        return capacity == 16 ? 24 * KIB : 20 * KIB;
    return round_up(capacity, 4 * KIB) + 12 * KIB;
}

TEST(a_lone_survivor_of_any_class_pins_what_the_manual_says)
{
    if (weir__os_page_size() != 4 * KIB)
        skip();
    weir_pool *pool = BARE_POOL();

    for (const struct size_class *cls = pool->core.table.classes; cls->capacity <= MIB; cls++) {
        const size_t count = 8 * (size_t)cls->slots;

        /* Each place in turn, since a buffer or its record may straddle two OS pages. */
        for (size_t survivor = 0; survivor < count; survivor += 1 + count / fixture_rounds(40)) {
            assert_int_equal(weir_buf_alloc_many(pool, cls->capacity, bufs, count), 0);
            weir_buf *kept = weir_buf_retain(bufs[survivor]);

            weir_buf_release_many(bufs, count);
            weir_pool_trim(pool, 0);
            assert_in_range(held(pool), cls->capacity, most_pinned(cls->capacity));
            weir_buf_release(kept);
        }
    }
    fixture_finish(pool);
}

#ifdef __GLIBC__
/* With malloc's own thread cache filled first, so that it doesn't count against the pool. */
static size_t malloc_in_use(void)
{
    void *volatile blocks[8];

    for (size_t size = 16; size <= 1040; size += 16) {
        for (size_t i = 0; i < COUNT_OF(blocks); i++)
            blocks[i] = malloc(size);
        for (size_t i = 0; i < COUNT_OF(blocks); i++)
            free(blocks[i]);
    }
    return mallinfo2().uordblks;
}
#else
static size_t malloc_in_use(void)
{
    return 0;
}
#endif

TEST(a_trim_or_decay_takes_a_thread_and_its_arena_back_to_their_first_size)
{
    if (weir__under_asan() || weir__under_tsan() || weir__under_valgrind() || !malloc_in_use())
        skip();
    for (int by_decay = 0; by_decay < 2; by_decay++) {
        const size_t at_start = malloc_in_use();
        weir_pool *pool = POOL();
        uint64_t seed = 1;

        stop_clock(pool);
        churn(pool, 64, 1);
        weir_pool_trim(pool, 0);
        const size_t at_first_use = malloc_in_use();

        for (int round = 0; round < 3; round++) {
            for (size_t i = 0; i < CHURNED; i++)
                bufs[i] = take(pool, 1 + fixture_random(&seed, (size_t)512 << i % 6));
            weir_buf_release_many(bufs, CHURNED);
        }
        if (by_decay) {
            advance(pool, 500);
            assert_int_equal(advance(pool, 2000), -EAGAIN);
        } else {
            weir_pool_trim(pool, 0);
        }
        /* With larger OS pages, the arena's and the chunk's tables are too small to be mapped. */
        const size_t unmapped = sysconf(_SC_PAGESIZE) > 4096 ? (12 + 21) * KIB : 0;

        assert_in_range(at_first_use - at_start, 1, (80 + 8 + 3 + 3) * KIB + unmapped);
        /* Each further chunk that headers took at the peak leaves its table behind. */
        const size_t header_tables =
            (pool_arena(pool, 0)->records.count - 1) * (pool->core.record_shape.size * 3 / 128);

        assert_in_range(malloc_in_use(), at_first_use, at_first_use + header_tables + 2 * KIB);
        fixture_finish(pool);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lone_survivor_of_any_class_pins_what_the_manual_says),
        cmocka_unit_test(a_trim_or_decay_takes_a_thread_and_its_arena_back_to_their_first_size),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
