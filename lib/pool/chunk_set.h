/* Chunks of one shape, in six lists by the share of their pages in use. Fuller chunks are tried
 * first, so that the emptier ones can drain. The caller does the locking. */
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
    struct list all; /* Newest first. Unlike the others, it keeps its order. */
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

/* Returns false if no chunk has room. Never picks an inherited shared chunk. */
bool weir__chunk_set_take(struct chunk_set *set, size_t pages, struct page_run *run);
void weir__chunk_set_give(struct chunk_set *set, struct page_run run);

/* The list that `chunk` belongs in, given the one that it is in. */
unsigned weir__chunk_usage_list(const struct chunk *chunk);

#endif
