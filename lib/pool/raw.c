#include "raw.h"

#include <errno.h>
#include <search.h>
#include <string.h>
#include <weir/raw.h>

#include "../debug/misuse.h"
#include "address_map.h"
#include "cache.h"
#include "supply.h"

struct lock weir__loose_blocks_lock = LOCK_INIT;
static void *loose_blocks; /* Of headers. */
static tally loose_count;

static int by_address(const void *left, const void *right)
{
    const uintptr_t a = (uintptr_t)((const weir_buf *)left)->data;
    const uintptr_t b = (uintptr_t)((const weir_buf *)right)->data;

    return (a > b) - (a < b);
}

static bool list_loose(weir_buf *buf)
{
    weir__lock(&weir__loose_blocks_lock);
    const bool added = tsearch(buf, &loose_blocks, by_address);

    tally_add(&loose_count, added);
    weir__unlock(&weir__loose_blocks_lock);
    return added;
}

static void unlist_loose(const weir_buf *buf)
{
    weir__lock(&weir__loose_blocks_lock);
    tdelete(buf, &loose_blocks, by_address);
    tally_sub(&loose_count, 1);
    weir__unlock(&weir__loose_blocks_lock);
}

static weir_buf *find_loose(const void *block)
{
    weir_buf wanted;

    if (tally_get(&loose_count) == 0)
        return NULL;
    memcpy(&wanted.data, &block, sizeof block);
    weir__lock(&weir__loose_blocks_lock);
    weir_buf *const *node = tfind(&wanted, &loose_blocks, by_address);
    weir_buf *buf = node ? *node : NULL;

    weir__unlock(&weir__loose_blocks_lock);
    return buf;
}

/* Returns the header of a live raw block, or reports misuse and returns NULL. */
static weir_buf *header_of(const void *block)
{
    const struct chunk *chunk = weir__address_map_find(block);
    weir_buf *buf = chunk ? weir__span_find(chunk, block) : find_loose(block);

    if (buf && buf_refs(buf) == REFS_RAW && buf->data == block)
        return buf;
    weir__misuse(WEIR_MISUSE_BAD_RAW_BLOCK, block, "not a live raw block");
    return NULL;
}

/* Each change wraps around to subtract. The thread's cache spares it an atomic write. */
static void count(weir_pool *pool, size_t blocks, size_t bytes)
{
    struct cache *cache = (struct cache *)weir_cache_v1;

    if (cache && cache->pool == pool) {
        tally_add(&cache->raw_blocks, blocks);
        tally_add(&cache->raw_bytes, bytes);
    } else {
        pool->counters.raw_blocks += blocks;
        pool->counters.raw_bytes += bytes;
    }
}

static weir_buf *take_slowly(weir_pool *pool, size_t size)
{
    bool sampled;

    if (size == 0) {
        errno = EINVAL;
        return NULL;
    }
    weir_buf *buf = weir__take(pool, size, &sampled);

    if (buf && buf_flags(buf) & KEY_LOOSE && !list_loose(buf)) {
        weir_buf_release(buf);
        errno = ENOMEM;
        return NULL;
    }
    return buf;
}

void *weir_raw_alloc(weir_pool *pool, size_t size)
{
    weir_buf *buf = weir_cache_v1 ? weir_cache_pop(weir_cache_v1, pool, size) : NULL;

    if (!buf && !(buf = take_slowly(pool, size)))
        return NULL;
    buf_set_refs(buf, REFS_RAW);
    count(pool, 1, buf->capacity);
    return buf->data;
}

static void free_block(weir_buf *buf)
{
    count(buf_pool(buf), -(size_t)1, -buf->capacity);
    if (buf_flags(buf) & KEY_LOOSE)
        unlist_loose(buf);
    buf_set_refs(buf, 1);
    weir_buf_release(buf);
}

void weir_raw_free(void *block)
{
    weir_buf *buf = block ? header_of(block) : NULL;

    if (buf)
        free_block(buf);
}

void *weir_raw_resize(weir_pool *pool, void *block, size_t size)
{
    if (!block)
        return weir_raw_alloc(pool, size);
    weir_buf *buf = header_of(block);

    if (!buf) {
        errno = EINVAL;
        return NULL;
    }
    if (size <= buf->capacity && size > buf->capacity / 2)
        return block;
    void *moved = weir_raw_alloc(pool, size);

    if (moved) {
        memcpy(moved, block, smaller(size, buf->capacity));
        free_block(buf);
    }
    /* As with realloc, making a block smaller needs no memory. */
    return !moved && size && size <= buf->capacity ? block : moved;
}

size_t weir_raw_capacity(const void *block)
{
    const weir_buf *buf = header_of(block);

    return buf ? buf->capacity : 0;
}

bool weir_raw_owns(const void *address)
{
    return weir__address_map_find(address) || find_loose(address);
}
