/* A thread cache: a bin of free buffers for each class, for one thread and one pool.
 *
 * The owner uses the bins in the fast path while the key is set, and otherwise under the lock.
 * Other threads change them only through cache_stop.h.
 *
 *   reserved_bytes == the sum of each bin's depth * capacity, and <= the pool's cache_bytes
 *   the key is set, or a bin holds a buffer, only while `stocked`
 */
#ifndef WEIR_POOL_CACHE_H
#define WEIR_POOL_CACHE_H

#include "pool.h"

/* What the fast path doesn't need to know of a bin. */
struct bin_info {
    weir_buf **base;
    void *array; /* From malloc, or NULL. With only `base`, Valgrind calls it possibly lost. */
    uint64_t misses;
    uint16_t room;   /* Of the array; the bin's depth may be less. */
    uint16_t visits; /* To the slow path, since it last grew or decayed. */
    uint16_t probe;  /* 1 + where a buffer was marked, or 0. */
};

struct cache {
    struct weir_cache fast; /* First, so that weir_cache_v1 leads here. */
    weir_pool *pool;
    struct arena *arena;
    struct cache *next_of_thread;
    tally raw_blocks, raw_bytes; /* Taken less freed by this thread, so they may wrap. */

    struct list pool_link; /* Under the pool's lock. */

    struct lock lock;
    bool off, stocked;
    bool stopped; /* Another thread is between its barrier and its visit. */
    size_t reserved_bytes;
    int32_t granted; /* What the countdown started from. */
    int64_t until_decay, until_sample;
    uint64_t hits, random;
    struct bin_info bins[WEIR_BINS];
};

/* What an allocation must do besides, once no lock is held. */
struct chores {
    bool sample, maintain;
};

/* Returns NULL if malloc fails. */
struct cache *weir__cache_create(weir_pool *pool);
/* It must be empty, and known to no other thread. */
void weir__cache_destroy(struct cache *cache);

/* The owner's slow paths. Taking returns NULL, and putting false, to leave the buffer to the
 * caller; neither calls the backing. */
weir_buf *weir__cache_take(struct cache *cache, unsigned cls, struct chores *chores);
bool weir__cache_put(struct cache *cache, weir_buf *buf);

/* For the owner, or a thread that has stopped it. Both leave the key clear, and send buffers
 * straight to their pages. */
void weir__cache_empty_locked(struct cache *cache);
void weir__cache_age_locked(struct cache *cache, unsigned ticks);

/* No pool is this close to the cache's own address, so no buffer's key is. */
static inline void cache_clear_key(struct cache *cache)
{
    __atomic_store_n(&cache->fast.key, (const void *)cache, __ATOMIC_RELAXED);
}

static inline bool cache_has_key(const struct cache *cache)
{
    return __atomic_load_n(&cache->fast.key, __ATOMIC_RELAXED) == cache->pool;
}

/* Any thread may ask these two under the lock, and get a recent answer. */
static inline size_t cache_bin_length(const struct cache *cache, unsigned cls)
{
    return (size_t)(__atomic_load_n(&cache->fast.tops[cls], __ATOMIC_RELAXED) -
                    cache->bins[cls].base);
}

static inline uint64_t cache_hits(const struct cache *cache)
{
    return cache->hits +
           (uint64_t)(cache->granted - __atomic_load_n(&cache->fast.countdown, __ATOMIC_RELAXED));
}

#endif
