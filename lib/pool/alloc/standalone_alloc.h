/* Allocates huge and unpooled buffers, and grows huge ones. Call these with no lock held. */
#ifndef WEIR_POOL_STANDALONE_ALLOC_H
#define WEIR_POOL_STANDALONE_ALLOC_H

#include "../standalone/standalone.h"

/* Both return NULL at the hard cap, or if there is no memory. The caller ends the slow path. */
weir_buf *weir__huge_alloc(weir_pool *pool, size_t size);
weir_buf *weir__unpooled_alloc(weir_pool *pool, size_t size);

/* Replaces a huge buffer that has one holder with a larger one, which takes over its pages. What is
 * added is zeroes. Returns NULL, leaving `buf` as it was, if that can't be done. The caller ends
 * the slow path. */
weir_buf *weir__huge_grow(weir_buf *buf, size_t size);

#endif
