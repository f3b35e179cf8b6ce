/* The end of every slow path: enforces the soft cap, and wakes whoever runs decay. */
#ifndef WEIR_POOL_SETTLE_H
#define WEIR_POOL_SETTLE_H

#include "pool.h"

void weir__settle_slow(weir_pool *pool, struct arena *arena, size_t freed);

/* `freed` bytes have just gone back towards `arena`, which may be NULL. Hold no lock. */
static inline void pool_settle(weir_pool *pool, struct arena *arena, size_t freed)
{
    if (atomic_load(&pool->state) ||
        pool_held_bytes(pool) > atomic_load(&pool->commons.budget.soft_cap))
        weir__settle_slow(pool, arena, freed);
}

#endif
