/* Low-memory events. */
#ifndef WEIR_POOL_PRESSURE_H
#define WEIR_POOL_PRESSURE_H

#include "../os/lock.h"
#include "../os/memory.h"

extern struct lock weir__pressure_lock;

/* weir_pressure_poll, at a given time and under a given root. */
int weir__pressure_poll_at(const char *root, uint64_t now_ms);

#endif
