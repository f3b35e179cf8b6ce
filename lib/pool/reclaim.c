#include "reclaim.h"

#include "cache_stop.h"

enum {
    HARD_SLACK_SHARE = 64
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

struct purge weir__begin_turn(weir_pool *pool)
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

/* A bucket that looks empty may be taking a buffer under its lock; that matters only once the pool
 * has stopped keeping any. */
void weir__empty_buckets(weir_pool *pool, size_t target)
{
    const bool every = pool_is(pool, POOL_NO_BUCKETS);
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

    weir__empty_buckets(pool, target);
    if (met(pool, target, pool_dirty_bytes(pool)))
        purge_to(pool, 0, purge);
    if (met(pool, target, 0))
        return true;

    weir__caches_empty(pool);
    weir__empty_buckets(pool, 0); /* A cache may have spilled since. */
    purge_to(pool, target, purge);
    return met(pool, target, 0);
}

static bool reclaim(weir_pool *pool, size_t target, size_t *returned)
{
    if (!met(pool, target, pool_dirty_bytes(pool)))
        weir__quarantine_flush(pool);

    struct purge purge = weir__begin_turn(pool);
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
    const size_t returned = weir__reclaim(pool, smaller(target, SIZE_MAX / 2));

    pool->counters.trims++;
    weir__pool_notify(pool, WEIR_POOL_TRIM, returned);
    return returned;
}

bool weir__make_room(weir_pool *pool, size_t bytes)
{
    const size_t cap = weir_pool_hard_cap(pool);
    size_t returned;

    if (bytes > cap)
        return false;
    /* Other threads may take the room at once. Only a reclaim that reached every cache, and gave
     * nothing back, shows that there is no more. */
    return reclaim(pool, less(below_cap(cap, HARD_SLACK_SHARE), bytes), &returned) || returned ||
           budget_has_room(&pool->commons.budget, bytes);
}

void weir__refuse_at_cap(weir_pool *pool, size_t size)
{
    pool->counters.refusals++;
    weir__pool_notify(pool, WEIR_POOL_HARD_CAP, size);
}

size_t weir_pool_hard_cap(const weir_pool *pool)
{
    return atomic_load(&pool->commons.budget.hard_cap);
}
