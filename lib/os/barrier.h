/* A memory barrier on every thread of the process, so that the fast path needs none. */
#ifndef WEIR_OS_BARRIER_H
#define WEIR_OS_BARRIER_H

#include <stdbool.h>

/* Asks the kernel for the barrier. Call it before relying on weir__barrier_works. */
void weir__barrier_register(void);

bool weir__barrier_works(void);

/* On return, every other thread has passed a full fence. */
void weir__barrier(void);

#endif
