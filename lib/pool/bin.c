#include "bin.h"

#include <stdlib.h>
#include <string.h>

enum {
    DEPTH_MAX = 512,
    VISITS_TO_GROW = 4,
    /* A bin this small a share of the cache may grow at the cost of the largest. */
    FAIR_SHARE = 64,
    /* Fresh buffers count as held, so a refill cuts only a few. */
    CARVE_BYTES = 32 * KIB
};

/* A bin of depth 0 starts just above this, which is never written. */
static weir_buf *no_slots[1];

static size_t capacity_of(const struct cache *cache, unsigned cls)
{
    return cache->pool->commons.table.classes[cls].capacity;
}

static size_t share_of(const struct cache *cache, unsigned cls)
{
    return bin_depth(cache, cls) * capacity_of(cache, cls);
}

void weir__bins_init(struct cache *cache)
{
    for (size_t i = 0; i < COUNT_OF(cache->bins); i++) {
        cache->bins[i].base = no_slots + 1;
        cache->fast.tops[i] = cache->fast.limits[i] = no_slots + 1;
    }
}

void weir__bins_finish(struct cache *cache)
{
    for (size_t i = 0; i < COUNT_OF(cache->bins); i++)
        free(cache->bins[i].array);
}

void weir__bin_spill(struct cache *cache, unsigned cls, size_t count, enum destination to)
{
    weir_buf **base = cache->bins[cls].base;
    const size_t left = cache_bin_length(cache, cls) - count;

    if (count == 0)
        return;
    weir__send_home(cache->pool, base, count, to);
    memmove(base, base + count, left * sizeof *base);
    bin_set_length(cache, cls, left);
}

static void set_depth(struct cache *cache, unsigned cls, size_t depth)
{
    weir__bin_spill(cache, cls, less(cache_bin_length(cache, cls), depth), TO_BUCKET);
    cache->reserved_bytes -= share_of(cache, cls);
    cache->fast.limits[cls] = cache->bins[cls].base + depth;
    cache->reserved_bytes += share_of(cache, cls);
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

/* Halves the bin with the largest share, if that is above `bytes`. */
static bool shrink_largest(struct cache *cache, size_t bytes)
{
    unsigned largest = 0;

    for (unsigned cls = 1; cls < cache->pool->commons.table.cached_count; cls++)
        if (share_of(cache, cls) > share_of(cache, largest))
            largest = cls;
    if (share_of(cache, largest) <= bytes)
        return false;
    set_depth(cache, largest, bin_depth(cache, largest) / 2);
    return true;
}

/* Every class in use gets one place; a bin that keeps running empty or full gets twice its depth.
 */
static void note_visit(struct cache *cache, unsigned cls)
{
    struct bin_info *bin = &cache->bins[cls];
    const size_t depth = bin_depth(cache, cls), wanted = depth ? 2 * depth : 1;
    const size_t bound = cache->pool->config.cache_bytes, capacity = capacity_of(cache, cls);

    if (bin->visits < VISITS_TO_GROW)
        bin->visits++;
    if (depth == DEPTH_MAX || (depth && bin->visits < VISITS_TO_GROW))
        return;
    while (cache->reserved_bytes + (wanted - depth) * capacity > bound) {
        if (depth && wanted * capacity > bound / FAIR_SHARE)
            return;
        if (!shrink_largest(cache, depth ? 2 * wanted * capacity : 0))
            return;
    }
    if (wanted <= bin->room || widen(cache, cls, wanted)) {
        set_depth(cache, cls, wanted);
        bin->visits = 1;
    }
}

void weir__bin_refill(struct cache *cache, unsigned cls)
{
    note_visit(cache, cls);

    weir_buf **base = cache->bins[cls].base;
    const size_t wanted = (bin_depth(cache, cls) + 1) / 2;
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
        weir__bin_spill(cache, cls, (depth + 1) / 2, TO_BUCKET);
    return depth > 0;
}

/* One buffer half way up is marked, and any use clears the mark. If it survives, so has all that is
 * below it: this finds the low-water mark with no help from the fast path. */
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
