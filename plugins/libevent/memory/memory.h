/* Streams near the hard cap: who waits (waiting.c), asking the program for room (room.c), and the
 * last resort (shed.c). And what they leave in the kernel (kernel_queues.c). */
#ifndef WEIR_MEMORY_MEMORY_H
#define WEIR_MEMORY_MEMORY_H

#include <event2/event_struct.h>
#include <stdatomic.h>
#include <weir/pool.h>

#include "../stream/kernel.h"
#include "../stream/work.h"

enum {
    LEAST_QUOTA = 2048
};

/* What a stream needs memory for, in the order in which the waits are served. waiting.c says why a
 * stream has each. */
enum wait {
    WAIT_NONE,
    WAIT_TO_RETRY,
    WAIT_TO_SHAKE_HANDS_FOR_OUTPUT,
    WAIT_TO_FINISH_RECORD,
    WAIT_TO_CALL_BACK,
    WAIT_TO_READ,
    WAIT_TO_SHAKE_HANDS,
    WAIT_TO_READ_AND_KEEP,

    FIRST_WAIT = WAIT_TO_RETRY,
    LAST_WAIT = WAIT_TO_READ_AND_KEEP
};

/* True of the waits that follow an allocation that failed. The others come before any is tried. */
static inline bool is_after_refusal(enum wait wait)
{
    return wait == WAIT_TO_RETRY || wait == WAIT_TO_CALL_BACK;
}

struct memory_state {
    /* How the pool stood when the loop last looked, which it does once a turn. */
    size_t headroom;
    size_t margin;        /* The last part of the hard cap, in which streams begin to wait. */
    size_t quota;         /* The most that one stream should read or queue. */
    size_t passing_quota; /* The same, for bytes that a socket will take at once. */

    uint64_t trimmed_at;
    size_t holders; /* Streams that kept bytes when they last went idle. */

    /* The last stream that went on inside the reserve, or NULL. */
    struct loan {
        const weir_stream *stream;
        uint64_t made_at;
        size_t headroom_before;
    } loan;

    struct list queues[LAST_WAIT - FIRST_WAIT + 1];
    struct chore chore; /* Serves the queues, when `check` has run. */
    struct event check;
    uint32_t check_ms; /* What `check` was last armed with, or NOT_ARMED. */
};

#define NOT_ARMED UINT32_MAX

struct room_state {
    weir_room_fn *make;
    void *context;
    struct chore chore;

    weir_observer *observer; /* NULL until there is a handler. */
    atomic_uint refusals;    /* What kinds of request the pool has refused, on any thread. */

    bool needs_pages;    /* Headroom hasn't been ample since it fell into the margin. */
    bool refused;        /* A stream was refused memory since the program was last asked. */
    size_t live_ceiling; /* The most live bytes that leave ample headroom, or 0 if unknown. */
    size_t untrimmed;    /* What the program has released since the last trim. */
};

struct shed_state {
    uint32_t delay_ms;

    /* What a loop that is short of memory tells the others. Guarded by siblings.c's lock. */
    uint64_t reported_at;
    uint32_t longest_wait_ms;
    size_t most_to_free;
};

/* The loops that share a pool. */
struct siblings {
    struct list in_process;
    const weir_pool *pool;
    struct list loops;
    atomic_size_t kernel_claims; /* What all their streams count against the kernel cap. */
};

/* The program is asked for room a whole margin before any read has to wait. */
static inline size_t ample_headroom(const struct memory_state *memory)
{
    return 2 * memory->margin;
}

/* ---- waiting.c ---- */

/* The caller sets up `check` and `chore`, which must call weir__memory_serve. */
void weir__memory_init(struct memory_state *memory);
/* Brings the loop's figures up to date, and asks the program for room if that is short. */
void weir__memory_measure(weir_loop *loop);
/* With this much headroom, no stream is kept waiting. */
size_t weir__memory_headroom_for_all(const struct memory_state *memory);
/* Makes sure that `check` runs while streams wait, or the loop could help those of another. */
void weir__memory_keep_checking(weir_loop *loop);
/* Has `check` run after the next poll, if any stream waits. */
void weir__memory_check_soon(weir_loop *loop);
/* Gives a turn to each waiting stream that may go on. */
void weir__memory_serve(weir_loop *loop);

/* Returns true if the stream may read, or take a step of its handshake. Otherwise it now waits. */
bool weir__memory_admit(weir_stream *stream);
/* Has the stream wait, after its transport or the kernel was refused memory. */
void weir__memory_retry_later(weir_stream *stream);
/* For a waiting stream, after a turn: that may have changed what its next work does to memory. */
void weir__memory_review(weir_stream *stream);
/* The stream has nothing to do for now, and may keep its bytes for long. */
void weir__memory_note_idle(weir_stream *stream);
/* Ends any wait, so that the stream's next turn tries again what it was waiting to do. */
void weir__stream_stop_waiting(weir_stream *stream);
/* The stream is leaving its loop. */
void weir__memory_forget(weir_stream *stream);

/* ---- room.c ---- */

/* What `room.chore` runs. */
bool weir__room_make(weir_loop *loop);

/* ---- siblings.c ---- */

/* A loop is known to the others from joining to leaving. Returns 0 or -ENOMEM. */
int weir__siblings_join(weir_loop *loop);
void weir__siblings_leave(weir_loop *loop);
/* Guards the lists of loops. */
void weir__siblings_lock(void);
void weir__siblings_unlock(void);

/* ---- kernel_queues.c ---- */

/* To precede a write of up to `length` bytes. */
void weir__queues_before_write(weir_stream *stream, size_t length);
/* Returns how many bytes its socket should take at once, or 0 if that isn't known. */
size_t weir__queues_room(const weir_stream *stream, const struct kernel_sender *sender);
/* The socket has refused all or part of a write. Returns true if it may take more now. */
bool weir__queues_make_room(weir_stream *stream);
/* The stream's alarm has rung: measures its queues, and gives back what it doesn't use. */
void weir__queues_review(weir_stream *stream);
/* Its figures join those of its loop and pool, with a `sign` of 1, or leave them, with -1. */
void weir__queues_count(weir_stream *stream, int sign);

/* ---- shed.c ---- */

/* If memory is short, tells the other loops, and sheds if it is time. */
void weir__shed_if_due(weir_loop *loop);

#endif
