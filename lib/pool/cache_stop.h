/* Reaches into other threads' caches, even sleeping ones. tests/model/cache_stop.pml proves the
 * protocol. The caller of the first two holds the pool's turn. */
#ifndef WEIR_POOL_CACHE_STOP_H
#define WEIR_POOL_CACHE_STOP_H

#include "pool.h"

/* Both leave every key clear, so each thread's next call takes the slow path once. */
void weir__caches_empty(weir_pool *pool);
void weir__caches_age(weir_pool *pool, unsigned ticks);

/* Returns false if no cache holds a buffer, or can come to hold one unseen. */
bool weir__caches_stocked(weir_pool *pool);

#endif
