/* A pool's upkeep on an event_base. The decay timer runs only while the pool has free memory; any
 * thread may end that lull, and wakes the base to say so.
 */
#include <errno.h>
#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdlib.h>
#include <weir/event.h>

#include "wakeup.h"

struct weir_maintainer {
    struct event decay_timer;
    struct event pressure_timer;
    struct wakeup wakeup;
    weir_pool *pool;
    weir_observer *observer;
};

static void on_decay(evutil_socket_t fd, short events, void *context)
{
    weir_maintainer *maintainer = context;
    const int ms = weir_pool_maintain(maintainer->pool);
    const struct timeval wait = {ms / 1000, ms % 1000 * 1000L};

    (void)fd, (void)events;
    if (ms >= 0)
        (void)event_add(&maintainer->decay_timer, &wait);
}

static void on_pressure(evutil_socket_t fd, short events, void *context)
{
    weir_maintainer *maintainer = context;

    (void)weir_pressure_poll();
    /* In case libevent had no memory for the decay timer. */
    if (!event_pending(&maintainer->decay_timer, EV_TIMEOUT, NULL))
        on_decay(fd, events, maintainer);
}

static void on_wake(evutil_socket_t fd, short events, void *context)
{
    weir_maintainer *maintainer = context;

    weir__wakeup_clear(&maintainer->wakeup);
    on_decay(fd, events, maintainer);
}

static void on_pool_event(weir_pool *pool, weir_pool_event event, size_t bytes, void *context)
{
    const weir_maintainer *maintainer = context;

    (void)pool, (void)bytes;
    if (event == WEIR_POOL_WAKE)
        weir__wakeup_send(&maintainer->wakeup);
}

weir_maintainer *weir_maintainer_create(struct event_base *base, weir_pool *pool)
{
    static const struct timeval second = {.tv_sec = 1};

    if (!base || !pool) {
        errno = EINVAL;
        return NULL;
    }
    weir_maintainer *maintainer = malloc(sizeof *maintainer);

    if (!maintainer)
        return NULL;
    *maintainer = (weir_maintainer){.pool = pool};
    if (weir__wakeup_open(&maintainer->wakeup, base, on_wake, maintainer)) {
        free(maintainer);
        return NULL;
    }
    event_assign(&maintainer->decay_timer, base, -1, 0, on_decay, maintainer);
    event_assign(&maintainer->pressure_timer, base, -1, EV_PERSIST, on_pressure, maintainer);
    weir__wakeup_send(&maintainer->wakeup); /* The pool may have free memory already. */
    maintainer->observer = weir_observer_create(pool, on_pool_event, maintainer);
    if (!maintainer->observer || event_add(&maintainer->wakeup.event, NULL) ||
        event_add(&maintainer->pressure_timer, &second)) {
        weir_maintainer_destroy(maintainer);
        errno = ENOMEM;
        return NULL;
    }
    return maintainer;
}

void weir_maintainer_destroy(weir_maintainer *maintainer)
{
    if (!maintainer)
        return;
    weir_observer_destroy(maintainer->observer);
    event_del(&maintainer->decay_timer);
    event_del(&maintainer->pressure_timer);
    event_del(&maintainer->wakeup.event);
    weir__wakeup_close(&maintainer->wakeup);
    free(maintainer);
}
