/* The slow paths of allocation and release. Call these with no lock held. */
#ifndef WEIR_POOL_SLOW_PATH_H
#define WEIR_POOL_SLOW_PATH_H

#include "../cache/arena_batch.h"

/* Returns a buffer with one reference and no overlay over it, or NULL with errno set. Sets
 * `*sampled` if the leak tracker should record this allocation. */
weir_buf *weir__slow_alloc(weir_pool *pool, size_t size, bool *sampled);

/* Takes back what weir__slow_alloc returned, with no references and no public flags left. */
void weir__slow_release(weir_buf *buf, enum destination to);

#endif
