#include "background.h"

#include <errno.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>
#include <weir/pressure.h>

#include "cache_stop.h"

enum {
    PRESSURE_POLL_MS = 1000
};

struct background {
    weir_observer *observer;
    pthread_t thread;
    sem_t nudge;
    atomic_bool running, stopping;
};

static void wait_for_nudge(struct background *background, long ms)
{
    struct timespec until;

    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_nsec += ms * 1000000;
    until.tv_sec += until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    sem_clockwait(&background->nudge, CLOCK_MONOTONIC, &until);
}

static void *run(void *context)
{
    weir_pool *pool = context;
    struct background *background = pool->background;

    pthread_setname_np(pthread_self(), "weir-decay");
    while (!atomic_load(&background->stopping)) {
        weir_pressure_poll();
        const int due_ms = weir_pool_maintain(pool);

        wait_for_nudge(background,
                       due_ms < 0 || due_ms > PRESSURE_POLL_MS ? PRESSURE_POLL_MS : due_ms);
    }
    return NULL;
}

/* The thread takes none of the program's signals. */
static bool launch(weir_pool *pool)
{
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const bool started = pthread_create(&pool->background->thread, NULL, run, pool) == 0;

    pthread_sigmask(SIG_SETMASK, &before, NULL);
    atomic_store(&pool->background->running, started);
    return started;
}

static void on_event(weir_pool *pool, weir_pool_event event, size_t bytes, void *context)
{
    struct background *background = context;

    (void)bytes;
    if (event != WEIR_POOL_WAKE)
        return;
    if (atomic_exchange(&background->running, true))
        sem_post(&background->nudge);
    else
        launch(pool);
}

int weir__background_start(weir_pool *pool)
{
    struct background *background = calloc(1, sizeof *background);

    if (!background)
        return -ENOMEM;
    sem_init(&background->nudge, 0, 0);
    pool->background = background;
    background->observer = weir_observer_create(pool, on_event, background);
    if (background->observer && launch(pool))
        return 0;
    const int error = background->observer ? -EAGAIN : -ENOMEM;

    weir__background_stop(pool);
    return error;
}

void weir__background_stop(weir_pool *pool)
{
    struct background *background = pool->background;

    if (!background)
        return;
    weir_observer_destroy(background->observer);
    if (atomic_load(&background->running)) {
        atomic_store(&background->stopping, true);
        sem_post(&background->nudge);
        pthread_join(background->thread, NULL);
    }
    pool->background = NULL;
    sem_destroy(&background->nudge);
    free(background);
}

void weir__background_after_fork(weir_pool *pool)
{
    if (!pool->background)
        return;
    atomic_store(&pool->background->running, false);
    sem_init(&pool->background->nudge, 0, 0);
    /* The next allocation then takes the slow path, and wakes the pool. */
    weir__caches_empty(pool);
    atomic_fetch_or(&pool->state, POOL_ASLEEP);
}
