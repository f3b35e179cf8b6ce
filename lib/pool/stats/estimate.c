/* The two figures that are cheap enough to ask for all the time: headroom and live bytes.
 *
 * Both need the bytes in thread caches. The fast path keeps no total, and adding up the bins of
 * every cache would cost in proportion to the threads. So the pool keeps the sum of each cache's
 * latest count. A call recounts the caller's own cache, the next other one in turn, and any whose
 * count is more than COUNT_LIFE_MS old.
 */
#include "../cache/binding.h"

enum {
    COUNT_LIFE_MS = 10
};

static void recount(struct cache *cache)
{
    weir__lock(&cache->lock);
    weir__cache_recount_locked(cache);
    weir__unlock(&cache->lock);
}

/* Goes round the pool's list from where the last call stopped, so it meets old counts first. */
static void recount_others_locked(weir_pool *pool, const struct cache *own)
{
    struct list *at = pool->cache_totals.last_counted, *const start = at;
    bool counted_one = false;
    uint64_t now_ms = 0;

    do {
        at = at->next;
        if (at == &pool->caches || (own && at == &own->pool_link))
            continue;
        struct cache *cache = CONTAINER_OF(at, struct cache, pool_link);

        if (!counted_one)
            now_ms = pool->decay.now_ms();
        else if (now_ms - cache->counted_ms < COUNT_LIFE_MS)
            return;
        recount(cache);
        cache->counted_ms = now_ms;
        pool->cache_totals.last_counted = at;
        counted_one = true;
    } while (at != start);
}

/* Many threads may ask before every read, so none waits for the pool's lock. */
static size_t cached_bytes(weir_pool *pool)
{
    struct cache *own = own_cache_of(pool);

    if (own)
        recount(own);
    if (weir__try_lock(&pool->lock)) {
        recount_others_locked(pool, own);
        weir__unlock(&pool->lock);
    }
    return atomic_load(&pool->cache_totals.cached_bytes) + pool_bucket_bytes(pool) +
           tally_get(&pool->quarantine.bytes);
}

size_t weir_pool_headroom(weir_pool *pool)
{
    const size_t cap = weir_pool_hard_cap(pool);
    size_t pinned = pool_held_bytes(pool);

    if (pinned > cap / 8)
        pinned = sub_or_zero(pinned, pool_dirty_bytes(pool));
    if (pinned > cap / 4 * 3)
        pinned = sub_or_zero(pinned, cached_bytes(pool));
    return sub_or_zero(cap, pinned);
}

size_t weir_pool_live_bytes(weir_pool *pool)
{
    const size_t cached = cached_bytes(pool);
    const size_t raw = atomic_load(&pool->cache_totals.raw_bytes) + pool->counters.raw_bytes;
    size_t out = pool->counters.standalone_bytes;
    const struct arena *arena;

    for (size_t i = 0; (arena = pool_arena(pool, i)); i++)
        out += tally_get(&arena->out_bytes);
    /* `raw` wraps below 0 if one thread's free of a block was counted before another's taking. */
    return sub_or_zero(out, cached + (raw > PTRDIFF_MAX ? 0 : raw));
}
