/* A view: a loose header over another buffer's bytes, for what a 32-byte header has no room for: a
 * maximum capacity, a leak record, guard bytes. The program sees only the view. */
#ifndef WEIR_POOL_VIEW_H
#define WEIR_POOL_VIEW_H

#include "home.h"
#include "loose.h"

/* Allocates, under a view if the pool's modes or `max_capacity` (0: none) need one. `size` must not
 * be 0. Returns NULL with errno set. */
weir_buf *weir__alloc_viewed(weir_pool *pool, size_t size, size_t max_capacity);

/* After a view's last release. */
void weir__view_release(struct loose *view, enum destination to);

/* Returns the mapping that holds the buffer's bytes, or NULL if they aren't from a backing. */
const struct mapping *weir__mapping_of(const weir_buf *buf);

/* True in a forked child of a shared buffer: the parent is still using its bytes. */
static inline bool buf_is_inherited(const weir_buf *buf)
{
    const struct mapping *mapping = weir__mapping_of(buf);

    return mapping && weir__mapping_inherited(mapping);
}

#endif
