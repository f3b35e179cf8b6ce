/* Gives memory back on demand: for a trim, and for the caps. Call these with no lock held. */
#ifndef WEIR_POOL_RECLAIM_H
#define WEIR_POOL_RECLAIM_H

#include "pool.h"
#include "purge.h"

/* Stops when held is at most `target`. Returns the bytes given back. */
size_t weir__reclaim(weir_pool *pool, size_t target);

/* Returns false if `bytes` don't fit under the hard cap even with all that was free given back. */
bool weir__make_room(weir_pool *pool, size_t bytes);

/* Counts and reports a refusal at the hard cap. */
void weir__refuse_at_cap(weir_pool *pool, size_t size);

/* For the holder of the turn. */
void weir__purge_arenas(weir_pool *pool, struct purge *purge);
/* Gives up the turn, and then tells the observers what `purge` unmapped. */
void weir__end_turn(weir_pool *pool, const struct purge *purge);

void weir__settle_slow(weir_pool *pool, struct arena *arena);

/* Ends every slow path: enforces the soft cap, and wakes whoever runs decay. `arena`, which may be
 * NULL, is where buffers may just have been freed. */
static inline void pool_settle(weir_pool *pool, struct arena *arena)
{
    if (atomic_load(&pool->state) ||
        pool_held_bytes(pool) > atomic_load(&pool->commons.budget.soft_cap))
        weir__settle_slow(pool, arena);
}

#endif
