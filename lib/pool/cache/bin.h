/* The bins of a thread cache: how they fill, spill and divide the cache's bytes.
 *
 * A bin's length is how many buffers it holds, and its depth is how many it may hold. It is
 * allotted its depth times its class's capacity. Every function needs the cache's lock, and the
 * cache's owner out of the fast path. */
#ifndef WEIR_POOL_BIN_H
#define WEIR_POOL_BIN_H

#include "arena_batch.h"
#include "cache.h"

void weir__bins_init(struct cache *cache);
/* Takes bins that are all empty back to a depth of 0, and frees their arrays. */
void weir__bins_reset(struct cache *cache);

/* Fills half of an empty bin from the arena, as far as that needs no new chunk. */
void weir__bin_refill(struct cache *cache, unsigned cls);

/* Makes room in a full bin. Returns false if it can have none. */
bool weir__bin_make_room(struct cache *cache, unsigned cls);

/* Returns the `count` oldest buffers to their arenas. */
void weir__bin_spill(struct cache *cache, unsigned cls, size_t count, enum destination to);

/* Decay by count: spills what has gone unused since the last call, and makes the bin shallower. */
void weir__bin_decay(struct cache *cache, unsigned cls);

static inline size_t bin_depth(const struct cache *cache, unsigned cls)
{
    return (size_t)(cache->fast.limits[cls] - cache->bins[cls].base);
}

static inline void bin_set_length(struct cache *cache, unsigned cls, size_t length)
{
    cache->fast.tops[cls] = cache->bins[cls].base + length;
}

#endif
