/* Growing and zeroing, done so that the cost of a large buffer stays in proportion to the bytes
 * that the program uses. Call these with no lock held. */
#ifndef WEIR_POOL_LARGE_H
#define WEIR_POOL_LARGE_H

#include <weir/buf.h>

/* Returns the size to ask for when a buffer of `capacity` must grow to `size`: more than that if
 * growing in small steps would otherwise copy it again and again. The caller falls back on `size`
 * itself. */
size_t weir__roomy_size(const weir_pool *pool, size_t capacity, size_t size);

/* Replaces `*buf`, which has one holder, with a larger buffer that takes over its pages. What is
 * added is zeroes. Returns false, leaving `*buf` as it was, if it has to be copied. */
bool weir__grow_uncopied(weir_buf **buf, size_t size);

/* As weir_buf_alloc, for a buffer that is growing: a large one will need no further copy. */
weir_buf *weir__alloc_growing(weir_pool *pool, size_t size);

/* Zeroes a buffer. Of a large one, it touches only the pages that are resident already. */
void weir__zero(weir_buf *buf);

#endif
