/* The threads of workers.h. */
#include "workers.h"

#include "bench.h"

#define MAX_THREADS 1000

static pthread_barrier_t phase;
static pthread_t workers[MAX_THREADS];

void next_phase(void)
{
    pthread_barrier_wait(&phase);
}

void start_workers(size_t threads, void *(*run)(void *))
{
    if (threads < 1 || threads > MAX_THREADS)
        die("from 1 to %d threads, not %zu", MAX_THREADS, threads);
    pthread_barrier_init(&phase, NULL, (unsigned)threads + 1);
    for (size_t i = 0; i < threads; i++)
        workers[i] = start_thread(run, NULL);
}

void join_workers(size_t threads)
{
    for (size_t i = 0; i < threads; i++)
        pthread_join(workers[i], NULL);
}
