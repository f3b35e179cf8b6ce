/* What a loop's streams share. Only the loop's thread touches it, except where a field says so. */
#ifndef WEIR_STREAM_LOOP_H
#define WEIR_STREAM_LOOP_H

#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdatomic.h>
#include <time.h>
#include <weir.h>
#include <weir/stream.h>

#include "../../common/sizes.h"
#include "alarms.h"
#include "list.h"

enum {
    SPARE_CHAINS = 64,
    LEAST_SHARE = 2048
};

/* How the pool stood when the loop last looked, which it does once a turn. See memory.c. */
struct gauge {
    size_t headroom;
    size_t reserve; /* Reading stops about this far short of the hard cap. */
    size_t share;   /* The most that one stream should queue: LEAST_SHARE or more. */
};

/* What a loop that is short of memory tells the others of its pool. Guarded by shed.c's lock. */
struct report {
    struct node in_process;
    uint64_t made_at;
    uint32_t longest_wait_ms;
    size_t largest_holding;
};

/* The loop's thread writes it; any may read it. */
typedef _Atomic uint64_t counter;

struct weir_loop {
    struct event_base *base;
    weir_pool *pool;
    uint64_t now; /* When the present turn began. */
    struct gauge gauge;

    struct node streams; /* Newest first. */
    struct node *next_to_visit;

    struct node ready; /* Streams with work that no socket event will announce. */
    struct event ready_event;
    bool ready_event_due; /* Or running. */

    struct alarms alarms; /* One for each stream. */
    struct event alarm_event;
    uint64_t alarm_event_due;

    struct node waiting; /* For memory. */
    struct event memory_event;
    uint32_t memory_event_ms; /* What it was last armed with, or 0 if it isn't. */
    uint32_t shed_delay_ms;
    size_t holders; /* Streams that kept bytes at the end of their last turn. */
    struct report report;

    size_t spare_count;
    weir_chain *spares[SPARE_CHAINS];

    counter stream_count, waiting_count, read_bytes, written_bytes, memory_waits, shed_streams,
        accept_failures;
};

/* loop.c. Has one of the loop's own timers run in `ms`, and never before the next poll. */
void weir__loop_arm(struct event *timer, uint64_t ms);

/* timeout.c and memory.c: the callbacks of `alarm_event` and `memory_event`. */
void weir__loop_on_alarm(evutil_socket_t fd, short events, void *context);
void weir__loop_on_memory_check(evutil_socket_t fd, short events, void *context);

/* memory.c. Brings the gauge up to date. */
void weir__loop_measure(weir_loop *loop);
/* Makes sure that memory is checked for as long as streams wait, or hold bytes that may be shed. */
void weir__loop_watch_memory(weir_loop *loop);

/* shed.c. A loop is known to the others from joining to leaving. Returns 0 or -ENOMEM. */
int weir__loop_join(weir_loop *loop);
void weir__loop_leave(weir_loop *loop);
/* For a loop whose headroom is under the reserve: tells the others, and sheds if it is time. */
void weir__loop_shed(weir_loop *loop, uint32_t longest_wait_ms);

/* The coarse clock, which libevent's timers use too, costs a few nanoseconds to read. */
static inline uint64_t clock_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static inline uint64_t counter_read(const counter *count)
{
    return atomic_load_explicit(count, memory_order_relaxed);
}

/* There is one writer, so this needs no atomic read-modify-write. */
static inline void counter_add(counter *count, int64_t change)
{
    atomic_store_explicit(count, counter_read(count) + (uint64_t)change, memory_order_relaxed);
}

/* Gives `*slot` an empty chain unless it has one. Returns it, or NULL for a lack of memory. */
static inline weir_chain *loop_lend_chain(weir_loop *loop, weir_chain **slot)
{
    if (!*slot)
        *slot =
            loop->spare_count ? loop->spares[--loop->spare_count] : weir_chain_create(loop->pool);
    return *slot;
}

/* Takes back the chain in `*slot`, if there is one and it is empty. */
static inline void loop_reclaim_chain(weir_loop *loop, weir_chain **slot)
{
    if (!*slot || weir_chain_length(*slot))
        return;
    if (loop->spare_count < SPARE_CHAINS)
        loop->spares[loop->spare_count++] = *slot;
    else
        weir_chain_destroy(*slot);
    *slot = NULL;
}

#endif
