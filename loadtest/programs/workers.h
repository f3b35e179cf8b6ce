/* Worker threads that move in step with the main thread, one phase at a time. */
#ifndef LOADTEST_WORKERS_H
#define LOADTEST_WORKERS_H

#include <stddef.h>

/** Starts up to 1,000 threads, which each call `run` with NULL. */
void start_workers(size_t threads, void *(*run)(void *));

/** Waits until the main thread and every worker have called it. */
void next_phase(void);

void join_workers(size_t threads);

#endif
