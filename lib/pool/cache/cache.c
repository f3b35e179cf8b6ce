/* A thread cache's slow paths, and the countdown that brings its owner into them now and then: to
 * run decay, or to sample a buffer for the leak tracker. */
#include "cache.h"

#include <stdlib.h>
#include <string.h>

#include "../../os/barrier.h"
#include "bin.h"

enum {
    /* While decay has work pending, the owner comes by this often, in case no timer does. */
    ALLOCATIONS_TO_HELP = 128,
    ALLOCATIONS_TO_DECAY = 8192,
    /* Addresses that are a multiple of this apart compete for a place in the CPU's first cache. */
    CPU_CACHE_PERIOD = 4096,
    /* Many buffers begin at the start of a period, or at a quarter of one. With the cache this far
     * in, writing those buffers' first bytes doesn't evict the fields that the fast path uses. */
    CACHE_OFFSET = 192
};

/* Returns the allocations until the next leak sample. They average the pool's interval, but are
 * random so that sampling can't fall into step with the program. */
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
    /* Valgrind closes the fast path, and needs a pointer to a block's start to see it in use. */
    const size_t offset = pool->lock_free ? CACHE_OFFSET : 0;
    const size_t size = sizeof(struct cache) + pool->core.table.count * sizeof(struct bin_info);
    void *memory;

    if (posix_memalign(&memory, CPU_CACHE_PERIOD, offset + size) != 0)
        return NULL;
    struct cache *cache = memset((char *)memory + offset, 0, size);

    cache_close_fast_path(cache);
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
    free((char *)cache - (uintptr_t)cache % CPU_CACHE_PERIOD);
}

/* Counts the fast path's hits since the last call, and this allocation. Returns the work that has
 * come due, and sets the countdown so that the fast path stops when more does. */
static struct due_work count_allocation(struct cache *cache)
{
    const int32_t hits = cache->granted - cache->fast.countdown;
    struct due_work due;

    cache->hits += (uint64_t)hits;
    cache->until_decay -= hits + 1;
    cache->until_sample -= hits + 1;
    due.maintain = cache->until_decay == 0;
    due.sample = cache->until_sample == 0;
    if (due.maintain)
        cache->until_decay = ALLOCATIONS_TO_DECAY;
    if (due.sample)
        cache->until_sample = next_sample(cache);

    int64_t next =
        cache->until_decay < cache->until_sample ? cache->until_decay : cache->until_sample;

    if (next > ALLOCATIONS_TO_HELP && atomic_load(&cache->pool->decay.work_pending))
        next = ALLOCATIONS_TO_HELP;
    cache->granted = cache->fast.countdown = cache->pool->config.checked ? 0 : (int32_t)next - 1;
    return due;
}

/* Returns whether the cache may keep this class now, and if so opens the fast path where it can. */
static bool admits(struct cache *cache, unsigned cls)
{
    const weir_pool *pool = cache->pool;

    if (cls >= pool->core.table.cached_count || cache->off || pool_is(pool, POOL_NO_CACHES))
        return false;
    cache->may_hold_buffers = true;
    if (!cache_fast_path_is_open(cache) && pool->lock_free && !cache->stopped &&
        weir__barrier_works())
        __atomic_store_n(&cache->fast.key, (const void *)pool, __ATOMIC_RELAXED);
    return true;
}

weir_buf *weir__cache_take(struct cache *cache, unsigned cls, struct due_work *due)
{
    weir_buf *buf = NULL;

    weir__lock(&cache->lock);
    *due = count_allocation(cache);
    for (unsigned i = 0; due->maintain && i < cache->pool->core.table.cached_count; i++)
        if (bin_depth(cache, i))
            weir__bin_decay(cache, i);

    if (cls == CLASS_NONE) {
        cache->classless_misses++;
    } else {
        const bool hit = cache_bin_length(cache, cls) > 0;

        if (admits(cache, cls) && !hit)
            weir__bin_refill(cache, cls);
        if (cache_bin_length(cache, cls))
            buf = *--cache->fast.tops[cls];
        ++*(hit ? &cache->hits : &cache->bins[cls].misses);
    }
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

void weir__cache_recount_locked(struct cache *cache)
{
    const struct class_table *table = &cache->pool->core.table;
    struct cache_totals *totals = &cache->pool->cache_totals;
    const size_t raw_bytes = tally_get(&cache->raw_bytes);
    const unsigned count = cache->may_hold_buffers ? table->cached_count : 0;
    size_t bytes = 0;

    for (unsigned i = 0; i < count; i++)
        bytes += cache_bin_length(cache, i) * table->classes[i].capacity;
    /* A difference wraps around to subtract. */
    if (bytes != cache->counted_bytes)
        totals->cached_bytes += bytes - cache->counted_bytes;
    if (raw_bytes != cache->counted_raw_bytes)
        totals->raw_bytes += raw_bytes - cache->counted_raw_bytes;
    cache->counted_bytes = bytes;
    cache->counted_raw_bytes = raw_bytes;
}

void weir__cache_empty_locked(struct cache *cache)
{
    /* A small buffer can turn a whole page dirty. Over the soft cap that could overdraw the
     * allowance, which a thread that is ending doesn't stay to put right. */
    const enum destination to = pool_is(cache->pool, POOL_OVER_SOFT_CAP) ? TO_BUCKET : TO_PAGES;

    cache_close_fast_path(cache);
    for (unsigned i = 0; i < cache->pool->core.table.cached_count; i++)
        weir__bin_spill(cache, i, cache_bin_length(cache, i), to);
    weir__bins_reset(cache);
    cache->may_hold_buffers = false;
    weir__cache_recount_locked(cache);
}

void weir__cache_age_locked(struct cache *cache, unsigned ticks)
{
    cache_close_fast_path(cache);
    cache->may_hold_buffers = false;
    for (unsigned i = 0; i < cache->pool->core.table.cached_count; i++) {
        const size_t expired = bufs_age(cache->bins[i].base, cache_bin_length(cache, i), ticks);

        weir__bin_spill(cache, i, expired, TO_PAGES);
        cache->may_hold_buffers |= cache_bin_length(cache, i) > 0;
    }
    if (!cache->may_hold_buffers)
        weir__bins_reset(cache);
    weir__cache_recount_locked(cache);
}
