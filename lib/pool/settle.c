#include "settle.h"

#include <errno.h>

#include "config.h"
#include "reclaim.h"

enum {
    SOFT_SLACK_SHARE = 8,
    /* A tight pool keeps at most 1/16 of live. An arena counts what it has free when that may have
     * passed the first of these shares, and sheds it if it has passed the second. */
    COUNT_SHARE = 17,
    SHED_SHARE = 20
};

static size_t soft_cap_of(const weir_pool *pool)
{
    return atomic_load(&pool->commons.budget.soft_cap);
}

/* Where a tight pool starts to use its caches again. */
static size_t relaxed_level(const weir_pool *pool)
{
    return below_cap(soft_cap_of(pool), SOFT_SLACK_SHARE);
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

static size_t share_of_live(const struct arena *arena, size_t in_buckets, size_t share)
{
    return less(tally_get(&arena->out_bytes), in_buckets) / share;
}

static bool has_excess(struct arena *arena, size_t freed)
{
    size_t in_buckets = atomic_fetch_add(&arena->bucket_bytes_bound, freed) + freed;

    if (in_buckets + arena_dirty_bytes(arena) <= share_of_live(arena, in_buckets, COUNT_SHARE))
        return false;
    in_buckets = arena_bucket_bytes(arena);
    atomic_store(&arena->bucket_bytes_bound, in_buckets);
    return in_buckets + arena_dirty_bytes(arena) > share_of_live(arena, in_buckets, SHED_SHARE);
}

/* Buckets are what spares most calls a page fault, so they go last, and the largest first. */
static void shed_excess(weir_pool *pool, struct arena *arena)
{
    const struct class_table *table = &pool->commons.table;
    struct purge purge = weir__begin_turn(pool);
    size_t in_buckets = arena_bucket_bytes(arena);
    const size_t kept = less(share_of_live(arena, in_buckets, SHED_SHARE), SLACK_MAX);

    for (unsigned cls = table->count; cls-- && (in_buckets > kept || kept == 0);)
        in_buckets =
            less(in_buckets, weir__arena_empty_bucket(arena, cls) * table->classes[cls].capacity);
    purge.bytes_left = kept ? less(arena_dirty_bytes(arena) + in_buckets, kept) : SIZE_MAX;
    weir__arena_purge(arena, &purge);
    weir__end_turn(pool, &purge);
}

static void update_state(weir_pool *pool)
{
    if (pool_is(pool, POOL_TIGHT) && pool_held_bytes(pool) <= relaxed_level(pool))
        atomic_fetch_and(&pool->state, ~(unsigned)POOL_TIGHT);
    if (!pool_is(pool, POOL_TIGHT) && pool_held_bytes(pool) > soft_cap_of(pool))
        pass_soft_cap(pool);
    if (pool_is(pool, POOL_ASLEEP) &&
        atomic_fetch_and(&pool->state, ~(unsigned)POOL_ASLEEP) & POOL_ASLEEP)
        weir__pool_notify(pool, WEIR_POOL_WAKE, 0);
}

void weir__settle_slow(weir_pool *pool, struct arena *arena, size_t freed)
{
    const bool excess =
        arena && pool_is(pool, POOL_TIGHT | POOL_CLOSED) && has_excess(arena, freed);

    if (!excess && atomic_load(&pool->state) == POOL_TIGHT &&
        pool_held_bytes(pool) > relaxed_level(pool))
        return;
    /* The caller's reference may be its cache's. A backing or an observer that uses another pool
     * can end that cache, if this pool is closed. */
    pool_retain(pool);
    if (excess)
        shed_excess(pool, arena);
    if (!pool_is(pool, POOL_CLOSED))
        update_state(pool);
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
    pool_settle(pool, NULL, 0);
    return 0;
}
