/* Gives memory back on demand: for a trim, and for the caps. Call these with no lock held. */
#ifndef WEIR_POOL_RECLAIM_H
#define WEIR_POOL_RECLAIM_H

#include "../arena/purge.h"
#include "../state/pool_state.h"

/* A reclaim for a cap goes on to somewhat below it, so that the very next allocation needn't do
 * another. This is the most that it goes below, which bounds how long it takes. */
#define SLACK_MAX (8 * MIB)

static inline size_t below_cap(size_t cap, size_t slack_divisor)
{
    return cap - smaller(cap / slack_divisor, SLACK_MAX);
}

/* Stops when held is at most `target`, or nothing is free. Returns the bytes given back. */
size_t weir__reclaim(weir_pool *pool, size_t target);

/* Reclaims for an allocation that needs `bytes` under the hard cap. Returns true if the caller
 * should try again, and false if they don't fit even with all that was free given back. */
bool weir__make_room(weir_pool *pool, size_t bytes);

/* Counts a refusal at the hard cap, and tells the observers. */
void weir__refuse_at_cap(weir_pool *pool, size_t size);

/* A number that rises whenever the pool gives memory or address space back. */
static inline uint64_t reclaim_progress(const weir_pool *pool)
{
    return atomic_load(&pool->core.budget.returned) + atomic_load(&pool->counters.unmaps);
}

/* One allocation's attempts to get memory from the backing. */
struct backing_retry {
    unsigned tries;
    uint64_t progress; /* reclaim_progress, from before the last attempt. */
};

/* The backing has failed: gives it all that is free. Returns true if another attempt might work. */
bool weir__reclaim_for_backing(weir_pool *pool, struct backing_retry *retry);

/* Takes the reclaim lock. The caller sets how many bytes the returned purge should give back; it
 * will take free pages however recently they were freed. */
struct purge weir__begin_reclaim(weir_pool *pool);

/* These two need the reclaim lock. Buckets are emptied from the smallest class up, until purging
 * the dirty pages would bring held down to `target`. A `target` of 0 empties them all. */
void weir__purge_arenas(weir_pool *pool, struct purge *purge);
void weir__empty_buckets(weir_pool *pool, size_t target);

/* Releases the reclaim lock, and then tells the observers of the chunks that `purge` unmapped. */
void weir__end_reclaim(weir_pool *pool, const struct purge *purge);

#endif
