/* The optional thread that runs decay and watches memory pressure. */
#ifndef WEIR_POOL_BACKGROUND_H
#define WEIR_POOL_BACKGROUND_H

#include "state/pool_state.h"

/* Returns 0, -ENOMEM or -EAGAIN. */
int weir__background_start(weir_pool *pool);

/* Both do nothing for a pool that has no thread. */
void weir__background_stop(weir_pool *pool);
/* Arranges for a forked child to start a thread of its own when it next allocates. A child that
 * only calls exec therefore starts none. */
void weir__background_after_fork(weir_pool *pool);

#endif
