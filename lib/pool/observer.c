/* Observers of a pool's events. */
#include <errno.h>
#include <stdlib.h>

#include "listeners.h"
#include "pool.h"

struct weir_observer {
    struct listener listener;
    weir_pool *pool; /* A reference, so that no later pool can have its address. */
    weir_observer_fn *notify;
    void *context;
};

struct news {
    weir_pool_event event;
    size_t bytes;
};

weir_observer *weir_observer_create(weir_pool *pool, weir_observer_fn *notify, void *context)
{
    if (!pool || !notify) {
        errno = EINVAL;
        return NULL;
    }
    weir_observer *observer = malloc(sizeof *observer);

    if (observer) {
        *observer =
            (weir_observer){.pool = pool_retain(pool), .notify = notify, .context = context};
        weir__listener_add(&observer->listener, pool);
    }
    return observer;
}

void weir_observer_destroy(weir_observer *observer)
{
    if (!observer)
        return;
    weir_pool *pool = observer->pool;

    weir__listener_destroy(&observer->listener);
    weir__pool_release(pool);
}

static void tell(const struct listener *listener, const void *context)
{
    const weir_observer *observer = (const weir_observer *)listener;
    const struct news *news = context;

    observer->notify(observer->pool, news->event, news->bytes, observer->context);
}

void weir__pool_notify(weir_pool *pool, weir_pool_event event, size_t bytes)
{
    if (!pool_is(pool, POOL_CLOSED))
        weir__listeners_tell(pool, tell, &(struct news){event, bytes});
}
