/* Gives an arena's free memory back. The caller of each function but the last two holds the pool's
 * reclaim lock: so one thread purges at a time, and no other thread removes a chunk. */
#ifndef WEIR_POOL_PURGE_H
#define WEIR_POOL_PURGE_H

#include "arena.h"

/* What to purge and how much, and what has been done. One purge may go on from arena to arena. */
struct purge {
    unsigned min_age;     /* Younger granules stay. */
    size_t bytes_left;    /* To give back. */
    size_t calls_left;    /* To the backing. The purge stops when either is 0. */
    bool keep_last_chunk; /* Don't unmap an arena's only chunk: it will be needed soon. */
    bool unmap_records;   /* Only for a pool that was destroyed: see arena.h. */
    size_t returned, unmapped_chunks, unmapped_spare_bytes;
};

static inline bool purge_is_spent(const struct purge *purge)
{
    return purge->bytes_left == 0 || purge->calls_left == 0;
}

/* Counts one call to the backing, and refunds what it gave back. */
static inline void purge_count(struct purge *purge, struct budget *budget, size_t returned)
{
    budget_refund(budget, returned);
    purge->returned += returned;
    purge->bytes_left = sub_or_zero(purge->bytes_left, returned);
    purge->calls_left = sub_or_zero(purge->calls_left, 1);
}

void weir__arena_purge(struct arena *arena, struct purge *purge);

/* Ages the dirty granules of up to `most` chunks, from `cursor` on, and returns how many chunks
 * that was. If it is fewer than `most`, the arena's granules and empty spans are all done. */
size_t weir__arena_age_pages(struct arena *arena, unsigned ticks, struct page_cursor *cursor,
                             size_t most);

/* Ages a bucket's buffers, and frees the expired ones. Returns how many it went through. */
size_t weir__arena_age_bucket(struct arena *arena, unsigned cls, unsigned ticks);

/* Frees all but the newest `kept` buffers of a bucket. */
void weir__arena_cut_bucket(struct arena *arena, unsigned cls, size_t kept);

/* Frees the arrays of the buckets that are empty. */
void weir__arena_shrink_buckets(struct arena *arena);

/* Waits for the one call to the backing that may be under way. */
void weir__arena_await_purge(struct arena *arena);

#endif
