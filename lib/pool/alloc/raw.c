/* The calls of <weir/raw.h>: each finds a block's header, and then treats it as a buffer. */
#include "raw.h"

#include <errno.h>
#include <search.h>
#include <string.h>
#include <weir/raw.h>

#include "../../debug/misuse.h"
#include "../arena/address_map.h"
#include "../cache/binding.h"
#include "../reclaim/optional.h"
#include "large.h"
#include "slow_path.h"

struct lock weir__standalone_blocks_lock = LOCK_INIT;
static void *standalone_blocks; /* A search tree of their headers, by address. */
static tally standalone_count;

static int by_address(const void *left, const void *right)
{
    const uintptr_t a = (uintptr_t)((const weir_buf *)left)->data;
    const uintptr_t b = (uintptr_t)((const weir_buf *)right)->data;

    return (a > b) - (a < b);
}

static bool list_standalone(weir_buf *buf)
{
    weir__lock(&weir__standalone_blocks_lock);
    const bool added = tsearch(buf, &standalone_blocks, by_address);

    tally_add(&standalone_count, added);
    weir__unlock(&weir__standalone_blocks_lock);
    return added;
}

static void unlist_standalone(const weir_buf *buf)
{
    weir__lock(&weir__standalone_blocks_lock);
    tdelete(buf, &standalone_blocks, by_address);
    tally_sub(&standalone_count, 1);
    weir__unlock(&weir__standalone_blocks_lock);
}

static weir_buf *find_standalone(const void *block)
{
    weir_buf wanted;

    if (tally_get(&standalone_count) == 0)
        return NULL;
    memcpy(&wanted.data, &block, sizeof block);
    weir__lock(&weir__standalone_blocks_lock);
    weir_buf *const *node = tfind(&wanted, &standalone_blocks, by_address);
    weir_buf *buf = node ? *node : NULL;

    weir__unlock(&weir__standalone_blocks_lock);
    return buf;
}

/* Returns the header of a live raw block, or reports misuse and returns NULL. */
static weir_buf *header_of(const void *block)
{
    const struct chunk *chunk = weir__address_map_find(block);
    weir_buf *buf = chunk ? weir__span_find(chunk, block) : find_standalone(block);

    if (buf && buf_refs(buf) == REFS_RAW && buf->data == block)
        return buf;
    weir__misuse(WEIR_MISUSE_BAD_RAW_BLOCK, block, "not a live raw block");
    return NULL;
}

/* Returns the thread's cache for `pool` if that is one of the two that it used last, or NULL. TLS
 * takes OpenSSL's small blocks from one pool and its buffers from another, in turn. */
static struct cache *recent_cache(const weir_pool *pool)
{
    struct cache *cache = (struct cache *)weir_cache_v1;

    if (cache && cache->pool == pool)
        return cache;
    cache = (struct cache *)weir__previous_cache;
    return cache && cache->pool == pool ? cache : NULL;
}

/* Adds to the raw statistics; a negated amount subtracts. Counting in the thread's own cache needs
 * no atomic read-modify-write. */
static void count(weir_pool *pool, size_t blocks, size_t bytes)
{
    struct cache *cache = recent_cache(pool);

    if (cache) {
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
    weir_buf *buf = weir__slow_alloc(pool, size, &sampled);

    if (buf && buf_flags(buf) & KEY_STANDALONE && !list_standalone(buf)) {
        weir_buf_release(buf);
        errno = ENOMEM;
        return NULL;
    }
    return buf;
}

void *weir_raw_alloc(weir_pool *pool, size_t size)
{
    struct cache *cache = recent_cache(pool);
    weir_buf *buf = cache ? weir_cache_pop(&cache->fast, pool, size) : NULL;

    if (!buf && !(buf = take_slowly(pool, size)))
        return NULL;
    buf_set_refs(buf, REFS_RAW);
    count(pool, 1, buf->capacity);
    return buf->data;
}

static void free_block(weir_buf *buf)
{
    count(buf_pool(buf), -(size_t)1, -buf->capacity);
    if (buf_flags(buf) & KEY_STANDALONE)
        unlist_standalone(buf);
    buf_set_refs(buf, 1);
    weir_buf_release(buf);
}

void weir_raw_free(void *block)
{
    weir_buf *buf = block ? header_of(block) : NULL;

    if (buf)
        free_block(buf);
}

/* Returns a block to take the place of `buf`, with room to grow on if that can be had. */
static void *alloc_successor(weir_pool *pool, const weir_buf *buf, size_t size)
{
    const size_t roomy = size > buf->capacity ? weir__roomy_size(pool, buf->capacity, size) : size;
    const weir_pool *outer = begin_optional(pool);
    void *block = roomy > size ? weir_raw_alloc(pool, roomy) : NULL;

    end_optional(outer);
    return block ? block : weir_raw_alloc(pool, size);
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
    void *moved = alloc_successor(pool, buf, size);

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
    return weir__address_map_find(address) || find_standalone(address);
}
