/* A budget, and a stream's part in one. See budget.c. */
#ifndef WEIR_BUDGET_BUDGET_H
#define WEIR_BUDGET_BUDGET_H

#include <weir/budget.h>

#include "rate.h"

enum direction {
    READING,
    WRITING,
    DIRECTION_COUNT
};

struct weir_budget {
    atomic_size_t references; /* The program's, and one for each member. */
    atomic_size_t bound;      /* On `held`. */
    atomic_size_t held;
    atomic_size_t holders, waiters;    /* Members that hold bytes, and that wait. */
    _Atomic(struct member *) finisher; /* The one that may pass the bound, or NULL. */
    struct rate rates[DIRECTION_COUNT];
};

/* Only the thread of its stream touches it. */
struct member {
    weir_budget *budget;
    size_t held;  /* As the budget has counted it. */
    size_t quota; /* As of then. */
    struct ticket tickets[DIRECTION_COUNT];
    uint64_t waited_until;

    bool is_guest;      /* The budget is that of its partner in a relay: the rates don't apply. */
    bool waits_to_read; /* Each turn asks afresh. */
    bool has_waited;    /* To read, until this turn. */
    bool is_waiter;     /* It is counted as one. */
};

/* In these two, `member` may be NULL. */
static inline size_t member_quota(const struct member *member)
{
    return member ? member->quota : SIZE_MAX;
}

static inline bool member_has_rate(const struct member *member, enum direction direction)
{
    return member && !member->is_guest && member->budget->rates[direction].per_second;
}

/* ---- For any stream ---- */

/* Before two streams join a relay. Returns 0, or -ENOMEM and changes nothing. */
int weir__budget_pair(weir_stream *first, weir_stream *second);
void weir__budget_leave(weir_stream *stream);
/* Returns how long ago a wait for a budget last excused the stream's peer, or UINT32_MAX. */
uint32_t weir__budget_ms_since_excused(const weir_stream *stream);

/* ---- For a stream that has a budget ---- */

/* Counts what the stream holds, and works out its quota. */
void weir__budget_measure(weir_stream *stream);
/* Its output is lent, so the program may add to it. */
void weir__budget_note_loan(weir_stream *stream);
void weir__budget_note_input_used(weir_stream *stream);
void weir__budget_begin_turn(weir_stream *stream);
void weir__budget_end_turn(weir_stream *stream);

/* Each returns how many of `wanted` bytes may move now. After 0, the stream's alarm is set. */
size_t weir__budget_allow_read(weir_stream *stream, size_t wanted);
size_t weir__budget_allow_write(weir_stream *stream, size_t wanted);
/* To follow a read or a write that was allowed, with its result. */
void weir__budget_spend(weir_stream *stream, enum direction direction, ssize_t result);

#endif
