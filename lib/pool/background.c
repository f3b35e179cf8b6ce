/* The background thread: sleeps until decay is due or the pool wakes, and polls memory pressure. */
#include "background.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <weir/pressure.h>

#include "../os/nudge.h"
#include "cache/cache_stop.h"

enum {
    PRESSURE_POLL_MS = 1000
};

struct background {
    weir_observer *observer;
    pthread_t thread;
    struct nudge nudge;
    atomic_bool running, stopping;
};

static void *run(void *context)
{
    weir_pool *pool = context;
    struct background *background = pool->background;

    pthread_setname_np(pthread_self(), "weir-decay");
    while (!atomic_load(&background->stopping)) {
        weir_pressure_poll();
        const int due_ms = weir_pool_maintain(pool);

        weir__nudge_wait(&background->nudge,
                         due_ms < 0 || due_ms > PRESSURE_POLL_MS ? PRESSURE_POLL_MS : due_ms);
    }
    return NULL;
}

/* The thread starts with every signal blocked, so that none meant for the program is sent to it. */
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

/* Ends the thread's sleep; or in a forked child, where it doesn't run yet, starts it. */
static void on_event(weir_pool *pool, weir_pool_event event, size_t bytes, void *context)
{
    struct background *background = context;

    (void)bytes;
    if (event != WEIR_POOL_WAKE)
        return;
    if (atomic_exchange(&background->running, true))
        weir__nudge_send(&background->nudge);
    else
        launch(pool);
}

int weir__background_start(weir_pool *pool)
{
    struct background *background = calloc(1, sizeof *background);

    if (!background)
        return -ENOMEM;
    weir__nudge_init(&background->nudge);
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
        weir__nudge_send(&background->nudge);
        pthread_join(background->thread, NULL);
    }
    pool->background = NULL;
    weir__nudge_finish(&background->nudge);
    free(background);
}

void weir__background_after_fork(weir_pool *pool)
{
    if (!pool->background)
        return;
    atomic_store(&pool->background->running, false);
    weir__nudge_init(&pool->background->nudge);
    /* The next allocation then takes the slow path, and wakes the pool. */
    weir__caches_empty(pool);
    atomic_fetch_or(&pool->state, POOL_ASLEEP);
}
