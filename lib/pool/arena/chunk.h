/* A chunk: one mapping, with a buddy tree for its pages and the state of its granules. Knows
 * nothing of arenas, locks or size classes. */
#ifndef WEIR_POOL_CHUNK_H
#define WEIR_POOL_CHUNK_H

#include "../../common/list.h"
#include "../../os/backing.h"
#include "buddy.h"
#include "granules.h"

struct span;

/* The kind of chunk that a set holds. */
struct chunk_shape {
    weir_backing backing;
    size_t size, page_size, granule;
    size_t alignment;
    /* It holds buffers, not records. Such a chunk is in the address map and has a table of spans,
     * so that a raw block's header can be found from its address. */
    bool for_buffers;
};

struct chunk {
    struct list usage_link, all_link;
    unsigned usage_list;
    unsigned page_shift;
    struct buddy pages;
    struct granules granules;
    struct mapping mapping;
    /* By page: the span, for every page of a subpage and the first of a page run; otherwise NULL.
     */
    struct span **spans;
    size_t own_size; /* Of this struct and its tables. */
};

/* Both call the backing. Creation returns NULL if there is no memory. */
struct chunk *weir__chunk_create(const struct chunk_shape *shape);
void weir__chunk_destroy(struct chunk *chunk, const struct chunk_shape *shape);

static inline size_t chunk_page_count(const struct chunk *chunk)
{
    return (size_t)1 << chunk->pages.order;
}

#endif
