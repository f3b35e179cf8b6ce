/* Gives memory back on demand: for a trim, and for the caps. Call these with no lock held. */
#ifndef WEIR_POOL_RECLAIM_H
#define WEIR_POOL_RECLAIM_H

#include "pool.h"
#include "purge.h"

/* A reclaim goes somewhat past its cap, so that the next call needn't. This bounds the pause. */
#define SLACK_MAX (8 * MIB)

static inline size_t below_cap(size_t cap, size_t slack_share)
{
    return cap - smaller(cap / slack_share, SLACK_MAX);
}

/* Stops when held is at most `target`. Returns the bytes given back. */
size_t weir__reclaim(weir_pool *pool, size_t target);

/* Returns false if `bytes` don't fit under the hard cap even with all that was free given back. */
bool weir__make_room(weir_pool *pool, size_t bytes);

/* Counts and reports a refusal at the hard cap. */
void weir__refuse_at_cap(weir_pool *pool, size_t size);

/* Waits for the turn, and returns a purge of any age that has no bytes to go yet. */
struct purge weir__begin_turn(weir_pool *pool);
/* For the holder of the turn. */
void weir__purge_arenas(weir_pool *pool, struct purge *purge);
/* For the holder too. Smallest class first, until purging would meet `target`; 0 empties all. */
void weir__empty_buckets(weir_pool *pool, size_t target);
/* Gives up the turn, and then tells the observers what `purge` unmapped. */
void weir__end_turn(weir_pool *pool, const struct purge *purge);

#endif
