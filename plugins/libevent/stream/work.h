/* One budget between two polls, for all of a loop's long work. See work.c. */
#ifndef WEIR_STREAM_WORK_H
#define WEIR_STREAM_WORK_H

#include <event2/event_struct.h>
#include <weir/stream.h>

#include "../../../lib/common/list.h"

/* Work is priced in bytes moved, or in what could have been moved in about its time. */
enum {
    WORK_A_POLL = 128 * 1024,
    SHORT_WORK_MOST = 32 * 1024, /* A read or a write up to this size is free. */
    LETTER_PRICE = 1024,
    HANDSHAKE_STEP_PRICE = WORK_A_POLL
};

/* Handshakes that have begun hold memory until they are done, so they don't queue behind new ones.
 */
enum lane {
    LANE_TRANSFERS,
    LANE_BEGUN_HANDSHAKES,
    LANE_NEW_HANDSHAKES,
    LANE_CHORES,
    LANE_COUNT
};

/* Long work that is the loop's own. `run` does a part, and returns true if more is left. */
struct chore {
    struct list in_lane;
    bool (*run)(weir_loop *loop);
};

struct work_state {
    ptrdiff_t left;   /* Of the budget. The last piece of work may overdraw it. */
    ptrdiff_t earned; /* For the next budget. */
    struct list lanes[LANE_COUNT];
    unsigned next_lane;
    struct event event;
    bool event_due;    /* It is armed, active or running. */
    bool turn_is_long; /* The present turn may do long work. */
};

static inline void chore_init(struct chore *chore, bool (*run)(weir_loop *loop))
{
    list_init(&chore->in_lane);
    chore->run = run;
}

static inline bool work_is_spent(const struct work_state *work)
{
    return work->left <= 0;
}

/* If long work is waiting for the poll, it earns about as much time as each request took. */
static inline void work_end_turn(struct work_state *work, bool served_event)
{
    if (served_event && work->event_due && !work->turn_is_long)
        work->earned += SHORT_WORK_MOST;
    work->turn_is_long = false;
}

void weir__work_init(weir_loop *loop);
/* Returns true if the present turn may do long work. If not, it ends by queueing for that. */
bool weir__work_admit(weir_loop *loop);
void weir__work_charge(weir_loop *loop, size_t price);
/* Charges for a read or a write, if the turn is a long one. */
void weir__work_charge_bytes(weir_loop *loop, size_t bytes);
/* Puts `link` at the back of a lane, unless it is in one. */
void weir__work_queue(weir_loop *loop, enum lane lane, struct list *link);
/* Gives the stream a turn in which it may do long work. */
void weir__work_long_turn(weir_stream *stream);

#endif
