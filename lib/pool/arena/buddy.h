/* A buddy tree over numbered pages. Knows nothing of memory or locks.
 *
 * Node 1 is the root, and the children of node n are 2n and 2n + 1. A node of order k covers 2^k
 * pages. Each node stores its deficit: by how many orders the largest free node under it falls
 * short of its own.
 *
 *   deficit[n] == n's order - the largest free order below n, or n's order + 1 if none is free
 *   below a node that is taken whole, every deficit is 0
 *
 * So a tree of zeroes is all free, and its memory needn't be touched until it is used.
 */
#ifndef WEIR_POOL_BUDDY_H
#define WEIR_POOL_BUDDY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct buddy {
    uint8_t *deficit; /* 2 << order of them. */
    unsigned order;
    size_t used_pages;
};

/* Takes `pages` from the start of the lowest free node that can hold them, and leaves the rest of
 * that node free. Returns false if there is no such node. */
bool weir__buddy_alloc(struct buddy *buddy, size_t pages, size_t *first);

/* Raises `*first` to the start of the next free run of `pages`, and returns false if there is none.
 * weir__buddy_alloc_at takes such a run. */
bool weir__buddy_find(const struct buddy *buddy, size_t pages, size_t *first);
void weir__buddy_alloc_at(struct buddy *buddy, size_t first, size_t pages);

/* Frees exactly the run that one allocation took. */
void weir__buddy_free(struct buddy *buddy, size_t first, size_t pages);

#endif
