/* The end of every slow path: enforces the soft cap, and wakes whoever runs decay. */
#ifndef WEIR_POOL_SOFT_CAP_H
#define WEIR_POOL_SOFT_CAP_H

#include "../state/pool_state.h"

void weir__apply_soft_cap(weir_pool *pool);

/* A slow path may have taken held past the soft cap, or freed memory while decay sleeps. Acting on
 * either calls the backing or the observers, so it waits for this call, made with no lock held and
 * with a reference to the pool. */
static inline void finish_slow_path(weir_pool *pool)
{
    if (atomic_load(&pool->state) ||
        pool_held_bytes(pool) > atomic_load(&pool->core.budget.soft_cap))
        weir__apply_soft_cap(pool);
}

/* Tells the soft cap that the program isn't only releasing, so free buffers are worth keeping. */
static inline void soft_cap_note_allocation(weir_pool *pool)
{
    if (pool_is(pool, POOL_OVER_SOFT_CAP) && !atomic_load(&pool->allowance.allocated))
        atomic_store(&pool->allowance.allocated, true);
}

#endif
