/* Fails unless the inline path that this program was compiled with serves nearly all its calls.
 *
 * `./run check released` builds it with a release's headers and runs it on today's library. Link it
 * with --wrap for the two slow functions, so that every call out of the inline path is counted.
 */
#include <stdio.h>
#include <weir.h>

enum {
    ROUNDS = 20000,
    /* The slow path is visited now and then for decay, and after a trim to open the cache again. */
    MOST_SLOW_CALLS = ROUNDS / 100
};

static unsigned slow_calls;

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
weir_buf *__real_weir_buf_alloc_slow(weir_pool *pool, size_t size);
weir_buf *__wrap_weir_buf_alloc_slow(weir_pool *pool, size_t size);
void __real_weir_buf_release_slow(weir_buf *buf);
void __wrap_weir_buf_release_slow(weir_buf *buf);

weir_buf *__wrap_weir_buf_alloc_slow(weir_pool *pool, size_t size)
{
    slow_calls++;
    return __real_weir_buf_alloc_slow(pool, size);
}

void __wrap_weir_buf_release_slow(weir_buf *buf)
{
    slow_calls++;
    __real_weir_buf_release_slow(buf);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static bool stays_inline(weir_pool *pool, size_t size)
{
    slow_calls = 0;
    weir_pool_trim(pool, 0);
    for (int round = 0; round < ROUNDS; round++) {
        weir_buf *buf = weir_buf_alloc(pool, size);

        if (!buf || weir_buf_capacity(buf) < size || weir_buf_capacity(buf) > 2 * size)
            return false;
        ((char *)weir_buf_data(buf))[size - 1] = 1;
        weir_buf_release(weir_buf_retain(buf));
        weir_buf_release(buf);
    }
    /* The first call is a slow one, so a count of 0 means that nothing was being counted. */
    return slow_calls > 0 && slow_calls <= MOST_SLOW_CALLS;
}

int main(void)
{
    weir_pool *pools[] = {weir_pool_create(NULL), weir_pool_create(NULL)};

    for (size_t size = 16, turn = 0; size <= 1 << 20; size *= 2, turn++) {
        if (!stays_inline(pools[turn % 2], size)) {
            fprintf(stderr, "%u slow calls for %d buffers of %zu bytes\n", slow_calls, ROUNDS,
                    size);
            return 1;
        }
    }
    weir_pool_destroy(pools[0]);
    weir_pool_destroy(pools[1]);
    return 0;
}
