/* Reaches into other threads' caches, even those of sleeping threads. tests/model/cache_stop.pml
 * proves the protocol. The caller of the first two holds the reclaim lock. Both close the fast path
 * of each cache that they visit, so its owner's next call takes the slow path once. */
#ifndef WEIR_POOL_CACHE_STOP_H
#define WEIR_POOL_CACHE_STOP_H

#include "../state/pool_state.h"

void weir__caches_empty(weir_pool *pool);

/* Ages the caches from the `*next`th on, until about `most_work` buffers are done, and advances
 * `*next`. Returns true if it reached the last. If a thread ends between two calls, one cache may
 * be skipped, and is then a tick late. */
bool weir__caches_age(weir_pool *pool, unsigned ticks, size_t *next, size_t most_work);

/* Returns false if no cache holds a buffer, or could take one without going through the slow path.
 */
bool weir__caches_may_hold_buffers(weir_pool *pool);

#endif
