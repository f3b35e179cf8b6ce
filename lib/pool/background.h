/* The optional thread that runs decay and watches memory pressure. */
#ifndef WEIR_POOL_BACKGROUND_H
#define WEIR_POOL_BACKGROUND_H

#include "pool.h"

/* Returns 0, -ENOMEM or -EAGAIN. */
int weir__background_start(weir_pool *pool);

/* Both do nothing for a pool that has no thread. */
void weir__background_stop(weir_pool *pool);
/* The child gets a thread of its own when it next allocates, so fork and exec starts none. */
void weir__background_after_fork(weir_pool *pool);

#endif
