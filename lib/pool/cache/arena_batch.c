/* Batches of free buffers, on their way between a thread and the arenas' buckets and spans. */
#include "arena_batch.h"

static size_t offer_to_bucket(const weir_pool *pool, struct arena *arena, weir_buf *const *bufs,
                              size_t count)
{
    struct bucket *bucket = &arena->classes[buf_class(bufs[0])].bucket;
    size_t kept = 0;

    if (tally_get(&bucket->length) == bucket->max_length)
        return 0;
    weir__lock(&bucket->lock);
    if (!pool_is(pool, POOL_NO_CACHES)) {
        kept = weir__bucket_put_locked(bucket, bufs, count);
        atomic_fetch_add(&arena->bucket_bytes, kept * bufs[0]->capacity);
    }
    weir__unlock(&bucket->lock);
    return kept;
}

void weir__return_to_arenas(weir_pool *pool, weir_buf *const *bufs, size_t count,
                            enum destination to)
{
    while (count) {
        struct arena *arena = pool_arena(pool, buf_arena(bufs[0]));
        const size_t capacity = bufs[0]->capacity;
        size_t run = 1;

        while (run < count && buf_arena(bufs[run]) == arena->index)
            run++;
        const size_t kept = to == TO_BUCKET ? offer_to_bucket(pool, arena, bufs, run) : 0;
        const size_t dirtied = weir__arena_free(arena, bufs + kept, run - kept);

        /* The allowance is a fraction of what is out of the arenas, so it shrinks as well. */
        pool_spend_allowance(pool, kept * capacity + dirtied +
                                       (run - kept) * capacity / ALLOWANCE_DIVISOR + 1);
        bufs += run;
        count -= run;
    }
}

size_t weir__take_from_bucket(struct arena *arena, unsigned cls, weir_buf **out, size_t most)
{
    struct bucket *bucket = &arena->classes[cls].bucket;

    if (tally_get(&bucket->length) == 0)
        return 0;
    weir__lock(&bucket->lock);
    const size_t count = weir__bucket_take_locked(bucket, out, most);

    atomic_fetch_sub(&arena->bucket_bytes, count * arena->core->table.classes[cls].capacity);
    weir__unlock(&bucket->lock);
    return count;
}
