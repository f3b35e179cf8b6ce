/* Every pool in the process, for low-memory events, fork and the reports at exit. */
#ifndef WEIR_POOL_REGISTRY_H
#define WEIR_POOL_REGISTRY_H

#include "pool_state.h"

/* The list holds no references: a pool leaves it when its last one goes. */
extern struct lock weir__registry_lock;
extern struct list weir__registry;

void weir__registry_add(weir_pool *pool);

/* Calls `visit` for each pool that hasn't been destroyed, with a reference to it and no lock held.
 */
void weir__each_open_pool(void (*visit)(weir_pool *pool, const void *context), const void *context);

#endif
