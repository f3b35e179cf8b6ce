/* Moves batches of free buffers into and out of the arenas that own them. */
#ifndef WEIR_POOL_ARENA_BATCH_H
#define WEIR_POOL_ARENA_BATCH_H

#include "../state/pool_state.h"

enum destination {
    TO_BUCKET, /* For reuse. What the bucket has no room for goes on to its span. */
    TO_PAGES   /* Straight to its span, so that the pages under it can be purged. */
};

/* Returns each of `bufs`, which are of one class, to the arena that it came from. The caller holds
 * a reference to the pool. */
void weir__return_to_arenas(weir_pool *pool, weir_buf *const *bufs, size_t count,
                            enum destination to);

/* Returns how many it moved to `out`. */
size_t weir__take_from_bucket(struct arena *arena, unsigned cls, weir_buf **out, size_t most);

#endif
