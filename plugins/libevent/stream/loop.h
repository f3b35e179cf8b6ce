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
#include "alarms.h"

enum {
    SPARE_CHAINS = 64,
    LEAST_QUOTA = 2048,
    HANDSHAKE_STEPS_A_POLL = 8, /* For each of a loop's two queues. */
    HANDSHAKE_BYTES = 64 * 1024 /* A TLS handshake needs some 50 KB at its peak. */
};

/* How the pool stood when the loop last looked, which it does once a turn. See memory.c. */
struct memory_state {
    size_t headroom;
    size_t margin; /* Reading stops about this far short of the hard cap. */
    size_t quota;  /* The most that one stream should queue: LEAST_QUOTA or more. */
};

/* What a loop that is short of memory tells the others of its pool. Guarded by shed.c's lock. */
struct report {
    struct list in_process;
    uint64_t made_at;
    uint32_t longest_wait_ms;
    size_t largest_holding;
};

/* Asking the program for room: see room.c. */
struct room_state {
    weir_room_fn *make;
    void *context;
    struct event event;
    bool event_due; /* It is armed, active or running. */

    bool is_short;       /* Headroom hasn't been ample since `live_ceiling` was set. */
    bool needs_pages;    /* Nor has it since it fell into the margin. */
    bool refused;        /* A stream was refused memory since the program was last asked. */
    size_t live_ceiling; /* The live bytes at which headroom was last ample. */
    size_t untrimmed;    /* What the program has released since the last trim. */
};

/* Streams whose handshakes must wait for a later poll: see opening.c. */
struct handshake_queue {
    struct list streams;
    unsigned steps; /* Taken since `handshake_event` last ran. */
};

/* The loop's thread writes it; any may read it. */
typedef _Atomic uint64_t counter;

struct weir_loop {
    struct event_base *base;
    weir_pool *pool;
    event_callback_fn on_socket; /* For each stream's event: gives the stream a turn. */
    uint64_t now;                /* When the present turn began, or its on_read returned. */
    struct memory_state memory;

    struct list streams; /* Newest first. */
    struct list *next_to_visit;

    struct list ready; /* Streams with work that no socket event will announce. */
    struct event ready_event;
    bool ready_event_due; /* It is armed, active or running. */

    struct alarms alarms; /* One for each stream. */
    struct event alarm_event;
    uint64_t alarm_event_due;

    struct handshake_queue new_handshakes, begun_handshakes;
    struct event handshake_event;

    struct room_state room;
    struct inbox *inbox; /* NULL until a mailbox is asked for. */

    struct list waiting; /* For memory. */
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

/* schedule.c. Has one of the loop's own timers run in `ms`, and never before the next poll. */
void weir__loop_arm(struct event *timer, uint64_t ms);

/* timeout.c. Makes sure that `alarm_event` runs no later than the first alarm is due. */
void weir__loop_arm_alarm(weir_loop *loop, uint64_t now);

/* quota.c. Brings `memory` up to date, and asks the program for room if that is short. */
void weir__loop_measure(weir_loop *loop);

/* memory.c. Makes sure that memory is checked while streams wait, or hold bytes that may be shed.
 */
void weir__loop_watch_memory(weir_loop *loop);
/* Wakes the streams that may go on, and returns the longest that any has waited. */
uint32_t weir__loop_wake_admitted(weir_loop *loop);

/* memory.c and room.c: the callbacks of `memory_event` and `room.event`. */
void weir__loop_on_memory_check(evutil_socket_t fd, short events, void *context);
void weir__loop_on_room_wanted(evutil_socket_t fd, short events, void *context);

/* shed.c. A loop is known to the others from joining to leaving. Returns 0 or -ENOMEM. */
int weir__loop_join(weir_loop *loop);
void weir__loop_leave(weir_loop *loop);
/* For a loop whose headroom is under the margin: tells the others, and sheds if it is time. */
void weir__loop_shed(weir_loop *loop, uint32_t longest_wait_ms);

/* The program is asked for room a whole margin before any stream has to wait. */
static inline size_t ample_headroom(const weir_loop *loop)
{
    return 2 * loop->memory.margin;
}

/* Has room.c judge the pool soon, if the program can make room. */
static inline void loop_consider_room(weir_loop *loop)
{
    if (!loop->room.make || loop->room.event_due)
        return;
    loop->room.event_due = true;
    event_active(&loop->room.event, EV_TIMEOUT, 0);
}

/* The headroom that a handshake needs to begin, so that it leaves enough for others to read. */
static inline size_t handshake_headroom(const struct memory_state *memory)
{
    return smaller(memory->margin / 2 + HANDSHAKE_BYTES, 2 * memory->margin);
}

/* With this much headroom, no stream is kept waiting. */
static inline size_t headroom_for_all(const struct memory_state *memory)
{
    return larger(memory->margin, handshake_headroom(memory));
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
    if (loop->spare_count < SPARE_CHAINS)
        loop->spares[loop->spare_count++] = *slot;
    else
        weir_chain_destroy(*slot);
    *slot = NULL;
}

#endif
