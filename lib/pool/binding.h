/* Binds threads to pools: each gets a cache and an arena on first use, and gives them up as it
 * ends. Only its own thread frees a cache, so one for a closed pool lingers, empty, until then. */
#ifndef WEIR_POOL_BINDING_H
#define WEIR_POOL_BINDING_H

#include "cache.h"

struct cache *weir__bind(weir_pool *pool);

/* Returns the calling thread's cache, and points the fast path at it. Returns NULL if the thread is
 * ending, the pool is closed or malloc fails. Call it with no lock held. */
static inline struct cache *cache_for(weir_pool *pool)
{
    struct cache *cache = (struct cache *)weir_cache_v1;

    return cache && cache->pool == pool ? cache : weir__bind(pool);
}

/* Ends the calling thread's caches for them. */
void weir__unbind_from_closed_pools(void);

/* In a forked child: forgets the caches of the threads that are gone, with the buffers in them,
 * since their owners may have been half way through the fast path. */
void weir__abandon_lost_caches(weir_pool *pool);

#endif
