/* Decides how deep each bin of a thread cache is, and moves batches between bins and arenas. */
#include "bin.h"

#include <stdlib.h>
#include <string.h>

#include "../arena/carve.h"

enum {
    DEPTH_MAX = 512,
    VISITS_TO_GROW = 4,
    /* A bin under this fraction of the cache's bytes may grow at the cost of the largest bin. */
    SMALL_BIN_DIVISOR = 64,
    /* Newly carved buffers add to held bytes, so a refill carves only this much ahead. */
    CARVE_BYTES = 32 * KIB
};

/* A bin of depth 0 starts just above this, which is never written. */
static weir_buf *no_slots[1];

static size_t capacity_of(const struct cache *cache, unsigned cls)
{
    return cache->pool->core.table.classes[cls].capacity;
}

static size_t allotted_to(const struct cache *cache, unsigned cls)
{
    return bin_depth(cache, cls) * capacity_of(cache, cls);
}

void weir__bins_init(struct cache *cache)
{
    for (size_t i = 0; i < WEIR_BINS; i++)
        cache->fast.tops[i] = cache->fast.limits[i] = no_slots + 1;
    for (size_t i = 0; i < cache->pool->core.table.count; i++)
        cache->bins[i].base = no_slots + 1;
}

void weir__bin_spill(struct cache *cache, unsigned cls, size_t count, enum destination to)
{
    weir_buf **base = cache->bins[cls].base;
    const size_t left = cache_bin_length(cache, cls) - count;

    if (count == 0)
        return;
    weir__return_to_arenas(cache->pool, base, count, to);
    memmove(base, base + count, left * sizeof *base);
    bin_set_length(cache, cls, left);
}

/* Keeps the pool's sum in step. A cache may fill what it is allotted, so that counts as free. */
static void set_allotted(struct cache *cache, size_t bytes)
{
    atomic_fetch_add(&cache->pool->allowance.allotted, bytes - cache->allotted_bytes);
    pool_spend_allowance(cache->pool, sub_or_zero(bytes, cache->allotted_bytes));
    cache->allotted_bytes = bytes;
}

/* Over the soft cap, the caches of all threads have one limit between them as well. */
static size_t most_allotted(const struct cache *cache)
{
    const weir_pool *pool = cache->pool;

    if (!pool_is(pool, POOL_OVER_SOFT_CAP))
        return pool->config.cache_bytes;
    const size_t others = atomic_load(&pool->allowance.allotted) - cache->allotted_bytes;

    return smaller(pool->config.cache_bytes,
                   sub_or_zero(atomic_load(&pool->allowance.allotted_limit), others));
}

void weir__bins_reset(struct cache *cache)
{
    for (unsigned cls = 0; cls < cache->pool->core.table.cached_count; cls++) {
        struct bin_info *bin = &cache->bins[cls];

        free(bin->array);
        *bin = (struct bin_info){.base = no_slots + 1, .misses = bin->misses};
        cache->fast.tops[cls] = cache->fast.limits[cls] = bin->base;
    }
    set_allotted(cache, 0);
}

static void set_depth(struct cache *cache, unsigned cls, size_t depth)
{
    const size_t other_bins = cache->allotted_bytes - allotted_to(cache, cls);

    weir__bin_spill(cache, cls, sub_or_zero(cache_bin_length(cache, cls), depth), TO_BUCKET);
    cache->fast.limits[cls] = cache->bins[cls].base + depth;
    set_allotted(cache, other_bins + allotted_to(cache, cls));
}

static bool widen(struct cache *cache, unsigned cls, size_t room)
{
    struct bin_info *bin = &cache->bins[cls];
    const size_t length = cache_bin_length(cache, cls), depth = bin_depth(cache, cls);
    weir_buf **slots = realloc(bin->array, (room + 1) * sizeof *slots);

    if (!slots)
        return false;
    slots[0] = NULL;
    bin->array = slots;
    bin->base = slots + 1;
    bin->room = (uint16_t)room;
    cache->fast.tops[cls] = bin->base + length;
    cache->fast.limits[cls] = bin->base + depth;
    return true;
}

/* Halves the bin that is allotted the most, if that is above `bytes`. Returns whether it did. */
static bool shrink_largest(struct cache *cache, size_t bytes)
{
    unsigned largest = 0;

    for (unsigned cls = 1; cls < cache->pool->core.table.cached_count; cls++)
        if (allotted_to(cache, cls) > allotted_to(cache, largest))
            largest = cls;
    if (allotted_to(cache, largest) <= bytes)
        return false;
    set_depth(cache, largest, bin_depth(cache, largest) / 2);
    return true;
}

/* The bin has run empty or full. A bin of depth 0 gets one place at once, and one that keeps coming
 * here gets twice its depth, if the cache has the bytes for it. */
static void note_visit(struct cache *cache, unsigned cls)
{
    struct bin_info *bin = &cache->bins[cls];
    const size_t depth = bin_depth(cache, cls), wanted = depth ? 2 * depth : 1;
    const size_t bound = most_allotted(cache), capacity = capacity_of(cache, cls);

    if (bin->visits < VISITS_TO_GROW)
        bin->visits++;
    if (depth == DEPTH_MAX || (depth && bin->visits < VISITS_TO_GROW) || wanted * capacity > bound)
        return;
    bin->visits = 1; /* Even if it can't grow, since finding that out takes a search. */
    while (cache->allotted_bytes + (wanted - depth) * capacity > bound) {
        if (depth && wanted * capacity > bound / SMALL_BIN_DIVISOR)
            return;
        if (!shrink_largest(cache, depth ? 2 * wanted * capacity : 0))
            return;
    }
    if (wanted <= bin->room || widen(cache, cls, wanted))
        set_depth(cache, cls, wanted);
}

/* How many buffers a refill or a spill moves: half the bin, which leaves it far from a miss in
 * either direction. For a bin of two that takes both, since the caller then takes or puts one
 * itself. */
static size_t batch_of(size_t depth)
{
    return depth <= 2 ? depth : depth / 2;
}

void weir__bin_refill(struct cache *cache, unsigned cls)
{
    note_visit(cache, cls);

    weir_buf **base = cache->bins[cls].base;
    const size_t wanted = batch_of(bin_depth(cache, cls));
    size_t count = weir__take_from_bucket(cache->arena, cls, base, wanted);
    struct shortage shortage;

    if (count == 0) {
        const size_t most = smaller(wanted, 1 + CARVE_BYTES / capacity_of(cache, cls));

        count = weir__arena_carve(cache->arena, cls, base, most, &shortage);
    }
    bin_set_length(cache, cls, count);
}

bool weir__bin_make_room(struct cache *cache, unsigned cls)
{
    note_visit(cache, cls);

    const size_t depth = bin_depth(cache, cls);

    if (cache_bin_length(cache, cls) == depth)
        weir__bin_spill(cache, cls, batch_of(depth), TO_BUCKET);
    return depth > 0;
}

/* Marks the count field of the buffer half way up the bin, which an allocation would overwrite. If
 * the mark is still there at the next call, neither that buffer nor any below it has been used. So
 * the fast path needn't track how low each bin has run. */
void weir__bin_decay(struct cache *cache, unsigned cls)
{
    struct bin_info *bin = &cache->bins[cls];
    size_t length = cache_bin_length(cache, cls);
    const size_t probe = bin->probe;
    const bool unused = probe && probe <= length && buf_refs(bin->base[probe - 1]) & REFS_PROBE;

    if (unused)
        weir__bin_spill(cache, cls, probe, TO_BUCKET);
    if (bin->visits == 0 && (unused || (length == 0 && probe == 0)))
        set_depth(cache, cls, bin_depth(cache, cls) / 2);

    length = cache_bin_length(cache, cls);
    bin->visits = 0;
    bin->probe = (uint16_t)((length + 1) / 2);
    if (length) {
        weir_buf *marked = bin->base[bin->probe - 1];

        buf_set_refs(marked, buf_refs(marked) | REFS_MARKED | REFS_PROBE);
    }
}
