/* An overlay: a standalone header that stands for another buffer's bytes. It holds what a 32-byte
 * header has no room for: a maximum capacity, a leak record, or the place of checked mode's guards.
 * The program sees only the overlay, and never the inner buffer. */
#ifndef WEIR_POOL_OVERLAY_H
#define WEIR_POOL_OVERLAY_H

#include "../cache/arena_batch.h"
#include "../standalone/standalone.h"

/* Allocates, under an overlay if the pool's modes or `max_capacity` (0: none) need one. `size` must
 * not be 0. Returns NULL with errno set. */
weir_buf *weir__alloc_with_overlay(weir_pool *pool, size_t size, size_t max_capacity);

/* After an overlay's last release: frees it and its inner buffer, or puts them in quarantine. */
void weir__overlay_release(struct standalone *overlay, enum destination to);

#endif
