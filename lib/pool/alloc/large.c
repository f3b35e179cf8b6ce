/* The rules of large.h. A small buffer grows from class to class, each a fixed factor larger than
 * the last. Huge buffers have no classes, so a growing one gets that factor here. */
#include "large.h"

#include <string.h>

#include "../reclaim/soft_cap.h"
#include "standalone_alloc.h"

/* From this size on, copying a growing buffer costs more than giving it a mapping of its own. */
#define OWN_MAPPING_SIZE (2 * MIB)
/* From this size on, a call to discard unused pages costs little beside a memset. */
#define SPARSE_ZERO_SIZE MIB

enum {
    GROWTH_DIVISOR = 4
};

size_t weir__roomy_size(const weir_pool *pool, size_t capacity, size_t size)
{
    if (size < smaller(OWN_MAPPING_SIZE, pool->config.chunk_size))
        return size;
    /* Near the hard cap, at least half of what would be left after a copy is kept for others. */
    const size_t pinned = sub_or_zero(pool_held_bytes(pool), pool_dirty_bytes(pool));
    const size_t left = sub_or_zero(sub_or_zero(weir_pool_hard_cap(pool), pinned), size);
    const size_t wanted = capacity + capacity / GROWTH_DIVISOR;

    return size + smaller(sub_or_zero(wanted, size), left / 2);
}

bool weir__grow_uncopied(weir_buf **buf, size_t size)
{
    weir_buf *grown = weir__huge_grow(*buf, size);

    if (!grown)
        return false;
    *buf = grown;
    finish_slow_path(buf_pool(grown));
    return true;
}

weir_buf *weir__alloc_growing(weir_pool *pool, size_t size)
{
    /* Checks and leak records need an overlay, which only the usual path lays. */
    if (size < OWN_MAPPING_SIZE || !pool_can_resize(pool) || pool->config.checked ||
        pool->leak_interval)
        return weir_buf_alloc(pool, size);
    weir_buf *buf = weir__huge_alloc(pool, size);

    finish_slow_path(pool);
    return buf;
}

void weir__zero(weir_buf *buf)
{
    const weir_pool *pool = buf_pool(buf);

    /* Valgrind learns that the bytes are defined only by seeing them written. */
    if (buf->capacity < SPARSE_ZERO_SIZE || pool->config.mode != WEIR_MODE_POOLED || pool->poisons)
        memset(buf->data, 0, buf->capacity);
    else
        weir__backing_zero(&pool->core.data_shape.backing, buf->data, buf->capacity);
}
