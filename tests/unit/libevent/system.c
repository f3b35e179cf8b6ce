#include "system.h"

#include <sys/socket.h>
#include <time.h>

#include "fixture.h"

enum {
    MOST_TIMERS = 32,
    MOST_POLLS = 200000
};

/* Close to where 32 bits of milliseconds wrap, so that the tests cross it. */
#define START_MS ((UINT64_C(1) << 32) - 50)

static _Atomic uint64_t now_ms = START_MS;
static _Thread_local unsigned counts[9];
static bool real_time;

static struct fault {
    unsigned calls, successes, failures;
    int error;
    bool struck;
} fault;

static struct timer {
    const struct event *event;
    uint64_t due, ms;
} timers[MOST_TIMERS];

void system_fail(unsigned calls, unsigned successes, unsigned failures, int error)
{
    fault = (struct fault){calls, successes, failures, error, false};
}

bool system_recover(void)
{
    fault.calls = 0;
    return fault.struck;
}

unsigned system_count(enum call call)
{
    const unsigned count = counts[__builtin_ctz(call)];

    counts[__builtin_ctz(call)] = 0;
    return count;
}

void system_use_real_time(void)
{
    real_time = true;
}

void system_reset(void)
{
    real_time = false;
    now_ms = START_MS;
    fault = (struct fault){0};
    memset(counts, 0, sizeof counts);
    memset(timers, 0, sizeof timers);
}

/* Returns true if the call is to fail. For a short count, it cuts `*length` instead. */
static bool fails(enum call call, size_t *length)
{
    counts[__builtin_ctz(call)]++;
    if (!(fault.calls & call) || !fault.failures)
        return false;
    if (fault.successes) {
        fault.successes--;
        return false;
    }
    fault.failures--;
    fault.struck = true;
    if (fault.error != SHORT_COUNT)
        errno = fault.error;
    else if (length && *length)
        *length = 1;
    return fault.error != SHORT_COUNT;
}

#define WRAP(call, type, name, length, parameters, arguments)                                      \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        return fails(call, length) ? -1 : __real_##name arguments;                                 \
    }

/* clang-format off */
WRAP(CALL_RECV, ssize_t, recv, &n, (int fd, void *p, size_t n, int flags), (fd, p, n, flags))
WRAP(CALL_SEND, ssize_t, send, &n, (int fd, const void *p, size_t n, int flags), (fd, p, n, flags))
WRAP(CALL_ACCEPT, int, accept4, NULL, (int fd, void *p, socklen_t *n, int flags), (fd, p, n, flags))
WRAP(CALL_SHUTDOWN, int, shutdown, NULL, (int fd, int how), (fd, how))
WRAP(CALL_SET_UP, int, socket, NULL, (int family, int type, int protocol), (family, type, protocol))
WRAP(CALL_SET_UP, int, setsockopt, NULL, (int fd, int level, int name, const void *p, socklen_t n),
     (fd, level, name, p, n))
WRAP(CALL_SET_UP, int, bind, NULL, (int fd, const void *p, socklen_t n), (fd, p, n))
WRAP(CALL_SET_UP, int, listen, NULL, (int fd, int backlog), (fd, backlog))
WRAP(CALL_SET_UP, int, getsockname, NULL, (int fd, void *p, socklen_t *n), (fd, p, n))
WRAP(CALL_SET_UP, int, connect, NULL, (int fd, const void *p, socklen_t n), (fd, p, n))
WRAP(CALL_SET_UP, int, eventfd, NULL, (unsigned count, int flags), (count, flags))
WRAP(CALL_PIPE, int, pipe2, NULL, (int *fds, int flags), (fds, flags))
WRAP(CALL_SPLICE, ssize_t, splice, &n, (int from, void *p, int to, void *q, size_t n, unsigned flags),
     (from, p, to, q, n, flags))

ssize_t __real_sendmsg(int fd, const struct msghdr *message, int flags);
/* clang-format on */

ssize_t __wrap_sendmsg(int fd, const struct msghdr *message, int flags)
{
    size_t length = SIZE_MAX;

    if (fails(CALL_SEND, &length))
        return -1;
    return length == SIZE_MAX ? __real_sendmsg(fd, message, flags)
                              : __real_send(fd, message->msg_iov->iov_base, length, flags);
}

int __real_clock_gettime(clockid_t clock, struct timespec *time);

int __wrap_clock_gettime(clockid_t clock, struct timespec *time)
{
    const uint64_t now = now_ms;

    if (real_time)
        return __real_clock_gettime(clock, time);
    *time = (struct timespec){(time_t)(now / 1000), (long)(now % 1000 * 1000000)};
    return 0;
}

static struct timer *timer_for(const struct event *event)
{
    struct timer *timer = timers;

    while (timer->event && timer->event != event)
        timer++;
    assert_true(timer < timers + MOST_TIMERS - 1);
    return timer;
}

int __real_event_add(struct event *event, const struct timeval *wait);

/* To libevent, a timer is pending but far off; system_advance fires it. */
int __wrap_event_add(struct event *event, const struct timeval *wait)
{
    static const struct timeval far_off = {.tv_sec = 3600};
    const uint64_t ms = wait ? (uint64_t)wait->tv_sec * 1000 + (uint64_t)wait->tv_usec / 1000 : 0;

    if (fails(wait ? CALL_TIMER : CALL_WATCH, NULL))
        return -1;
    if (real_time)
        return __real_event_add(event, wait);
    if (wait)
        *timer_for(event) = (struct timer){event, now_ms + ms, ms};
    return __real_event_add(event, ms ? &far_off : wait);
}

static void count_poll(evutil_socket_t fd, short events, void *polls)
{
    (void)fd, (void)events;
    ++*(unsigned *)polls;
}

void system_run(struct event_base *base)
{
    static const struct timeval at_once = {0};
    unsigned polls = 0;
    struct event *marker = event_new(base, -1, 0, count_poll, &polls);
    int busy = 2;

    /* The marker alone is active in a poll that finds nothing. */
    while (busy > 1 && polls < MOST_POLLS) {
        __real_event_add(marker, &at_once);
        event_base_get_max_events(base, EVENT_BASE_COUNT_ACTIVE, 1);
        busy = event_base_get_num_events(base, EVENT_BASE_COUNT_ACTIVE) ? 2 : 0;
        assert_int_equal(event_base_loop(base, EVLOOP_ONCE), 0);
        busy += event_base_get_max_events(base, EVENT_BASE_COUNT_ACTIVE, 1);
    }
    event_free(marker);
    assert_true(polls < MOST_POLLS);
}

void system_poll(struct event_base *base)
{
    assert_true(event_base_loop(base, EVLOOP_ONCE | EVLOOP_NONBLOCK) >= 0);
}

static int find_first(const struct event_base *base, const struct event *event, void *context)
{
    struct timer **first = context;
    struct timer *timer = timer_for(event);

    (void)base;
    if (timer->event && event_get_fd(event) < 0 && (!*first || timer->due < (*first)->due))
        *first = timer;
    return 0;
}

void system_advance(struct event_base *base, unsigned ms)
{
    const uint64_t end = now_ms + ms;

    for (;;) {
        struct timer *first = NULL;

        system_run(base);
        event_base_foreach_event(base, find_first, &first);
        if (!first || first->due > end)
            break;
        now_ms = first->due;
        first->due += first->ms; /* In case it is persistent. */
        event_active((struct event *)first->event, EV_TIMEOUT, 0);
    }
    now_ms = end;
}
