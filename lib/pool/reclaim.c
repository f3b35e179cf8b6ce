#include "reclaim.h"

#include <errno.h>

#include "cache_stop.h"
#include "config.h"

enum {
    /* A tight pool keeps 1/16 of live at most; this leaves some of that for headers. */
    TIGHT_DIRTY_SHARE = 20,
    /* A reclaim goes somewhat past its cap, so that the next call needn't. These bound the pause.
     */
    SOFT_SLACK_SHARE = 8,
    HARD_SLACK_SHARE = 64,
    SLACK_MAX = 8 * MIB
};

void weir__purge_arenas(weir_pool *pool, struct purge *purge)
{
    struct arena *arena;

    for (size_t i = 0; !purge_is_spent(purge) && (arena = pool_arena(pool, i)); i++)
        weir__arena_purge(arena, purge);
}

void weir__end_turn(weir_pool *pool, const struct purge *purge)
{
    weir__unlock(&pool->turn);
    for (size_t i = 0; i < purge->unmapped_chunks; i++)
        weir__pool_notify(pool, WEIR_POOL_UNMAP, pool->config.chunk_size);
}

static struct purge begin_turn(weir_pool *pool)
{
    weir__lock(&pool->turn);
    return (struct purge){.calls_left = SIZE_MAX, .unmap_records = pool_is(pool, POOL_CLOSED)};
}

/* A target of 0 is never met early: it also takes what isn't resident, such as an empty chunk. */
static bool met(const weir_pool *pool, size_t target, size_t soon_returned)
{
    return target && pool_held_bytes(pool) <= target + soon_returned;
}

static void purge_to(weir_pool *pool, size_t target, struct purge *purge)
{
    purge->bytes_left = target ? less(pool_held_bytes(pool), target) : SIZE_MAX;
    weir__purge_arenas(pool, purge);
}

/* Smallest class first, until purging would meet the target. A bucket that looks empty may be
 * taking a buffer under its lock; that matters only once the pool has stopped keeping any. */
static void empty_buckets(weir_pool *pool, size_t target)
{
    const bool every = pool_is(pool, POOL_KEEPS_NOTHING);
    struct arena *arena;

    for (unsigned cls = 0; cls < pool->commons.table.count; cls++) {
        for (size_t i = 0; (arena = pool_arena(pool, i)); i++) {
            if (!every && tally_get(&arena->classes[cls].bucket.length) == 0)
                continue;
            weir__arena_empty_bucket(arena, cls);
            if (met(pool, target, pool_dirty_bytes(pool)))
                return;
        }
    }
}

/* The cheapest first, and what threads are using last. Returns true if the target was met. */
static bool reclaim_in_turn(weir_pool *pool, size_t target, struct purge *purge)
{
    if (met(pool, target, pool_dirty_bytes(pool)))
        purge_to(pool, target, purge);
    if (met(pool, target, 0))
        return true;

    empty_buckets(pool, target);
    if (met(pool, target, pool_dirty_bytes(pool)))
        purge_to(pool, 0, purge);
    if (met(pool, target, 0))
        return true;

    weir__caches_empty(pool);
    empty_buckets(pool, 0); /* A cache may have spilled since. */
    purge_to(pool, target, purge);
    return met(pool, target, 0);
}

static bool reclaim(weir_pool *pool, size_t target, size_t *returned)
{
    if (!met(pool, target, pool_dirty_bytes(pool)))
        weir__quarantine_flush(pool);

    struct purge purge = begin_turn(pool);
    const bool was_met = reclaim_in_turn(pool, target, &purge);

    weir__end_turn(pool, &purge);
    *returned = purge.returned;
    return was_met;
}

size_t weir__reclaim(weir_pool *pool, size_t target)
{
    size_t returned;

    reclaim(pool, target, &returned);
    return returned;
}

size_t weir_pool_trim(weir_pool *pool, size_t target)
{
    const size_t returned = weir__reclaim(pool, min_size(target, SIZE_MAX / 2));

    pool->counters.trims++;
    weir__pool_notify(pool, WEIR_POOL_TRIM, returned);
    return returned;
}

static size_t below(size_t cap, size_t slack_share)
{
    return cap - min_size(cap / slack_share, SLACK_MAX);
}

bool weir__make_room(weir_pool *pool, size_t bytes)
{
    const size_t cap = weir_pool_hard_cap(pool);
    size_t returned;

    if (bytes > cap)
        return false;
    /* Other threads may take the room at once. Only a reclaim that reached every cache, and gave
     * nothing back, shows that there is no more. */
    return reclaim(pool, less(below(cap, HARD_SLACK_SHARE), bytes), &returned) || returned ||
           budget_has_room(&pool->commons.budget, bytes);
}

void weir__refuse_at_cap(weir_pool *pool, size_t size)
{
    pool->counters.refusals++;
    weir__pool_notify(pool, WEIR_POOL_HARD_CAP, size);
}

static size_t soft_cap_of(const weir_pool *pool)
{
    return atomic_load(&pool->commons.budget.soft_cap);
}

/* Where a tight pool starts to keep buffers again. */
static size_t relaxed_level(const weir_pool *pool)
{
    return below(soft_cap_of(pool), SOFT_SLACK_SHARE);
}

static void pass_soft_cap(weir_pool *pool)
{
    weir__pool_notify(pool, WEIR_POOL_SOFT_CAP, pool_held_bytes(pool));
    weir__reclaim(pool, relaxed_level(pool));
    if (pool_held_bytes(pool) > relaxed_level(pool)) {
        atomic_fetch_or(&pool->state, POOL_TIGHT);
        weir__reclaim(pool, 0);
    }
}

static void purge_excess(weir_pool *pool, struct arena *arena)
{
    const size_t allowed = tally_get(&arena->out_bytes) / TIGHT_DIRTY_SHARE;

    if (arena_dirty_bytes(arena) <= allowed)
        return;
    struct purge purge = begin_turn(pool);

    purge.bytes_left =
        allowed > SLACK_MAX ? less(arena_dirty_bytes(arena), allowed - SLACK_MAX) : SIZE_MAX;
    weir__arena_purge(arena, &purge);
    weir__end_turn(pool, &purge);
}

static void settle(weir_pool *pool, struct arena *arena)
{
    if (arena && pool_is(pool, POOL_TIGHT | POOL_CLOSED))
        purge_excess(pool, arena);
    if (pool_is(pool, POOL_CLOSED))
        return;
    if (pool_is(pool, POOL_TIGHT) && pool_held_bytes(pool) <= relaxed_level(pool))
        atomic_fetch_and(&pool->state, ~(unsigned)POOL_TIGHT);
    if (!pool_is(pool, POOL_TIGHT) && pool_held_bytes(pool) > soft_cap_of(pool))
        pass_soft_cap(pool);
    if (pool_is(pool, POOL_ASLEEP) &&
        atomic_fetch_and(&pool->state, ~(unsigned)POOL_ASLEEP) & POOL_ASLEEP)
        weir__pool_notify(pool, WEIR_POOL_WAKE, 0);
}

/* The caller's reference may be its cache's. A backing or an observer that uses another pool can
 * end that cache, if this pool is closed. */
void weir__settle_slow(weir_pool *pool, struct arena *arena)
{
    settle(pool_retain(pool), arena);
    weir__pool_release(pool);
}

int weir_pool_set_caps(weir_pool *pool, size_t soft_cap, size_t hard_cap)
{
    struct budget *budget = &pool->commons.budget;

    if (hard_cap && soft_cap > hard_cap)
        return -EINVAL;
    weir__resolve_caps(&soft_cap, &hard_cap);
    weir__lock(&pool->lock);
    atomic_store(&budget->soft_cap, soft_cap);
    atomic_store(&budget->hard_cap, hard_cap);
    weir__unlock(&pool->lock);
    if (pool_held_bytes(pool) > hard_cap)
        weir__reclaim(pool, hard_cap);
    pool_settle(pool, NULL);
    return 0;
}

size_t weir_pool_hard_cap(const weir_pool *pool)
{
    return atomic_load(&pool->commons.budget.hard_cap);
}
