/* Gives each event_base, as its loop starts, a copy of its backend with our functions in it. That
 * is how the preload gets a word in at each poll with no thread, descriptor or event of its own,
 * any of which a program could notice.
 */
#include "backend.h"

#include "../../libevent/boost/boost.h"
#include "pauses.h"
#include "upkeep.h"

enum {
    BACKENDS = 4 /* epoll with and without a change list, poll and select. */
};

/* The thread that sets `real` fills `copy` in, and then publishes it through `ready`. */
static struct backend {
    struct libevent_backend copy;
    const struct libevent_backend *_Atomic real;
    atomic_bool ready;
} backends[BACKENDS];

static int dispatch(const struct backend *backend, struct event_base *base, struct timeval *timeout)
{
    const struct libevent_backend *real = backend->real;
    struct timeval shorter;

    return real->dispatch(base, weir__upkeep_before_poll(timeout, &shorter));
}

/* One for each copy, since libevent may give a base another backend while its loop runs. */
#define DISPATCHER(index)                                                                          \
    static int dispatch_##index(struct event_base *base, struct timeval *timeout)                  \
    {                                                                                              \
        return dispatch(&backends[index], base, timeout);                                          \
    }
DISPATCHER(0)
DISPATCHER(1)
DISPATCHER(2)
DISPATCHER(3)

/* Returns our copy of `real`; or `real`, if it is a copy already or there is none to be had. */
static const struct libevent_backend *copy_of(const struct libevent_backend *real)
{
    static __typeof__(dispatch_0) *const dispatchers[] = {dispatch_0, dispatch_1, dispatch_2,
                                                          dispatch_3};

    for (size_t i = 0; i < BACKENDS && real != &backends[i].copy; i++) {
        struct backend *backend = &backends[i];
        const struct libevent_backend *held = NULL;

        if (atomic_compare_exchange_strong(&backend->real, &held, real)) {
            backend->copy = *real;
            backend->copy.dispatch = dispatchers[i];
            if (libevent_is_plain_epoll(real))
                weir__pauses_attach(&backend->copy, real);
            backend->ready = true;
            return &backend->copy;
        }
        if (held == real)
            return backend->ready ? &backend->copy : real;
    }
    return real;
}

static void before_loop(struct event_base *base)
{
    const struct libevent_backend **backend = libevent_backend_of(base);
    const struct libevent_backend *copy = copy_of(*backend);

    /* Another thread may be adding an event, which works the same through either. */
    if (copy != *backend)
        __atomic_store_n(backend, copy, __ATOMIC_RELEASE);
}

void weir__backend_start(void)
{
    weir__boost_host.before_loop = before_loop;
}
