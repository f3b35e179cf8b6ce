/* Binds threads to pools. A thread gets a cache and an arena when it first uses a pool, and gives
 * them up as it ends. Only its own thread may free a cache, so the cache for a destroyed pool
 * lingers, empty, until that thread ends or starts on another pool. */
#ifndef WEIR_POOL_BINDING_H
#define WEIR_POOL_BINDING_H

#include "cache.h"

/* The calling thread's caches, one for each pool that it uses, linked by `next_of_thread`. */
extern THREAD_LOCAL struct cache *weir__own_caches __attribute__((visibility("hidden")));

/* The one that the fast path pointed at before its present one, or NULL. */
extern THREAD_LOCAL struct weir_cache *weir__previous_cache __attribute__((visibility("hidden")));

/* Returns the calling thread's cache for `pool`, or NULL if it has none yet. */
static inline struct cache *own_cache_of(const weir_pool *pool)
{
    struct cache *cache = weir__own_caches;

    while (cache && cache->pool != pool)
        cache = cache->next_of_thread;
    return cache;
}

/* cache_for's work when the fast path points at another pool's cache, or at none. */
struct cache *weir__bind(weir_pool *pool);

/* Returns the calling thread's cache, made now if need be, and points the fast path at it. Returns
 * NULL if the thread is ending, the pool is closed or malloc fails. Call it with no lock held. */
static inline struct cache *cache_for(weir_pool *pool)
{
    struct cache *cache = (struct cache *)weir_cache_v1;

    return cache && cache->pool == pool ? cache : weir__bind(pool);
}

/* Frees the calling thread's caches for pools that have been destroyed. */
void weir__unbind_from_closed_pools(void);

/* In a forked child: forgets the caches of the threads that are gone, with the buffers in them,
 * since their owners may have been half way through the fast path. */
void weir__abandon_lost_caches(weir_pool *pool);

#endif
