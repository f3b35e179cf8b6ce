/* Raw blocks: pool memory known by its address alone, for a library's allocator hooks. They count
 * against the caps, and apart from buffers. Any thread may call any of these, even while it ends.
 */
#ifndef WEIR_RAW_H
#define WEIR_RAW_H

#include <weir/base.h>

WEIR_BEGIN_DECLS

/**
 * Returns `size` bytes, aligned as malloc's are, which the caller gives to weir_raw_free.
 * Fails as weir_buf_alloc does.
 */
WEIR_API void *weir_raw_alloc(weir_pool *pool, size_t size);

/**
 * Resizes a block as realloc does. It keeps `block` if its class suits `size`, and otherwise moves
 * it to a new block from `pool`. `block` may be NULL. Fails as weir_raw_alloc does, leaving `block`
 * as it was.
 */
WEIR_API void *weir_raw_resize(weir_pool *pool, void *block, size_t size);

/** Frees a block from any pool, or NULL. Anything else is misuse. Preserves errno. */
WEIR_API void weir_raw_free(void *block);

/** Returns how many bytes of a live block may be used. */
WEIR_API size_t weir_raw_capacity(const void *block);

/**
 * Tells a pool's raw blocks from another allocator's memory. Never reads through `address`, so any
 * value is safe. It may also be true of pool memory that isn't the start of a raw block.
 */
WEIR_API bool weir_raw_owns(const void *address);

WEIR_END_DECLS

#endif
