/* What a loop's streams share. Only the loop's thread touches it, except where a field says so. */
#ifndef WEIR_STREAM_LOOP_H
#define WEIR_STREAM_LOOP_H

#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdatomic.h>
#include <time.h>
#include <weir.h>
#include <weir/stream.h>

#include "../../../lib/common/list.h"
#include "../../../lib/common/sizes.h"
#include "../memory/memory.h"
#include "alarms.h"
#include "work.h"

enum {
    SPARE_CHAINS = 64
};

/* Open from the first splice until no stream has ties: see splice.c. */
struct splice_pipe {
    pid_t opened_by; /* 0 while it is closed. */
    int fds[2];
};

/* The loop's thread writes it; any may read it. */
typedef _Atomic uint64_t counter;

struct weir_loop {
    struct event_base *base;
    weir_pool *pool;
    uint64_t now; /* When the present turn began, or its on_read returned. */
    struct memory_state memory;

    struct list streams;  /* Newest first. */
    struct visit *visits; /* The walks over them that are under way, innermost first. */

    struct list ready; /* Streams with short work that no socket event will announce. */
    struct event ready_event;
    bool ready_event_due; /* It is armed, active or running. */

    struct alarms alarms; /* One for each stream. */
    struct event alarm_event;
    uint64_t alarm_event_due;

    struct work_state work;
    struct room_state room;
    struct shed_state shed;
    struct siblings *siblings;
    struct list in_siblings;
    weir_stream *uncounted; /* Its budget may not know yet what was last added to its output. */
    struct inbox *inbox;    /* NULL until a mailbox is asked for. */

    size_t tied_count; /* Streams that have ties. */
    struct splice_pipe pipe;

    size_t spare_count;
    weir_chain *spares[SPARE_CHAINS];

    counter stream_count, waiting_count, read_bytes, written_bytes, memory_waits, shed_streams,
        accept_failures, kernel_bytes;
};

/* A stream that leaves the loop moves `next` on, if that is its own link. */
struct visit {
    struct list *next;
    struct visit *outer;
};

/* timeouts.c. Has one of the loop's own timers run in `ms`, and never before the next poll. */
void weir__loop_arm(struct event *timer, uint64_t ms);
/* Makes sure that `alarm_event` runs no later than the first alarm is due. */
void weir__loop_arm_alarm(weir_loop *loop, uint64_t now);

static inline void loop_queue_chore(weir_loop *loop, struct chore *chore)
{
    weir__work_queue(loop, LANE_CHORES, &chore->in_lane);
}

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
    /* What the program set for one stream's bytes must not apply to another's. */
    weir_chain_set_account(*slot, NULL);
    (void)weir_chain_set_max_length(*slot, 0);
    if (loop->spare_count < SPARE_CHAINS)
        loop->spares[loop->spare_count++] = *slot;
    else
        weir_chain_destroy(*slot);
    *slot = NULL;
}

#endif
