/* Runs the preload's decay, and rewrites its report file, just before a loop polls. The poll then
 * waits no longer than until they are next due: a loop that wakes to no events just polls again.
 */
#include "upkeep.h"

#include <errno.h>
#include <time.h>

enum {
    /* How often to look when nothing is free. WEIR_POOL_WAKE can't serve: it comes from inside a
     * hook, where libevent may hold the lock that waking a loop takes. */
    IDLE_MS = 2000,
    REPORT_MS = 500
};

static weir_pool *decaying_pool;
static void (*rewrite_report)(void);
static __thread int64_t due_ms;

void weir__upkeep_start(weir_pool *decaying, void (*report)(void))
{
    decaying_pool = decaying;
    rewrite_report = report;
}

static int64_t now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* Returns the milliseconds until it is due again. */
static int do_upkeep(void)
{
    const int saved_errno = errno;
    const int decay_ms = decaying_pool ? weir_pool_maintain(decaying_pool) : -1;
    const int wait_ms = decay_ms < 0 ? IDLE_MS : decay_ms;

    if (rewrite_report)
        rewrite_report();
    errno = saved_errno;
    return rewrite_report && wait_ms > REPORT_MS ? REPORT_MS : wait_ms;
}

struct timeval *weir__upkeep_before_poll(struct timeval *timeout, struct timeval *shorter)
{
    if (!decaying_pool && !rewrite_report)
        return timeout;

    const int64_t now = now_ms();
    /* Upkeep may take a while, so the poll after it only looks: the loop then works out anew how
     * long it may wait. */
    const int64_t left = due_ms > now ? due_ms - now : 0;

    if (left == 0)
        due_ms = now + do_upkeep();
    *shorter = (struct timeval){.tv_sec = left / 1000, .tv_usec = left % 1000 * 1000};
    return timeout && timercmp(timeout, shorter, <) ? timeout : shorter;
}
