/* Observers of a pool's events.
 *
 * An observer may release buffers, and a release may raise an event. So that no observer is entered
 * while one is running on the same thread, where it might hold a mutex, such an event waits in the
 * thread's backlog until the outermost call returns. Waiting events of one kind merge into one.
 */
#include "observer.h"

#include <errno.h>
#include <stdlib.h>

#include "pool_state.h"

struct weir_observer {
    struct callback callback;
    weir_pool *pool; /* Retained, or a later pool at the same address would be observed too. */
    weir_observer_fn *notify;
    void *context;
};

struct news {
    weir_pool_event event;
    size_t bytes;
};

enum {
    EVENT_KINDS = WEIR_POOL_WAKE + 1
};

/* The events of one pool that this thread has yet to tell of. */
struct backlog {
    struct backlog *next;
    weir_pool *pool;
    unsigned waiting; /* A bit for each kind of event. */
    size_t bytes[EVENT_KINDS];
    const struct news *telling; /* What the pool's observers are hearing now, or NULL. */
};

/* NULL unless this thread is telling observers of something. */
static THREAD_LOCAL struct backlog *backlogs;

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
        weir__callback_add(&observer->callback, pool);
    }
    return observer;
}

void weir_observer_destroy(weir_observer *observer)
{
    if (!observer)
        return;
    weir_pool *pool = observer->pool;

    weir__callback_destroy(&observer->callback);
    weir__pool_release(pool);
}

static void tell(const struct callback *callback, const void *context)
{
    const weir_observer *observer = (const weir_observer *)callback;
    const struct news *news = context;

    observer->notify(observer->pool, news->event, news->bytes, observer->context);
}

static struct backlog *backlog_of(const weir_pool *pool)
{
    struct backlog *backlog = backlogs;

    while (backlog && backlog->pool != pool)
        backlog = backlog->next;
    return backlog;
}

static void add_event(struct backlog *backlog, weir_pool_event event, size_t bytes)
{
    /* The bytes of these two are a level and a request. Those of the rest add up. */
    const bool adds_up = event != WEIR_POOL_SOFT_CAP && event != WEIR_POOL_HARD_CAP;

    backlog->bytes[event] = bytes + (adds_up ? backlog->bytes[event] : 0);
    backlog->waiting |= 1U << event;
}

static void tell_one_event(struct backlog *backlog)
{
    const weir_pool_event event = (weir_pool_event)__builtin_ctz(backlog->waiting);
    const struct news news = {event, backlog->bytes[event]};

    backlog->waiting &= ~(1U << event);
    backlog->bytes[event] = 0;
    backlog->telling = &news;
    if (!pool_is(backlog->pool, POOL_CLOSED))
        weir__callbacks_tell(backlog->pool, tell, &news);
    backlog->telling = NULL;
}

/* Tells of what waits in `first`, the caller's own backlog, and of all that the observers raise
 * meanwhile. Backlogs for other pools lie above it, and each holds a reference to its pool. */
static void tell_until_quiet(struct backlog *first)
{
    while (backlogs != first || first->waiting) {
        struct backlog *top = backlogs;

        if (top->waiting) {
            tell_one_event(top);
        } else {
            weir_pool *other = top->pool;

            backlogs = top->next;
            free(top);
            weir__pool_release(other);
        }
    }
    backlogs = first->next;
}

void weir__pressure_observers_tell(callback_call_fn *call, const void *news)
{
    struct backlog none = {0};
    const bool outermost = !backlogs;

    if (outermost)
        backlogs = &none;
    weir__callbacks_tell(NULL, call, news);
    if (outermost)
        tell_until_quiet(&none);
}

void weir__pool_notify(weir_pool *pool, weir_pool_event event, size_t bytes)
{
    struct backlog *backlog = backlog_of(pool);

    if (!backlog && backlogs && (backlog = malloc(sizeof *backlog))) {
        *backlog = (struct backlog){.next = backlogs, .pool = pool_retain(pool)};
        backlogs = backlog;
    }
    if (backlog) {
        add_event(backlog, event, bytes);
        return;
    }
    /* If malloc failed, this pool's observers do run inside another observer, but not their own. */
    struct backlog own = {.next = backlogs, .pool = pool};

    add_event(&own, event, bytes);
    backlogs = &own;
    tell_until_quiet(&own);
}

bool weir__pool_is_notifying(const weir_pool *pool, weir_pool_event event)
{
    const struct backlog *backlog = backlog_of(pool);

    return backlog && backlog->telling && backlog->telling->event == event;
}

void weir__pool_wake(weir_pool *pool)
{
    if (pool_is(pool, POOL_ASLEEP) &&
        atomic_fetch_and(&pool->state, ~(unsigned)POOL_ASLEEP) & POOL_ASLEEP)
        weir__pool_notify(pool, WEIR_POOL_WAKE, 0);
}
