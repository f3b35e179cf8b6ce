/* Huge buffers: those larger than a chunk, each in a mapping of its own. */
#ifndef WEIR_POOL_HUGE_H
#define WEIR_POOL_HUGE_H

#include "loose.h"

/* Whole granules; or SIZE_MAX, which can never be had. */
size_t weir__huge_capacity(const weir_pool *pool, size_t size);

/* Maps the header's capacity. Returns false if the backing fails. */
bool weir__huge_map(weir_pool *pool, struct loose *loose);
void weir__huge_unmap(weir_pool *pool, const struct loose *loose);

#endif
