/* Why a stream waits for memory, and when it goes on.
 *
 * One rule keeps streams from waiting in a circle: work that frees memory never waits for memory,
 * and work that must take some in order to free more always has room. So each piece of work is
 * gated by what it does to memory, and by nothing else. *Headroom* is what is free under the hard
 * cap, and the *margin* is about the cap's last sixteenth.
 *
 *   work                                                      WAIT_TO_...     needs headroom of
 *   --------------------------------------------------------  --------------  -----------------
 *   frees
 *     a write, a connect, the flush before an upgrade         none
 *     offering the input that the program left                none
 *     a read that discards, or a lost stream's look ahead     none
 *   takes, in order to free
 *     a handshake that has begun                              none
 *     a read that the peer may await to take stuck output     none
 *     any of the above, after an allocation failed            RETRY           none
 *     a new handshake that queued output waits behind         ..._FOR_OUTPUT  none
 *     a read in a record that has begun                       FINISH_RECORD   none
 *   only takes
 *     a callback, after weir_stream_wait_for_memory           CALL_BACK       margin / 4
 *     any other read                                          READ            margin / 2
 *     any other new handshake                                 SHAKE_HANDS     some 64 KiB more
 *     a read for a stream that isn't open yet                 READ_AND_KEEP   the margin
 *     a read that the program gets, if it left its quota      READ_AND_KEEP   the margin
 *
 * The last row holds even for a record that has begun, since what is read would only be kept.
 *
 * The last quarter of the margin is the *reserve*. Inside it, the waits that need no headroom are
 * served one stream at a time on each loop: retries until one is refused again, and the others as a
 * loan, when the last has been paid back or is overdue. TLS can send and shake hands with no
 * headroom at all, since the OpenSSL plugin turns to malloc, and it keeps OpenSSL's blocks out of
 * the reserve.
 *
 * Each wait has a queue, first come first served, and the queues are served in the order above.
 * Any thread may free memory and none says so, so a loop with waiting streams looks by timer.
 */
#include "../../common/margin.h"
#include "../stream/lifecycle.h"

enum {
    HANDSHAKE_BYTES = 64 * 1024, /* A TLS handshake needs some 50 KB at its peak. */

    /* The quota is the free bytes over a number that runs between these, from empty to full. */
    PARTS_WHEN_EMPTY = 8,
    PARTS_WHEN_FULL = 2048,
    /* Reads and writes that are larger than this save little more CPU. */
    EFFICIENT_QUOTA = 64 * 1024,

    WAITER_CHECK_MS = 10,
    HOLDER_CHECK_MS = 100,
    TRIM_INTERVAL_MS = 100,
    /* A stream that doesn't pay back keeps the others from the reserve for no longer than this. */
    RESERVE_LOAN_MS = 100
};

static struct list *queue_for(weir_loop *loop, enum wait wait)
{
    return &loop->memory.queues[wait - FIRST_WAIT];
}

void weir__memory_init(struct memory_state *memory)
{
    for (size_t i = 0; i < sizeof memory->queues / sizeof *memory->queues; i++)
        list_init(&memory->queues[i]);
    memory->check_ms = NOT_ARMED;
}

/* ---- Measuring ----
 *
 * A stream's quota is a fraction of what is still free, and the fraction falls as the pool fills.
 * Each peer that stalls therefore pins less than the one before, however many streams or loops
 * there are. */

/* The steep fall of the quota is meant for a crowd of stalled peers. While few streams hold bytes,
 * it would only cut their reads and writes into costly scraps, so it has a floor. */
static size_t least_quota(const weir_loop *loop, size_t cap, size_t spare)
{
    /* What fills the pool of a program that can make room is no reason to slow down. */
    const size_t efficient =
        loop->room.make ? EFFICIENT_QUOTA : spare / (cap / EFFICIENT_QUOTA + 1);
    const size_t share = spare / PARTS_WHEN_EMPTY / (loop->memory.holders + 1);

    return larger(smaller(efficient, share), LEAST_QUOTA);
}

/* Has room.c judge the pool soon, if the program can make room. */
static void consider_room(weir_loop *loop, bool after_refusal)
{
    if (!loop->room.make)
        return;
    loop->room.refused |= after_refusal;
    loop_queue_chore(loop, &loop->room.chore);
}

void weir__memory_measure(weir_loop *loop)
{
    struct memory_state *memory = &loop->memory;
    const size_t cap = weir_pool_hard_cap(loop->pool);
    const size_t headroom = smaller(weir_pool_headroom(loop->pool), cap);
    const size_t margin = margin_of(cap);
    const size_t spare = headroom - smaller(margin, headroom);
    const size_t parts = PARTS_WHEN_EMPTY + (cap - headroom) / (cap / PARTS_WHEN_FULL + 1);

    memory->headroom = headroom;
    memory->margin = margin;
    memory->quota = spare / parts;
    if (memory->quota < EFFICIENT_QUOTA)
        memory->quota = larger(memory->quota, least_quota(loop, cap, spare));
    memory->passing_quota = spare / PARTS_WHEN_EMPTY;
    if (headroom < ample_headroom(memory))
        consider_room(loop, false);
    else
        loop->room.needs_pages = false;
    if (headroom > ample_headroom(memory) + margin)
        loop->room.live_ceiling = 0; /* What fills the pool next may pack differently. */
}

/* ---- The rule ---- */

/* Returns the wait that the stream's next read, or step of opening, has if memory is short. */
static enum wait gate_of(const weir_stream *stream)
{
    const weir_transport *transport = stream->transport;
    const size_t left = length_of(stream->input);

    if (!stream_is_open(stream)) {
        if (!stream_shakes_hands(stream) || stream_has_begun_handshake(stream) || transport->unsent)
            return WAIT_NONE;
        return length_of(stream->output) ? WAIT_TO_SHAKE_HANDS_FOR_OUTPUT : WAIT_TO_SHAKE_HANDS;
    }
    if (stream_is_closing(stream) || (stream_is_lost(stream) && !left))
        return WAIT_NONE;
    if (left >= stream->loop->memory.quota)
        return WAIT_TO_READ_AND_KEEP;
    if (stream_must_read_to_send(stream))
        return WAIT_NONE;
    if (transport->unread)
        return WAIT_TO_FINISH_RECORD;
    const weir_stream *to = stream_destination(stream);

    return to && !stream_is_open(to) ? WAIT_TO_READ_AND_KEEP : WAIT_TO_READ;
}

static size_t headroom_needed(const struct memory_state *memory, enum wait wait)
{
    switch (wait) {
    case WAIT_TO_READ_AND_KEEP:
        return memory->margin;
    case WAIT_TO_SHAKE_HANDS:
        return smaller(headroom_to_read(memory->margin) + HANDSHAKE_BYTES, 2 * memory->margin);
    case WAIT_TO_READ:
        return headroom_to_read(memory->margin);
    default:
        return reserve_of(memory->margin);
    }
}

size_t weir__memory_headroom_for_all(const struct memory_state *memory)
{
    return larger(headroom_needed(memory, WAIT_TO_READ_AND_KEEP),
                  headroom_needed(memory, WAIT_TO_SHAKE_HANDS));
}

static bool can_lend_reserve(const weir_loop *loop)
{
    const struct loan *loan = &loop->memory.loan;

    if (!loan->stream || loop->now >= loan->made_at + RESERVE_LOAN_MS)
        return true;
    return !stream_has_begun_handshake(loan->stream) &&
           loop->memory.headroom >= loan->headroom_before;
}

/* Returns true if there is room for work that would have `wait`. It may take the reserve for it. */
static bool find_room(const weir_stream *stream, enum wait wait)
{
    weir_loop *loop = stream->loop;
    struct memory_state *memory = &loop->memory;

    if (memory->headroom >= headroom_needed(memory, wait))
        return true;
    /* serve_queue has taken the queue's streams out, so any that is in it was refused again. */
    if (wait == WAIT_TO_RETRY)
        return list_empty(queue_for(loop, wait));
    if ((wait != WAIT_TO_SHAKE_HANDS_FOR_OUTPUT && wait != WAIT_TO_FINISH_RECORD) ||
        !can_lend_reserve(loop))
        return false;
    memory->loan = (struct loan){stream, loop->now, memory->headroom};
    return true;
}

/* ---- The timer ---- */

static void check_within(weir_loop *loop, uint32_t ms)
{
    if (ms >= loop->memory.check_ms)
        return;
    loop->memory.check_ms = ms;
    weir__loop_arm(&loop->memory.check, ms);
}

void weir__memory_keep_checking(weir_loop *loop)
{
    if (counter_read(&loop->waiting_count))
        check_within(loop, WAITER_CHECK_MS);
    /* The streams of another loop may be waiting for room that only this one can make. */
    else if (loop->room.make || (loop->shed.delay_ms && loop->memory.holders))
        check_within(loop, HOLDER_CHECK_MS);
}

void weir__memory_check_soon(weir_loop *loop)
{
    if (counter_read(&loop->waiting_count))
        check_within(loop, 0);
}

/* ---- Beginning and ending a wait ---- */

static void leave_queue(weir_stream *stream)
{
    if (stream_is_waiting(stream))
        counter_add(&stream->loop->waiting_count, -1);
    list_remove(&stream->in_queue);
    stream->wait = WAIT_NONE;
}

static void join_queue(weir_stream *stream, enum wait wait)
{
    weir_loop *loop = stream->loop;

    if (!stream_is_waiting(stream) && !stream->retrying) {
        loop->now = clock_ms();
        stream->waiting_since = stream_now(stream);
        counter_add(&loop->memory_waits, 1);
    }
    leave_queue(stream);
    stream->wait = wait;
    list_append(queue_for(loop, wait), &stream->in_queue);
    counter_add(&loop->waiting_count, 1);
    weir__memory_keep_checking(loop);
}

void weir__stream_stop_waiting(weir_stream *stream)
{
    if (stream->obstacle == OBSTACLE_MEMORY)
        stream->obstacle = OBSTACLE_NONE;
    if (is_after_refusal(stream->wait))
        stream->offer_due = stream->drain_due = true;
    stream->retrying |= stream_is_waiting(stream);
    leave_queue(stream);
}

bool weir__memory_admit(weir_stream *stream)
{
    weir_loop *loop = stream->loop;

    if (loop->memory.headroom >= ample_headroom(&loop->memory) &&
        !counter_read(&loop->waiting_count))
        return true;
    const enum wait wait = gate_of(stream);

    if (wait == WAIT_NONE)
        return true;
    if ((stream->retrying || list_empty(queue_for(loop, wait))) && find_room(stream, wait))
        return true;
    join_queue(stream, wait);
    return false;
}

/* True of a stream that has waited out the shed delay and is refused again though the pool isn't
 * short. What it wants may never fit, so ending others for it could end them all in vain. */
static bool waits_in_vain(weir_stream *stream)
{
    weir_loop *loop = stream->loop;

    if (!stream->retrying || !loop->shed.delay_ms ||
        stream_now(stream) - stream->waiting_since < loop->shed.delay_ms)
        return false;
    weir__memory_measure(loop);
    return loop->memory.headroom >= loop->memory.margin;
}

static void wait_after_refusal(weir_stream *stream, enum wait wait)
{
    /* Either wait ends by trying everything again, so the sooner one serves for both. */
    if (stream->wait == WAIT_TO_RETRY || stream->wait == wait)
        return;
    if (waits_in_vain(stream)) {
        weir__stream_shed(stream);
        return;
    }
    consider_room(stream->loop, true);
    join_queue(stream, wait);
}

void weir__memory_retry_later(weir_stream *stream)
{
    wait_after_refusal(stream, WAIT_TO_RETRY);
}

void weir_stream_wait_for_memory(weir_stream *stream)
{
    if (!stream_is_live(stream) || stream_is_closing(stream))
        return;
    if (stream_is_open(stream)) {
        wait_after_refusal(stream, WAIT_TO_CALL_BACK);
    } else {
        /* Opening is what will free its output, so that goes on. on_drain follows it. */
        consider_room(stream->loop, true);
        stream->drain_due = true;
    }
    stream_touch(stream);
}

void weir__memory_review(weir_stream *stream)
{
    if (!stream_is_waiting(stream) || stream->wait == WAIT_TO_RETRY)
        return;
    /* A stream that closes has no callback left to wait for. */
    if (stream->wait == WAIT_TO_CALL_BACK && !stream_is_closing(stream))
        return;
    const enum wait wait = gate_of(stream);

    if (wait == WAIT_NONE)
        leave_queue(stream);
    else if (wait != stream->wait)
        join_queue(stream, wait);
}

/* Returns true if any stream went on. Those that must wait again go to the back. */
static bool serve_queue(weir_loop *loop, enum wait wait)
{
    /* Below this the rest would read scraps, where after a poll these bytes may have gone on. */
    const size_t enough_quota = is_after_refusal(wait) ? 0 : loop->memory.quota / 2;
    struct list batch;
    bool any = false;

    list_init(&batch);
    list_splice(&batch, queue_for(loop, wait));
    while (!list_empty(&batch)) {
        weir_stream *stream = STREAM_OF(batch.next, in_queue);

        weir__memory_measure(loop);
        if (any && work_is_spent(&loop->work)) {
            /* The rest go on after the poll, unless those that tried were refused again. */
            if (list_empty(queue_for(loop, wait)))
                check_within(loop, 0);
            break;
        }
        if ((any && loop->memory.quota < enough_quota) || !find_room(stream, wait))
            break;
        weir__stream_stop_waiting(stream);
        weir__work_long_turn(stream);
        any = true;
    }
    list_splice(queue_for(loop, wait), &batch);
    return any;
}

/* A free buffer in a cache can keep its whole page from counting as headroom. An allocation that
 * needed the page would empty the caches, but streams that wait make none. */
static void trim_if_due(weir_loop *loop)
{
    struct memory_state *memory = &loop->memory;

    if (!counter_read(&loop->waiting_count) || loop->now < memory->trimmed_at + TRIM_INTERVAL_MS ||
        memory->headroom >= weir__memory_headroom_for_all(memory))
        return;
    memory->trimmed_at = loop->now;
    weir_pool_trim(loop->pool, 0);
    weir__memory_measure(loop);
}

void weir__memory_serve(weir_loop *loop)
{
    bool admitted = false;

    loop->memory.check_ms = NOT_ARMED;
    loop->now = clock_ms();
    weir__memory_measure(loop);
    for (enum wait wait = FIRST_WAIT; wait <= LAST_WAIT; wait++)
        admitted |= serve_queue(loop, wait) && !is_after_refusal(wait);
    /* What those streams took may be free again by the next poll. But an allocation that failed
     * once more isn't worth trying so soon. */
    if (admitted)
        weir__memory_check_soon(loop);
    else
        trim_if_due(loop);
    weir__memory_keep_checking(loop);
}

/* ---- Holding bytes ---- */

void weir__memory_note_idle(weir_stream *stream)
{
    const bool holds_bytes = stream_unread(stream) || stream_queued_in_memory(stream);

    if (stream->input)
        weir_chain_compact(stream->input);
    if (stream->output)
        weir_chain_compact(stream->output);
    if (holds_bytes == stream->holds_bytes)
        return;
    stream->holds_bytes = holds_bytes;
    stream->stalled_since = stream_now(stream);
    stream->loop->memory.holders += holds_bytes ? 1 : (size_t)-1;
    weir__memory_keep_checking(stream->loop);
}

void weir__memory_forget(weir_stream *stream)
{
    weir__stream_stop_waiting(stream);
    if (stream->loop->memory.loan.stream == stream)
        stream->loop->memory.loan.stream = NULL;
    stream->loop->memory.holders -= stream->holds_bytes;
    stream->holds_bytes = false;
}
