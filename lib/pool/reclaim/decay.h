/* Decay by time, for a program that allocates but doesn't call weir_pool_maintain. */
#ifndef WEIR_POOL_DECAY_H
#define WEIR_POOL_DECAY_H

#include "../state/pool_state.h"

/* Does one step of decay, if no timer has come to do it. Call it with no lock held. */
void weir__maintain_if_overdue(weir_pool *pool);

#endif
