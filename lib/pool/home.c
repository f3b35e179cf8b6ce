#include "home.h"

static size_t offer_to_bucket(const weir_pool *pool, struct bucket *bucket, weir_buf *const *bufs,
                              size_t count)
{
    size_t kept = 0;

    if (tally_get(&bucket->length) == bucket->max_length)
        return 0;
    weir__lock(&bucket->lock);
    if (!pool_is(pool, POOL_NO_BUCKETS))
        kept = weir__bucket_put_locked(bucket, bufs, count);
    weir__unlock(&bucket->lock);
    return kept;
}

void weir__send_home(weir_pool *pool, weir_buf *const *bufs, size_t count, enum destination to)
{
    while (count) {
        struct arena *arena = pool_arena(pool, buf_arena(bufs[0]));
        size_t run = 1, kept = 0;

        while (run < count && buf_arena(bufs[run]) == arena->index)
            run++;
        if (to == TO_BUCKET)
            kept = offer_to_bucket(pool, &arena->classes[buf_class(bufs[0])].bucket, bufs, run);
        weir__arena_free(arena, bufs + kept, run - kept);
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

    weir__unlock(&bucket->lock);
    return count;
}
