/* Budgets: what their streams may hold, and when they may read and write.
 *
 * The bound on held bytes follows the rule of the hard cap (waiting.c). A stream's quota is a part
 * of what is free, so each peer that stalls pins less than the one before. Writes and callbacks
 * free bytes, and never wait for it. A read is gated by what it does:
 *
 *   read                                                        goes on while held is under
 *   ----------------------------------------------------------  ---------------------------
 *   for a program that has left its quota of input already      half the bound
 *   any other                                                   seven eighths of it
 *   the same after a wait, so that no stream starves            the bound
 *   one that the peer may await to take stuck output            nine eighths
 *   the *finisher's*: one stream at a time that has part of a   nine eighths
 *   message, until on_read uses some
 *
 * The streams are on any threads, so none wakes another. One that must wait sets its own alarm and
 * asks again, and so its wait needs no care when it moves or ends.
 */
#include <errno.h>
#include <stdlib.h>

#include "../stream/kernel.h"
#include "../stream/state.h"

enum {
    /* A stream can hold two quotas: a full output, and the read that filled it. */
    LEAST_PARTS = 8,
    PARTS_A_HOLDER = 4,
    /* The more wait for the bound, the less often each asks, so that together they cost little. */
    ASK_LEAST_MS = 2,
    ASKS_A_MS = 8,
    ASK_MOST_MS = 1000,
    /* One that has a ticket asks this often, since the rate may have changed. */
    TICKET_CHECK_MS = 250
};

#define NO_BOUND (SIZE_MAX / 2)

/* ---- A budget's life ---- */

static bool are_valid(const weir_budget_limits *limits)
{
    return limits && SIZED_HAS(limits, write_rate) && SIZED_IS_UNDERSTOOD(limits);
}

int weir_budget_set_limits(weir_budget *budget, const weir_budget_limits *limits)
{
    if (!are_valid(limits))
        return -EINVAL;
    budget->bound = limits->held_bytes ? smaller(limits->held_bytes, NO_BOUND) : NO_BOUND;
    weir__rate_set(&budget->rates[READING], limits->read_rate, clock_ms());
    weir__rate_set(&budget->rates[WRITING], limits->write_rate, clock_ms());
    return 0;
}

weir_budget *weir_budget_create(const weir_budget_limits *limits)
{
    if (!are_valid(limits)) {
        errno = EINVAL;
        return NULL;
    }
    weir_budget *budget = calloc(1, sizeof *budget);

    if (!budget)
        return NULL;
    budget->references = 1;
    weir__rate_init(&budget->rates[READING]);
    weir__rate_init(&budget->rates[WRITING]);
    (void)weir_budget_set_limits(budget, limits);
    return budget;
}

void weir_budget_release(weir_budget *budget)
{
    if (!budget || atomic_fetch_sub(&budget->references, 1) > 1)
        return;
    weir__rate_destroy(&budget->rates[READING]);
    weir__rate_destroy(&budget->rates[WRITING]);
    free(budget);
}

size_t weir_budget_held_bytes(const weir_budget *budget)
{
    return budget->held;
}

/* ---- Counting ---- */

static void change(atomic_size_t *count, size_t from, size_t to)
{
    if (from != to)
        atomic_fetch_add(count, to - from);
}

static void set_held(struct member *member, size_t held)
{
    change(&member->budget->held, member->held, held);
    change(&member->budget->holders, member->held > 0, held > 0);
    member->held = held;
}

static void set_waiter(struct member *member, bool is_waiter)
{
    change(&member->budget->waiters, member->is_waiter, is_waiter);
    member->is_waiter = is_waiter;
}

static void stop_finishing(struct member *member)
{
    if (member->budget->finisher == member)
        member->budget->finisher = NULL;
}

/* What TLS keeps of a record that it is reading is left out, as is the rest of its state. */
static void count(weir_stream *stream)
{
    if (stream && stream->member)
        set_held(stream->member, length_of(stream->input) + stream_queued_in_memory(stream));
}

/* A program may fill many outputs before any of their streams has a turn. But it has done with one
 * by the time that it asks for the next. */
void weir__budget_note_loan(weir_stream *stream)
{
    if (stream->loop->uncounted != stream)
        count(stream->loop->uncounted);
    stream->loop->uncounted = stream;
}

void weir__budget_measure(weir_stream *stream)
{
    const weir_budget *budget = stream->member->budget;

    count(stream->loop->uncounted);
    count(stream);

    const size_t bound = budget->bound;
    const size_t free_bytes = bound - smaller(budget->held, bound);

    stream->member->quota =
        larger(free_bytes / (LEAST_PARTS + PARTS_A_HOLDER * budget->holders), LEAST_QUOTA);
}

/* ---- Joining and leaving ---- */

void weir__budget_leave(weir_stream *stream)
{
    struct member *member = stream->member;

    if (!member)
        return;
    set_held(member, 0);
    set_waiter(member, false);
    stop_finishing(member);
    weir__budget_spend(stream, READING, 0);
    weir__budget_spend(stream, WRITING, 0);
    weir_budget_release(member->budget);
    free(member);
    stream->member = NULL;
    if (stream->obstacle == OBSTACLE_RATE)
        stream->obstacle = OBSTACLE_NONE;
}

static weir_budget *own_budget(const weir_stream *stream)
{
    return stream && stream->member && !stream->member->is_guest ? stream->member->budget : NULL;
}

/* A change of one stream's budget, which is prepared first so that it can't fail half way. */
struct enrolment {
    weir_stream *stream;   /* NULL if nothing changes. */
    struct member *member; /* NULL for no budget. */
};

/* Returns false for a lack of memory. */
static bool prepare(struct enrolment *enrolment, weir_stream *stream, weir_budget *own,
                    weir_budget *partners)
{
    weir_budget *budget = own ? own : partners;

    if (!stream ||
        (own == own_budget(stream) && budget == (stream->member ? stream->member->budget : NULL)))
        return true;
    *enrolment = (struct enrolment){stream, budget ? malloc(sizeof(struct member)) : NULL};
    if (enrolment->member) {
        *enrolment->member = (struct member){.budget = budget, .is_guest = !own};
        atomic_fetch_add(&budget->references, 1);
    }
    return enrolment->member || !budget;
}

static void enrol(struct enrolment enrolment)
{
    if (!enrolment.stream)
        return;
    weir__budget_leave(enrolment.stream);
    enrolment.stream->member = enrolment.member;
    if (enrolment.member)
        weir__budget_measure(enrolment.stream);
    stream_touch(enrolment.stream);
}

/* `partner` may be NULL. */
static int assign(weir_stream *stream, weir_budget *budget, weir_stream *partner)
{
    weir_budget *partners = own_budget(partner);
    struct enrolment one = {0}, other = {0};

    if (prepare(&one, stream, budget, partners) && prepare(&other, partner, partners, budget)) {
        enrol(one);
        enrol(other);
        return 0;
    }
    weir_budget_release(one.member ? one.member->budget : NULL);
    free(one.member);
    return -ENOMEM;
}

int weir_stream_set_budget(weir_stream *stream, weir_budget *budget)
{
    if (!stream_is_live(stream))
        return -EPIPE;
    return assign(stream, budget, stream_owner(stream) ? stream_destination(stream) : NULL);
}

int weir__budget_pair(weir_stream *first, weir_stream *second)
{
    return assign(first, own_budget(first), second);
}

/* ---- Waiting ---- */

static bool is_waiting(const weir_stream *stream)
{
    return stream->member->waits_to_read || stream->obstacle == OBSTACLE_RATE;
}

void weir__budget_begin_turn(weir_stream *stream)
{
    struct member *member = stream->member;

    if (is_waiting(stream))
        member->waited_until = stream->loop->now;
    member->has_waited = member->waits_to_read;
    member->waits_to_read = false;
    if (stream->obstacle == OBSTACLE_RATE)
        stream->obstacle = OBSTACLE_NONE;
    weir__budget_measure(stream);
}

void weir__budget_end_turn(weir_stream *stream)
{
    count(stream->loop->uncounted);
    count(stream);
    set_waiter(stream->member, is_waiting(stream));
    if (!stream->input || stream_is_held(stream) || stream->state.input != INPUT_OPEN)
        stop_finishing(stream->member);
}

void weir__budget_note_input_used(weir_stream *stream)
{
    stop_finishing(stream->member);
}

static uint64_t ms_since_wait(const weir_stream *stream)
{
    if (!stream || !stream->member || stream->obstacle == OBSTACLE_SOCKET)
        return UINT32_MAX;
    if (is_waiting(stream))
        return 0;
    return stream->member->waited_until ? stream->loop->now - stream->member->waited_until
                                        : UINT32_MAX;
}

/* A peer that leaves its output untaken has no excuse, or those that fill a budget would stay. */
uint32_t weir__budget_ms_since_excused(const weir_stream *stream)
{
    if (!stream->member || stream->obstacle == OBSTACLE_SOCKET)
        return UINT32_MAX;
    const uint64_t ms = smaller(ms_since_wait(stream), ms_since_wait(stream_destination(stream)));

    return (uint32_t)smaller(ms, UINT32_MAX);
}

/* ---- Reading and writing ---- */

static bool become_finisher(const weir_stream *stream)
{
    struct member *member = stream->member, *finisher = NULL;

    return member->budget->finisher == member ||
           (member->has_waited && length_of(stream->input) &&
            atomic_compare_exchange_strong(&member->budget->finisher, &finisher, member));
}

/* The table at the top. */
static bool has_room_to_read(const weir_stream *stream)
{
    const struct member *member = stream->member;
    const size_t held = member->budget->held, bound = member->budget->bound;
    const bool keeps_input = length_of(stream->input) >= member->quota;

    if (held < (keeps_input ? bound - bound / 2 : member->has_waited ? bound : bound - bound / 8))
        return true;
    return held < bound + bound / 8 &&
           ((stream_must_read_to_send(stream) && !keeps_input) || become_finisher(stream));
}

static size_t allow_at_rate(weir_stream *stream, enum direction direction, size_t wanted)
{
    weir_budget *budget = stream->member->budget;
    struct ticket *ticket = &stream->member->tickets[direction];
    const uint64_t ms = weir__rate_book(&budget->rates[direction], ticket, wanted, budget->waiters,
                                        stream->loop->now);

    if (!ms)
        return smaller(ticket->bytes, wanted);
    weir__stream_ring_in(stream, (uint32_t)smaller(ms, TICKET_CHECK_MS));
    return 0;
}

/* A ticket for more than has come would make others wait for bytes that never move. */
static size_t bytes_at_hand(const weir_stream *stream, size_t most)
{
    const size_t in_kernel = smaller(weir__kernel_readable_bytes(stream->transport->fd), most);

    return smaller(larger(in_kernel + stream->transport->unread, 1), most);
}

size_t weir__budget_allow_read(weir_stream *stream, size_t wanted)
{
    struct member *member = stream->member;

    if (!has_room_to_read(stream)) {
        const size_t ms = ASK_LEAST_MS + member->budget->waiters / ASKS_A_MS;

        weir__stream_ring_in(stream, (uint32_t)smaller(ms, ASK_MOST_MS));
        wanted = 0;
    } else if (member_has_rate(member, READING)) {
        wanted = allow_at_rate(stream, READING, bytes_at_hand(stream, wanted));
    }
    member->waits_to_read = !wanted;
    return wanted;
}

size_t weir__budget_allow_write(weir_stream *stream, size_t wanted)
{
    return wanted && member_has_rate(stream->member, WRITING)
               ? allow_at_rate(stream, WRITING, wanted)
               : wanted;
}

void weir__budget_spend(weir_stream *stream, enum direction direction, ssize_t result)
{
    struct member *member = stream->member;

    weir__rate_spend(&member->budget->rates[direction], &member->tickets[direction],
                     result > 0 ? (size_t)result : 0);
}
