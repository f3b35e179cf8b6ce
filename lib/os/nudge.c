#include "nudge.h"

#include <time.h>

void weir__nudge_init(struct nudge *nudge)
{
    pthread_condattr_t monotonic;

    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&nudge->arrived, &monotonic);
    pthread_condattr_destroy(&monotonic);
    pthread_mutex_init(&nudge->mutex, NULL);
    nudge->pending = false;
}

void weir__nudge_finish(struct nudge *nudge)
{
    pthread_cond_destroy(&nudge->arrived);
    pthread_mutex_destroy(&nudge->mutex);
}

void weir__nudge_send(struct nudge *nudge)
{
    pthread_mutex_lock(&nudge->mutex);
    nudge->pending = true;
    pthread_cond_signal(&nudge->arrived);
    pthread_mutex_unlock(&nudge->mutex);
}

void weir__nudge_wait(struct nudge *nudge, long most_ms)
{
    struct timespec until;

    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_nsec += most_ms * 1000000;
    until.tv_sec += until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    pthread_mutex_lock(&nudge->mutex);
    while (!nudge->pending && pthread_cond_timedwait(&nudge->arrived, &nudge->mutex, &until) == 0) {
    }
    nudge->pending = false;
    pthread_mutex_unlock(&nudge->mutex);
}
