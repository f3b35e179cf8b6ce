/* A sleep that another thread can cut short. A nudge that finds nobody asleep ends the next one. */
#ifndef WEIR_OS_NUDGE_H
#define WEIR_OS_NUDGE_H

#include <pthread.h>
#include <stdbool.h>

/* Not a semaphore: musl can time those only by the wall clock, which may be set back. */
struct nudge {
    pthread_mutex_t mutex;
    pthread_cond_t arrived;
    bool pending;
};

/* A forked child calls this again before any other use. */
void weir__nudge_init(struct nudge *nudge);
void weir__nudge_finish(struct nudge *nudge);

void weir__nudge_send(struct nudge *nudge);
void weir__nudge_wait(struct nudge *nudge, long most_ms);

#endif
