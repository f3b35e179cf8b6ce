/* A thread cache: a bin of free buffers for each class, for one thread and one pool.
 *
 * The thread is the cache's owner. While the fast path is open, the owner pushes and pops with no
 * lock; in the slow path it holds the cache's lock. Other threads change the bins only through
 * cache_stop.h, which closes the fast path first.
 *
 *   allotted_bytes == the sum of each bin's depth * capacity, and <= the pool's cache_bytes
 *   the fast path is open, or a bin holds a buffer, only while `may_hold_buffers`
 */
#ifndef WEIR_POOL_CACHE_H
#define WEIR_POOL_CACHE_H

#include "../state/pool_state.h"

/* What the fast path doesn't need to know of a bin. */
struct bin_info {
    weir_buf **base; /* The oldest buffer's place. The entry below it is NULL. */
    void *array;     /* What malloc returned, or NULL. Valgrind needs a pointer to the start. */
    uint64_t misses;
    uint16_t room;   /* Of the array; the bin's depth may be less. */
    uint16_t visits; /* Times that it ran empty or full since it last grew or decayed. */
    uint16_t probe;  /* 1 + the place of the buffer that weir__bin_decay marked, or 0. */
};

struct cache {
    struct weir_cache fast; /* First, so that weir_cache_v1 leads here. */
    weir_pool *pool;
    struct arena *arena;
    struct cache *next_of_thread;
    tally raw_blocks, raw_bytes; /* Taken less freed by this thread, so they may wrap. */

    /* Under the pool's lock. */
    struct list pool_link;
    uint64_t counted_ms; /* When another thread last had it recounted. */

    struct lock lock;
    bool off; /* By weir_pool_set_thread_cache. */
    bool may_hold_buffers;
    bool stopped; /* Another thread is about to visit, so the owner mustn't open the fast path. */
    size_t allotted_bytes;
    size_t counted_bytes, counted_raw_bytes; /* Its part of the pool's cache_totals. */
    int32_t granted;                         /* What the countdown started from. */
    int64_t until_decay, until_sample;       /* In allocations. */
    uint64_t hits, random;
    uint64_t classless_misses;
    struct bin_info bins[]; /* One for each class. */
};

/* What an allocation must do besides, once no lock is held. */
struct due_work {
    bool sample, maintain;
};

/* Returns NULL if malloc fails. */
struct cache *weir__cache_create(weir_pool *pool);
/* It must be empty, and known to no other thread. */
void weir__cache_destroy(struct cache *cache);

/* The owner's slow paths. Neither calls the backing. If taking returns NULL, or putting false, the
 * caller has to go to the arena itself. */
weir_buf *weir__cache_take(struct cache *cache, unsigned cls, struct due_work *due);
bool weir__cache_put(struct cache *cache, weir_buf *buf);

/* Return every buffer, or those that have expired, to the arenas. The caller is the owner, or has
 * stopped it. Both leave the fast path closed. */
void weir__cache_empty_locked(struct cache *cache);
void weir__cache_age_locked(struct cache *cache, unsigned ticks);

/* Brings the pool's cache_totals up to date with this cache. Any thread may call it. */
void weir__cache_recount_locked(struct cache *cache);

/* The fast path runs only when this field matches a pool, or the pool named in a buffer's header.
 * The cache's own address can match neither. */
static inline void cache_close_fast_path(struct cache *cache)
{
    __atomic_store_n(&cache->fast.key, (const void *)cache, __ATOMIC_RELAXED);
}

static inline bool cache_fast_path_is_open(const struct cache *cache)
{
    return __atomic_load_n(&cache->fast.key, __ATOMIC_RELAXED) == cache->pool;
}

/* Any thread may ask these two under the lock, and get a recent answer. */
static inline size_t cache_bin_length(const struct cache *cache, unsigned cls)
{
    return (size_t)(__atomic_load_n(&cache->fast.tops[cls], __ATOMIC_RELAXED) -
                    cache->bins[cls].base);
}

/* `cls` may be any up to CLASS_NONE. */
static inline uint64_t cache_misses(const struct cache *cache, unsigned cls)
{
    if (cls < cache->pool->core.table.count)
        return cache->bins[cls].misses;
    return cls == CLASS_NONE ? cache->classless_misses : 0;
}

static inline uint64_t cache_hits(const struct cache *cache)
{
    return cache->hits +
           (uint64_t)(cache->granted - __atomic_load_n(&cache->fast.countdown, __ATOMIC_RELAXED));
}

#endif
