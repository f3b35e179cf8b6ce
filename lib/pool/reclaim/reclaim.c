/* Gives free memory back on demand: for a trim, to make room under the hard cap, and when the
 * backing has no more. Dirty pages go first, then the buffers in buckets, and those in thread
 * caches last, since they are the likeliest to be used again. */
#include "reclaim.h"

#include "../cache/cache_stop.h"
#include "../standalone/quarantine.h"
#include "../standalone/spare.h"
#include "optional.h"

enum {
    HARD_SLACK_DIVISOR = 64,
    BACKING_RETRIES = 3 /* More than one, since other threads may take what was given back. */
};

void weir__purge_arenas(weir_pool *pool, struct purge *purge)
{
    struct arena *arena;

    weir__spares_purge(pool, purge);
    for (size_t i = 0; !purge_is_spent(purge) && (arena = pool_arena(pool, i)); i++)
        weir__arena_purge(arena, purge);
}

void weir__end_reclaim(weir_pool *pool, const struct purge *purge)
{
    /* Buffers may have turned into more dirty pages than were purged. */
    if (pool_is(pool, POOL_OVER_SOFT_CAP | POOL_CLOSED))
        atomic_store(&pool->allowance.credit, -1);
    pool->counters.unmaps += purge->unmapped_chunks;
    weir__unlock(&pool->reclaim_lock);
    for (size_t i = 0; i < purge->unmapped_chunks; i++)
        weir__pool_notify(pool, WEIR_POOL_UNMAP, pool->config.chunk_size);
    if (purge->unmapped_spare_bytes)
        weir__pool_notify(pool, WEIR_POOL_UNMAP, purge->unmapped_spare_bytes);
}

struct purge weir__begin_reclaim(weir_pool *pool)
{
    weir__lock(&pool->reclaim_lock);
    return (struct purge){.calls_left = SIZE_MAX, .unmap_records = pool_is(pool, POOL_CLOSED)};
}

/* Returns true if held would be within `target` once `soon_returned` bytes have gone. A target of 0
 * is never met, so that it also takes what doesn't count as held, such as an empty chunk. */
static bool met(const weir_pool *pool, size_t target, size_t soon_returned)
{
    return target && pool_held_bytes(pool) <= target + soon_returned;
}

static void purge_to(weir_pool *pool, size_t target, struct purge *purge)
{
    /* Freeing small buffers may have left more dirty pages than the soft cap allows to stay. */
    const bool all = target == 0 || pool_is(pool, POOL_OVER_SOFT_CAP);

    purge->bytes_left = all ? SIZE_MAX : sub_or_zero(pool_held_bytes(pool), target);
    weir__purge_arenas(pool, purge);
}

void weir__empty_buckets(weir_pool *pool, size_t target)
{
    /* A bucket that looks empty may be taking a buffer under its lock just now. That matters only
     * when no bucket may keep any, and then each one is locked whatever it looks like. */
    const bool every = pool_is(pool, POOL_NO_CACHES);
    struct arena *arena;

    if (!every && pool_bucket_bytes(pool) == 0)
        return;
    for (unsigned cls = 0; cls < pool->core.table.count; cls++) {
        for (size_t i = 0; (arena = pool_arena(pool, i)); i++) {
            if (!every && tally_get(&arena->classes[cls].bucket.length) == 0)
                continue;
            weir__arena_cut_bucket(arena, cls, 0);
            if (target && met(pool, target, pool_dirty_bytes(pool)))
                return;
        }
    }
}

/* Returns true if the target was met. */
static bool reclaim_locked(weir_pool *pool, size_t target, struct purge *purge)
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

/* The same, taking the lock. Leaves in `purge` what was done. */
static bool reclaim(weir_pool *pool, size_t target, struct purge *purge)
{
    *purge = weir__begin_reclaim(pool);
    bool was_met = reclaim_locked(pool, target, purge);

    weir__end_reclaim(pool, purge);
    if (was_met || !pool->config.checked)
        return was_met;

    /* Checked mode's quarantine goes last, and outside the lock, since it may report misuse. */
    const struct purge first = *purge;
    const size_t flushed = weir__quarantine_flush(pool);

    *purge = weir__begin_reclaim(pool);
    was_met = reclaim_locked(pool, target, purge);
    weir__end_reclaim(pool, purge);
    purge->returned += first.returned + flushed;
    purge->unmapped_chunks += first.unmapped_chunks;
    return was_met;
}

size_t weir__reclaim(weir_pool *pool, size_t target)
{
    struct purge purge;

    reclaim(pool, target, &purge);
    return purge.returned;
}

size_t weir_pool_trim(weir_pool *pool, size_t target)
{
    const size_t returned = weir__reclaim(pool, smaller(target, SIZE_MAX / 2));
    struct arena *arena;

    for (size_t i = 0; target == 0 && (arena = pool_arena(pool, i)); i++)
        weir__arena_shrink_buckets(arena);
    pool->counters.trims++;
    weir__pool_notify(pool, WEIR_POOL_TRIM, returned);
    return returned;
}

bool weir__make_room(weir_pool *pool, size_t bytes)
{
    const size_t cap = weir_pool_hard_cap(pool);
    struct purge purge;

    if (bytes > cap)
        return false;
    /* Other threads may take the room as soon as it is made, so the room itself is no test. Only a
     * reclaim that reached every cache and gave nothing back shows that there is no more. */
    return reclaim(pool, sub_or_zero(below_cap(cap, HARD_SLACK_DIVISOR), bytes), &purge) ||
           purge.returned || purge.unmapped_chunks || budget_has_room(&pool->core.budget, bytes);
}

bool weir__reclaim_for_backing(weir_pool *pool, struct backing_retry *retry)
{
    if (retry->tries++ == BACKING_RETRIES)
        return false;
    weir__reclaim(pool, 0);

    /* It is as good if another thread's reclaim got there first. */
    const uint64_t before = retry->progress;

    retry->progress = reclaim_progress(pool);
    return retry->progress != before;
}

THREAD_LOCAL const weir_pool *weir__optional_pool;

void weir__refuse_at_cap(weir_pool *pool, size_t size)
{
    if (pool == weir__optional_pool)
        return;
    pool->counters.refusals++;
    weir__pool_notify(pool, WEIR_POOL_HARD_CAP, size);
}

size_t weir_pool_hard_cap(const weir_pool *pool)
{
    return atomic_load(&pool->core.budget.hard_cap);
}

size_t weir_pool_kernel_cap(const weir_pool *pool)
{
    return atomic_load(&pool->core.budget.kernel_cap);
}
