/* A pool's upkeep on an event_base. The decay timer runs only while the pool has free memory; any
 * thread may end that lull, and says so through an eventfd, so libevent needs no locks.
 */
#include <errno.h>
#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>
#include <weir/event.h>

struct weir_maintainer {
    struct event decay_timer;
    struct event pressure_timer;
    struct event wake_event;
    weir_pool *pool;
    weir_observer *observer;
    int wake_fd;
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

static void on_wake(evutil_socket_t fd, short events, void *maintainer)
{
    eventfd_t count;

    (void)eventfd_read(fd, &count);
    on_decay(fd, events, maintainer);
}

static void on_pool_event(weir_pool *pool, weir_pool_event event, size_t bytes, void *context)
{
    const weir_maintainer *maintainer = context;

    (void)pool, (void)bytes;
    if (event == WEIR_POOL_WAKE)
        (void)eventfd_write(maintainer->wake_fd, 1);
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
    /* It starts awake: the pool may have free memory already. */
    *maintainer =
        (weir_maintainer){.pool = pool, .wake_fd = eventfd(1, EFD_NONBLOCK | EFD_CLOEXEC)};
    if (maintainer->wake_fd < 0) {
        free(maintainer);
        return NULL;
    }
    event_assign(&maintainer->decay_timer, base, -1, 0, on_decay, maintainer);
    event_assign(&maintainer->pressure_timer, base, -1, EV_PERSIST, on_pressure, maintainer);
    event_assign(&maintainer->wake_event, base, maintainer->wake_fd, EV_READ | EV_PERSIST, on_wake,
                 maintainer);
    maintainer->observer = weir_observer_create(pool, on_pool_event, maintainer);
    if (!maintainer->observer || event_add(&maintainer->wake_event, NULL) ||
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
    event_del(&maintainer->wake_event);
    close(maintainer->wake_fd);
    free(maintainer);
}
