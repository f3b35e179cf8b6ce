/* The slow paths of allocation and release. Call these with no lock held. */
#ifndef WEIR_POOL_SUPPLY_H
#define WEIR_POOL_SUPPLY_H

#include "home.h"

/* Returns a buffer with one reference and no view over it, or NULL with errno set. Sets `*sampled`
 * if it is the leak tracker's turn. */
weir_buf *weir__take(weir_pool *pool, size_t size, bool *sampled);

/* Takes back what weir__take returned, with no references and no public flags left. */
void weir__give(weir_buf *buf, enum destination to);

#endif
