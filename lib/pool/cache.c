#include "cache.h"

#include <stdlib.h>
#include <string.h>

#include "../os/barrier.h"
#include "bin.h"

enum {
    ALLOCATIONS_TO_DECAY = 8192
};

/* From 1 to twice the interval less 1, so that sampling can't fall into step with the program. */
static int64_t next_sample(struct cache *cache)
{
    const uint64_t interval = cache->pool->leak_interval;

    if (interval == 0)
        return INT64_MAX;
    cache->random = cache->random * 6364136223846793005U + 1442695040888963407U;
    return (int64_t)(1 + (cache->random >> 24) % (2 * interval - 1));
}

struct cache *weir__cache_create(weir_pool *pool)
{
    enum {
        CACHE_LINE = 64
    };
    void *memory;

    if (posix_memalign(&memory, CACHE_LINE, round_up(sizeof(struct cache), CACHE_LINE)) != 0)
        return NULL;
    struct cache *cache = memset(memory, 0, sizeof *cache);

    cache_clear_key(cache);
    cache->pool = pool;
    cache->random = (uintptr_t)cache;
    cache->until_decay = ALLOCATIONS_TO_DECAY;
    cache->until_sample = next_sample(cache);
    weir__lock_init(&cache->lock);
    weir__bins_init(cache);
    return cache;
}

void weir__cache_destroy(struct cache *cache)
{
    weir__bins_finish(cache);
    free(cache);
}

/* Counts the fast path's hits and this allocation, and sets the countdown to the next chore. */
static struct chores count_allocation(struct cache *cache)
{
    const int32_t hits = cache->granted - cache->fast.countdown;
    struct chores chores;

    cache->hits += (uint64_t)hits;
    cache->until_decay -= hits + 1;
    cache->until_sample -= hits + 1;
    chores.maintain = cache->until_decay == 0;
    chores.sample = cache->until_sample == 0;
    if (chores.maintain)
        cache->until_decay = ALLOCATIONS_TO_DECAY;
    if (chores.sample)
        cache->until_sample = next_sample(cache);

    const int64_t next =
        cache->until_decay < cache->until_sample ? cache->until_decay : cache->until_sample;

    cache->granted = cache->fast.countdown = cache->pool->config.checked ? 0 : (int32_t)next - 1;
    return chores;
}

/* Returns whether the cache may keep this class now, and if so opens the fast path where it can. */
static bool admits(struct cache *cache, unsigned cls)
{
    const weir_pool *pool = cache->pool;

    if (cls >= pool->commons.table.cached_count || cache->off || pool_is(pool, POOL_NO_CACHES))
        return false;
    cache->stocked = true;
    if (!cache_has_key(cache) && pool->lock_free && !cache->stopped && weir__barrier_works())
        __atomic_store_n(&cache->fast.key, (const void *)pool, __ATOMIC_RELAXED);
    return true;
}

weir_buf *weir__cache_take(struct cache *cache, unsigned cls, struct chores *chores)
{
    weir_buf *buf = NULL;

    weir__lock(&cache->lock);
    *chores = count_allocation(cache);
    for (unsigned i = 0; chores->maintain && i < cache->pool->commons.table.cached_count; i++)
        if (bin_depth(cache, i))
            weir__bin_decay(cache, i);

    const bool hit = cache_bin_length(cache, cls) > 0;

    if (admits(cache, cls) && !hit)
        weir__bin_refill(cache, cls);
    if (cache_bin_length(cache, cls))
        buf = *--cache->fast.tops[cls];
    ++*(hit ? &cache->hits : &cache->bins[cls].misses);
    weir__unlock(&cache->lock);
    return buf;
}

bool weir__cache_put(struct cache *cache, weir_buf *buf)
{
    const unsigned cls = buf_class(buf);

    weir__lock(&cache->lock);
    const bool kept = admits(cache, cls) && (cache->fast.tops[cls] != cache->fast.limits[cls] ||
                                             weir__bin_make_room(cache, cls));

    if (kept)
        *cache->fast.tops[cls]++ = buf;
    weir__unlock(&cache->lock);
    return kept;
}

void weir__cache_empty_locked(struct cache *cache)
{
    cache_clear_key(cache);
    for (unsigned i = 0; i < cache->pool->commons.table.cached_count; i++)
        weir__bin_spill(cache, i, cache_bin_length(cache, i), TO_PAGES);
    cache->stocked = false;
}

void weir__cache_age_locked(struct cache *cache, unsigned ticks)
{
    cache_clear_key(cache);
    cache->stocked = false;
    for (unsigned i = 0; i < cache->pool->commons.table.cached_count; i++) {
        const size_t expired = bufs_age(cache->bins[i].base, cache_bin_length(cache, i), ticks);

        weir__bin_spill(cache, i, expired, TO_PAGES);
        cache->stocked |= cache_bin_length(cache, i) > 0;
    }
}
