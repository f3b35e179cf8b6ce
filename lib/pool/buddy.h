/* A buddy tree over numbered pages. Knows nothing of memory or locks.
 *
 * Node 1 is the root, and a node of order k covers 2^k pages.
 *
 *   deficit[n] == n's order - the largest free order below n, or n's order + 1 if none is free
 *   below a node that is taken whole, every deficit is 0
 *
 * So a tree of zeroes is all free, and costs nothing until it is used.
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

/* Takes the lowest free run of `pages`. The rest of its node stays free. */
bool weir__buddy_take(struct buddy *buddy, size_t pages, size_t *first);

/* Frees what one take returned. */
void weir__buddy_give(struct buddy *buddy, size_t first, size_t pages);

#endif
