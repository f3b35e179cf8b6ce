/* evhttp stops reading when it has a request, and starts again when the handler replies. That is
 * two calls of epoll_ctl. We hold the first back until the read event's callback returns, and if
 * the second has come by then, neither is made. Only the bufferevents that evhttp gets from us are
 * treated so.
 *
 * The held call is made early before a fork, and before the descriptor is closed, since epoll would
 * otherwise keep it for as long as a duplicate is open. Some programs reply from another thread, so
 * any thread may end a pause.
 */
#include "pauses.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include "../../libevent/boost/boost.h"

enum {
    DESCRIPTORS = 65536 /* Higher ones are never held. */
};

/* The base in which each descriptor is paused; NULL; or BUSY, while a thread unregisters it. */
static void *_Atomic paused_in[DESCRIPTORS];
static char busy_mark;
#define BUSY ((void *)&busy_mark)

static const struct libevent_backend *epoll_backend;
static atomic_int highest_paused; /* No less than any descriptor that was paused. */
static pid_t process;

static __thread int this_threads_pause = -1;
static __thread volatile bool
    unregistering; /* A signal handler must not wait for its own thread. */

/* Returns the base in which `fd` is paused, once no other thread is unregistering it. */
static void *base_of(int fd)
{
    void *base = NULL;

    while (fd >= 0 && fd < DESCRIPTORS && (base = paused_in[fd]) == BUSY)
        sched_yield();
    return base;
}

/* Ends the pause of `fd` if it is in `base`, by putting `next` in its place. */
static bool take(int fd, const void *base, void *next)
{
    for (void *found; base && (found = base_of(fd)) == base;)
        if (atomic_compare_exchange_strong(&paused_in[fd], &found, next))
            return true;
    return false;
}

/* The base is alive, since its loop is in a callback. epoll's `del` needs no lock of libevent's. */
static void unregister(int fd, struct event_base *base)
{
    const int saved_errno = errno;

    unregistering = true;
    if (take(fd, base, BUSY)) {
        epoll_backend->del(base, fd, EV_READ, EV_READ, NULL);
        paused_in[fd] = NULL;
    }
    unregistering = false;
    errno = saved_errno;
}

static void finish_pause(void)
{
    if (!unregistering)
        unregister(this_threads_pause, base_of(this_threads_pause));
    this_threads_pause = -1;
}

void weir__pauses_before_close(unsigned first, unsigned last)
{
    /* The child of a vfork shares our memory and our epoll, but closes only its own descriptor. */
    for (unsigned fd = first; fd <= last && fd <= (unsigned)highest_paused; fd++)
        if (paused_in[fd] && !unregistering && getpid() == process)
            unregister((int)fd, base_of((int)fd));
}

static bool begin_pause(struct event_base *base, int fd)
{
    void *none = NULL;

    if (!weir__boost_reading || event_get_fd(&weir__boost_reading->ev_read) != fd ||
        fd >= DESCRIPTORS)
        return false;
    finish_pause();
    for (int highest = highest_paused; highest < fd;)
        atomic_compare_exchange_weak(&highest_paused, &highest, fd);
    if (!atomic_compare_exchange_strong(&paused_in[fd], &none, base))
        return false;
    this_threads_pause = fd;
    return true;
}

static int del(struct event_base *base, evutil_socket_t fd, short old, short events, void *info)
{
    if (old == EV_READ && events == EV_READ && begin_pause(base, fd))
        return 0;
    return epoll_backend->del(base, fd, old, events, info);
}

static int add(struct event_base *base, evutil_socket_t fd, short old, short events, void *info)
{
    if (events == EV_READ && fd == this_threads_pause && take(fd, base, NULL)) {
        boost_gain(GAIN_SYSTEM_CALLS, 2);
        return 0;
    }
    unregister(fd, base);
    return epoll_backend->add(base, fd, old, events, info);
}

/* The pauses that are left are those of other threads, which the child doesn't have. */
static void forget_in_child(void)
{
    process = getpid();
    for (int fd = highest_paused; fd >= 0; fd--)
        if (paused_in[fd])
            paused_in[fd] = NULL;
}

bool weir__pauses_start(void)
{
    process = getpid();
    weir__boost_host.after_reading = finish_pause;
    return pthread_atfork(finish_pause, NULL, forget_in_child) == 0;
}

void weir__pauses_attach(struct libevent_backend *copy, const struct libevent_backend *real)
{
    epoll_backend = real;
    copy->add = add;
    copy->del = del;
}
