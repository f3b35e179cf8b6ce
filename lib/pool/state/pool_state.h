/* A pool's state, which every folder above this one reads.
 *
 * Locks nest in this order: the registry's, the reclaim lock, the pool's, a cache's, a bucket's, an
 * arena's. The rest are innermost. The reclaim lock guards no data that allocation needs. It lets
 * one thread at a time give memory back, so a thread that is about to be refused at the hard cap
 * has waited for all such work to end.
 *
 * References to a pool are held by its owner, each thread cache, each observer, each standalone
 * buffer and each arena with a buffer out. A thread that returns buffers to an arena must hold one
 * of its own meanwhile, since the arena's may be the last.
 */
#ifndef WEIR_POOL_STATE_H
#define WEIR_POOL_STATE_H

#include <weir/pool.h>

#include "../../debug/leaks.h"
#include "../../os/clock.h"
#include "../arena/arena.h"
#include "../config/config.h"

/* Flags in weir_pool.state. While none is set, the end of a slow path has nothing to do. */
enum pool_state {
    POOL_ASLEEP = 1 << 0,        /* Decay found nothing free: observers are owed WEIR_POOL_WAKE. */
    POOL_OVER_SOFT_CAP = 1 << 1, /* Still over it, or close, after all that was free went back. */
    POOL_CLOSED = 1 << 2,        /* Destroyed, but still referred to. */
    POOL_INHERITED = 1 << 3,     /* In a forked child, with shared buffers that it mustn't reuse. */
    /* No thread cache or bucket may keep a buffer. Each reads the state under its own lock, and the
     * thread that sets one of these flags empties them all afterwards, so none slips through. */
    POOL_NO_CACHES = POOL_CLOSED | POOL_INHERITED
};

/* Statistics that belong to no thread cache or arena. */
struct pool_counters {
    atomic_size_t standalone_buffers, standalone_bytes,
        peak_standalone_bytes; /* Huge and unpooled. */
    atomic_size_t huge_bytes;
    atomic_size_t raw_blocks, raw_bytes;
    _Atomic uint64_t uncached_allocations, refusals, maps, unmaps, backing_failures, trims;
};

/* What the thread caches held when each was last counted: see stats/estimate.c. */
struct cache_totals {
    atomic_size_t cached_bytes, raw_bytes;
    struct list *last_counted; /* A cache's link, or the list's head. Under the pool's lock. */
};

/* Decay by time: see reclaim/decay.c. */
struct decay {
    clock_fn *now_ms;
    _Atomic uint64_t due_ms;     /* Of the next tick; 0 if the ticks have yet to start. */
    atomic_bool work_pending;    /* The last call left part of a tick's work undone... */
    _Atomic uint64_t stopped_ms; /* ...at this time. */

    /* How far the present tick has got, under the reclaim lock. */
    unsigned ticks; /* What it adds to each age; 0 once everything has been aged. */
    size_t next_arena, next_cache;
    struct page_cursor pages; /* In that arena. */
    unsigned next_step;       /* There too: 0 for its pages, then 1 + the class of each bucket. */
};

/* Over the soft cap, at most 1/16 of live may be free. That is 1/17 of live and cached together,
 * which is easier to count. */
enum {
    ALLOWANCE_DIVISOR = 17
};

/* How much may be free while the pool is over its soft cap: see reclaim/soft_cap.c. */
struct allowance {
    /* Bytes that may yet become free before anyone has to count again. Negative: count now. */
    _Alignas(64) _Atomic ptrdiff_t credit;
    atomic_size_t allotted;       /* The sum of all caches' allotted_bytes, over the cap or not. */
    atomic_size_t allotted_limit; /* Caches don't grow past this sum while over the cap. */
    atomic_bool allocated;        /* A slow allocation has come since memory last went back. */
};

/* The mappings of released huge buffers: see standalone/spare.h. */
struct spares {
    struct lock lock;
    size_t count;
    struct spare {
        struct mapping mapping;
        unsigned age;
    } list[8];
    tally bytes;
};

/* Checked mode's released buffers, which wait here before they are reused. */
struct quarantine {
    struct lock lock;
    struct list overlays; /* Oldest first. */
    tally buffers, bytes; /* Of their inner buffers. */
};

struct weir_pool {
    _Alignas(KEY_ALIGNMENT) struct pool_core core;

    /* Constant. */
    weir_config config;     /* With defaults filled in. Its caps are stale: see the budget. */
    bool poisons;           /* AddressSanitizer or Valgrind must be told what is free. */
    bool lock_free;         /* Caches may open the fast path. */
    uint32_t leak_interval; /* 0 if leaks aren't tracked. */
    struct background *background;

    atomic_uint state;
    atomic_bool kept;                           /* By weir_pool_keep. */
    _Atomic(struct arena *) arenas[ARENAS_MAX]; /* Made in order, under `lock`. */

    _Alignas(64) struct lock reclaim_lock;
    struct decay decay;
    struct allowance allowance;

    struct lock lock;
    struct list caches;
    struct cache_totals cache_totals;
    uint64_t ended_hits, ended_misses[CLASS_NONE + 1]; /* Of caches that are gone. */

    struct pool_counters counters;
    struct leak_tracker leaks;
    struct quarantine quarantine;
    struct spares spares;
    struct list registry_link;
};

_Static_assert(offsetof(weir_pool, core.table.class_of) == 0, "the fast path reads it there");

static inline weir_pool *pool_retain(weir_pool *pool)
{
    atomic_fetch_add_explicit(&pool->core.pool_refs, 1, memory_order_relaxed);
    return pool;
}

/* Drops a reference. The last one frees the pool. Call it with no lock held. */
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
    return atomic_load(&pool->core.budget.held);
}

static inline size_t pool_dirty_bytes(const weir_pool *pool)
{
    const struct arena *arena;
    size_t dirty = tally_get(&pool->spares.bytes);

    for (size_t i = 0; (arena = pool_arena(pool, i)); i++)
        dirty += arena_dirty_bytes(arena);
    return dirty;
}

static inline size_t pool_bucket_bytes(const weir_pool *pool)
{
    const struct arena *arena;
    size_t bytes = 0;

    for (size_t i = 0; (arena = pool_arena(pool, i)); i++)
        bytes += arena_bucket_bytes(arena);
    return bytes;
}

/* Notes that `bytes` more may be free. The end of the slow path acts on it. */
static inline void pool_spend_allowance(weir_pool *pool, size_t bytes)
{
    if (pool_is(pool, POOL_OVER_SOFT_CAP | POOL_CLOSED))
        atomic_fetch_sub(&pool->allowance.credit, (ptrdiff_t)bytes);
}

/* Whether a huge buffer's mapping can change its length. It then keeps only an OS page's alignment.
 */
static inline bool pool_can_resize(const weir_pool *pool)
{
    const weir_backing *backing = &pool->core.data_shape.backing;

    return pool->config.mode == WEIR_MODE_POOLED && weir__backing_is_anonymous(backing) &&
           pool->config.alignment <= backing->granule;
}

static inline bool pool_decays(const weir_pool *pool)
{
    return pool->config.decay_ms != WEIR_DECAY_NEVER && pool->config.mode == WEIR_MODE_POOLED;
}

/* Tells the observers: at once, or if this thread is inside one, when that returns. Call it with no
 * lock held. */
void weir__pool_notify(weir_pool *pool, weir_pool_event event, size_t bytes);

/* Returns true if this thread is inside an observer that is being told of `event` in `pool`. */
bool weir__pool_is_notifying(const weir_pool *pool, weir_pool_event event);

/* Memory has become free: if decay was asleep, sends WEIR_POOL_WAKE. Call it with no lock held. */
void weir__pool_wake(weir_pool *pool);

#endif
