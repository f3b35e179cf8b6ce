/* Stands between the stream and the system, by the linker's --wrap: it counts calls, fails them on
 * request, and replaces the clock and libevent's timers, so that no test sleeps. A test's own end
 * of a socket uses read and write, which it leaves alone. */
#ifndef TESTS_SYSTEM_H
#define TESTS_SYSTEM_H

#include <event2/event.h>
#include <stdbool.h>

enum call {
    CALL_RECV = 1 << 0,
    CALL_SEND = 1 << 1,
    CALL_WATCH = 1 << 2, /* event_add for a descriptor, which is an epoll_ctl. */
    CALL_TIMER = 1 << 3,
    CALL_ACCEPT = 1 << 4,
    CALL_SHUTDOWN = 1 << 5,
    CALL_SET_UP = 1 << 6, /* socket, setsockopt, bind, listen, getsockname, connect, eventfd */
    CALL_PIPE = 1 << 7,
    CALL_SPLICE = 1 << 8,
    CALL_IO = CALL_RECV | CALL_SEND
};

/* As an error: the call moves one byte only. */
#define SHORT_COUNT (-1)

/* Lets `successes` of `calls` through, then fails `failures` of them with `error`. */
void system_fail(unsigned calls, unsigned successes, unsigned failures, int error);

/* Stops failing, and returns whether any call failed. */
bool system_recover(void);

/* Returns how many calls of one kind were made since it was last asked. */
unsigned system_count(enum call call);

/* Runs `base` until it has nothing to do, and fails the test if it spins. */
void system_run(struct event_base *base);

/* Has `base` poll once, and run all that comes of it. */
void system_poll(struct event_base *base);

/* As system_run, while `ms` pass and timers fire in their order. */
void system_advance(struct event_base *base, unsigned ms);

/* Until the next reset, leaves the clock and the timers as they really are. */
void system_use_real_time(void);

/* Forgets timers, counts and faults. */
void system_reset(void);

#endif
