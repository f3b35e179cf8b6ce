/* Runs the preload's decay from the program's event loops, with no thread and no descriptor.
 *
 * A timer lives for each call of event_base_loop, so the program never frees a base that has one.
 * It is one of libevent's internal events: a loop returns just when it would have without it.
 */
#include "decay.h"

#include <errno.h>
#include <time.h>

#include "../common/next.h"
#include "../libevent/internals.h"

enum {
    /* How often to look when nothing is free. WEIR_POOL_WAKE can't serve: it comes from inside a
     * hook, where libevent may hold the lock that adding a timer takes. */
    IDLE_MS = 2000
};

static weir_pool *decaying_pool;

/* Outlives the timer, for a program that runs its loop one turn at a time. */
static __thread int64_t due_ms;

void weir__decay_start(weir_pool *pool)
{
    decaying_pool = pool;
}

static int64_t now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void schedule(struct event *timer)
{
    const int64_t left = due_ms - now_ms();
    struct timeval wait = {0};

    if (left > 0)
        wait = (struct timeval){.tv_sec = left / 1000, .tv_usec = left % 1000 * 1000};
    event_add(timer, &wait);
}

static void maintain(evutil_socket_t fd, short events, void *timer)
{
    const int wait_ms = weir_pool_maintain(decaying_pool);

    (void)fd;
    (void)events;
    due_ms = now_ms() + (wait_ms < 0 ? IDLE_MS : wait_ms);
    schedule(timer);
}

static int run_loop(__typeof__(event_base_loop) *real, struct event_base *base, int flags)
{
    struct event *timer =
        decaying_pool ? event_new(base, -1, 0, maintain, event_self_cbarg()) : NULL;

    if (!timer)
        return real ? real(base, flags) : -1;

    libevent_make_internal(timer);
    event_priority_set(timer, 0); /* The only one that event_base_priority_init can't remove. */
    schedule(timer);

    const int result = real(base, flags);
    const int saved_errno = errno;

    event_free(timer);
    errno = saved_errno;
    return result;
}

WEIR_API int event_base_loop(struct event_base *base, int flags)
{
    FIND_REAL(event_base_loop);

    return run_loop(real, base, flags);
}

/* A libevent linked with -Bsymbolic would reach its own event_base_loop directly. */
WEIR_API int event_base_dispatch(struct event_base *base)
{
    FIND_REAL(event_base_loop);

    return run_loop(real, base, 0);
}
