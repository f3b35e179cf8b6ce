/* Decay by time. */
#ifndef WEIR_POOL_DECAY_H
#define WEIR_POOL_DECAY_H

#include "pool.h"

/* Stands in for a timer that the program doesn't run, or runs late. Call it with no lock held. */
void weir__maintain_if_overdue(weir_pool *pool);

#endif
