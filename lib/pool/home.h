/* Moves batches of free buffers into and out of the arenas that own them. */
#ifndef WEIR_POOL_HOME_H
#define WEIR_POOL_HOME_H

#include "pool.h"

enum destination {
    TO_BUCKET, /* What the bucket doesn't keep goes on to its pages. */
    TO_PAGES
};

/* `bufs` are of one class, from any arenas. The caller holds a reference to the pool. */
void weir__send_home(weir_pool *pool, weir_buf *const *bufs, size_t count, enum destination to);

/* Returns how many it moved to `out`. */
size_t weir__take_from_bucket(struct arena *arena, unsigned cls, weir_buf **out, size_t most);

#endif
