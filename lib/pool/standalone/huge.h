/* Huge buffers: each has a mapping of its own. A buffer is huge if it is larger than a chunk, or
 * if it has grown large and may grow on. Mapping and unmapping tell the observers, so call
 * them with no lock held. */
#ifndef WEIR_POOL_HUGE_H
#define WEIR_POOL_HUGE_H

#include "standalone.h"

/* Rounds `size` up to whole granules. Returns SIZE_MAX, which can never be had, if it is absurd. */
size_t weir__huge_capacity(const weir_pool *pool, size_t size);

/* Maps `length` bytes, for which the caller has charged the budget. Returns false if the backing
 * fails. */
bool weir__huge_map(weir_pool *pool, size_t length, struct mapping *out);

/* Unmaps it, and refunds the budget. */
void weir__huge_unmap(weir_pool *pool, const struct mapping *mapping);

/* Lengthens a mapping without copying, and charges what is added, which reads as zeroes. The
 * mapping may move. Only for a pool that can resize. The caller tells the observers, so it may hold
 * a lock.
 *
 * Returns 0. Otherwise changes nothing, and returns -ENOSPC at the hard cap, -ENOMEM if the kernel
 * has no room, or another negative errno if this mapping can't be lengthened at all. */
int weir__huge_lengthen(weir_pool *pool, struct mapping *mapping, size_t length);

#endif
