/* Chunks of one shape, in six lists by the percentage of their pages in use. Fuller chunks are
 * tried first, so that the emptier ones can drain. The caller does the locking. */
#ifndef WEIR_POOL_CHUNK_SET_H
#define WEIR_POOL_CHUNK_SET_H

#include "chunk.h"

enum usage_list {
    USAGE_INIT,
    USAGE_0,
    USAGE_25,
    USAGE_50,
    USAGE_75,
    USAGE_FULL,
    USAGE_LISTS
};

struct chunk_set {
    const struct chunk_shape *shape;
    struct list lists[USAGE_LISTS];
    struct list all; /* Every chunk, newest first. Chunks never move within it. */
    size_t count;
    struct residency bytes;
};

struct page_run {
    struct chunk *chunk;
    size_t first, pages;
};

void weir__chunk_set_init(struct chunk_set *set, const struct chunk_shape *shape);
void weir__chunk_set_add(struct chunk_set *set, struct chunk *chunk);
/* `chunk` must have no page in use and no dirty granule. */
void weir__chunk_set_remove(struct chunk_set *set, struct chunk *chunk);

/* Returns false if no chunk has room. In a forked child it passes over inherited shared chunks. */
bool weir__chunk_set_alloc(struct chunk_set *set, size_t pages, struct page_run *run);
/* The same, for a run whose first `length` bytes are resident already. It searches every chunk. */
bool weir__chunk_set_alloc_resident(struct chunk_set *set, size_t pages, size_t length,
                                    struct page_run *run);
void weir__chunk_set_free(struct chunk_set *set, struct page_run run);

/* The list that `chunk` belongs in, given the one that it is in. */
unsigned weir__chunk_usage_list(const struct chunk *chunk);

#endif
