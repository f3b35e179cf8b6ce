/* A pool's state.
 *
 * Locks nest in this order: the registry's, the turn, the pool's, a cache's, a bucket's, an
 * arena's. The rest are innermost. The turn guards no data that allocation needs: it lets one
 * thread at a time give memory back, so that a refusal at the hard cap has seen the end of all such
 * work.
 *
 * References come from the owner, each thread cache, each observer, each loose buffer and each
 * arena with a buffer out. Whoever returns buffers holds one of its own meanwhile.
 */
#ifndef WEIR_POOL_POOL_H
#define WEIR_POOL_POOL_H

#include <weir/pool.h>

#include "../debug/leaks.h"
#include "../os/clock.h"
#include "arena.h"
#include "checked.h"

enum {
    ARENAS_MAX = 256
};

enum pool_state {
    POOL_ASLEEP = 1 << 0,    /* Nothing was free, and observers are owed WEIR_POOL_WAKE. */
    POOL_TIGHT = 1 << 1,     /* Over the soft cap with nothing left to give back. */
    POOL_CLOSED = 1 << 2,    /* Destroyed, but still referred to. */
    POOL_INHERITED = 1 << 3, /* In a forked child, with shared buffers that it must not reuse. */
    /* Each bucket and cache reads the state under its own lock, and whoever sets one of these
     * empties them all afterwards. */
    POOL_NO_BUCKETS = POOL_CLOSED | POOL_INHERITED,
    POOL_NO_CACHES = POOL_NO_BUCKETS | POOL_TIGHT
};

/* Counts of what no thread cache counts. */
struct pool_counters {
    atomic_size_t loose_buffers, loose_bytes, peak_loose_bytes; /* Huge and unpooled. */
    atomic_size_t huge_bytes;
    atomic_size_t raw_blocks, raw_bytes;
    _Atomic uint64_t uncached_allocations, refusals, maps, backing_failures, trims;
};

struct decay {
    clock_fn *now_ms;
    _Atomic uint64_t due_ms;
    atomic_bool purge_pending; /* The last call stopped short... */
    uint64_t stopped_ms;       /* ...at this time. Under the turn. */
};

struct weir_pool {
    _Alignas(KEY_ALIGNMENT) struct arena_commons commons;

    /* Constant. */
    weir_config config;     /* Resolved; the caps and pointers in it are not kept. */
    bool poisons;           /* A tool wants to know what is free. */
    bool lock_free;         /* Caches may open the fast path. */
    uint32_t leak_interval; /* 0 if leaks aren't tracked. */
    struct background *background;

    atomic_uint state;
    atomic_bool kept;
    _Atomic(struct arena *) arenas[ARENAS_MAX]; /* Made in order, under `lock`. */

    _Alignas(64) struct lock turn;
    struct decay decay;

    struct lock lock;
    struct list caches;
    tally last_cached_bytes; /* As weir_pool_headroom last counted them. */
    uint64_t ended_hits, ended_misses[CLASS_NONE + 1]; /* Of caches that are gone. */

    struct pool_counters counters;
    struct leak_tracker leaks;
    struct quarantine quarantine;
    struct list registry_link;
};

_Static_assert(offsetof(weir_pool, commons.table.class_of) == 0, "the fast path reads it there");

static inline weir_pool *pool_retain(weir_pool *pool)
{
    atomic_fetch_add_explicit(&pool->commons.pool_refs, 1, memory_order_relaxed);
    return pool;
}

/* Call it with no lock held. */
void weir__pool_release(weir_pool *pool);

/* Returns NULL after the last arena. Acquire pairs with the store that published it. */
static inline struct arena *pool_arena(const weir_pool *pool, size_t index)
{
    return index < ARENAS_MAX ? atomic_load_explicit(&pool->arenas[index], memory_order_acquire)
                              : NULL;
}

static inline bool pool_is(const weir_pool *pool, unsigned states)
{
    return atomic_load(&pool->state) & states;
}

static inline size_t pool_held_bytes(const weir_pool *pool)
{
    return atomic_load(&pool->commons.budget.held);
}

static inline size_t pool_dirty_bytes(const weir_pool *pool)
{
    const struct arena *arena;
    size_t dirty = 0;

    for (size_t i = 0; (arena = pool_arena(pool, i)); i++)
        dirty += arena_dirty_bytes(arena);
    return dirty;
}

static inline bool pool_decays(const weir_pool *pool)
{
    return pool->config.decay_ms != WEIR_DECAY_NEVER && pool->config.mode == WEIR_MODE_POOLED;
}

/* Tells the observers. Call it with no lock held. */
void weir__pool_notify(weir_pool *pool, weir_pool_event event, size_t bytes);

#endif
