/* One turn of a stream: a step of opening, one read and one write, as far as each can be made; the
 * callbacks that they call for; and then what to wait for. A stream with more to do goes to the
 * back of the ready list or, if that is long work, of a lane (work.c). Any callback may end,
 * destroy or move the stream, so each step checks that it is live.
 *
 * Streams that become ready in a callback have their turns before the next poll, so that a write
 * to another stream isn't delayed. Those that become ready during those turns wait until after it,
 * so that no amount of work keeps the other sockets from being served.
 */
#include "../mail/mail.h"
#include "lifecycle.h"

void weir__stream_schedule(weir_stream *stream)
{
    weir_loop *loop = stream->loop;

    if (list_empty(&stream->in_ready))
        list_append(&loop->ready, &stream->in_ready);
    if (!loop->ready_event_due) {
        loop->ready_event_due = true;
        event_active(&loop->ready_event, EV_TIMEOUT, 0);
    }
}

/* ---- Opening ---- */

static bool can_open(const weir_stream *stream)
{
    return !stream->obstacle && !stream_is_waiting(stream) && !stream_is_shut(stream) &&
           !stream_is_racing(stream);
}

/* Calls the transport's `open`, and returns true if the stream can go on to read. */
static bool open_transport(weir_stream *stream)
{
    weir_transport *transport = stream->transport;
    const size_t unsent = transport->unsent;
    const bool had_begun = stream_has_begun_handshake(stream);
    const int result = transport->ops->open(transport);

    if (transport->unsent < unsent)
        stream_note_written(stream);
    if (!had_begun && stream_has_begun_handshake(stream))
        stream->stalled_since = stream_now(stream); /* Until now the peer wasn't the delay. */
    if (stream->state.setup == SETUP_FLUSHING && !transport->unsent)
        weir__stream_mark_flushed(stream);
    /* A handshake has taken what was readable, and a connect that is under way has nothing yet. */
    if (result || !stream_is_on_plain_socket(stream))
        stream->readable = false;
    /* A socket that was reset before we looked at it had been connected, and may have input. */
    return weir__stream_check_sent(stream, result) || stream_is_lost(stream);
}

static bool admit_handshake_step(weir_stream *stream)
{
    if (!weir__work_admit(stream->loop) || !weir__memory_admit(stream))
        return false;
    weir__work_charge(stream->loop, HANDSHAKE_STEP_PRICE);
    return true;
}

static void open_stream(weir_stream *stream)
{
    if (stream_is_racing(stream))
        weir__dial_race(stream);
    if (!stream_is_live(stream) || !can_open(stream))
        return;
    if (stream->readable)
        stream_note_progress(stream, WEIR_TIMEOUT_READ);
    if (stream_shakes_hands(stream) && !admit_handshake_step(stream))
        return;
    if (stream->transport->ops->open && !open_transport(stream))
        return;
    weir__stream_mark_open(stream);
    if (stream->ties)
        weir__dial_destroy(stream);
    stream->stalled_since = stream_now(stream); /* What its handshake held is gone. */
    if (stream->handlers->on_open && !stream_is_closing(stream))
        stream->handlers->on_open(stream, stream->context);
}

/* ---- The end of a turn ---- */

static bool can_write(const weir_stream *stream)
{
    return !stream->obstacle && !stream_is_lost(stream);
}

static bool has_work(const weir_stream *stream, size_t queued)
{
    if (!stream_is_open(stream))
        return can_open(stream);
    const bool must_send = queued || stream->state.output == OUTPUT_FLUSHING;
    const bool must_call = stream->offer_due || stream->state.input == INPUT_END_DUE;

    return (must_send && can_write(stream)) || stream_can_read(stream) ||
           (must_call && stream_wants_input(stream)) ||
           (stream_forwards(stream) && weir__forward_is_due(stream));
}

static bool has_long_work(const weir_stream *stream, size_t queued)
{
    if (!stream_is_open(stream))
        return can_open(stream) && stream_shakes_hands(stream);
    return (queued > SHORT_WORK_MOST && can_write(stream)) || stream_has_long_read(stream);
}

/* Has the stream in a lane for as long as it has long work. Returns true if it joined one now. */
static bool update_lane(weir_stream *stream, size_t queued)
{
    if (has_long_work(stream, queued) == stream->in_lane)
        return false;
    const bool joins = !stream->in_lane;
    const enum lane lane = stream_is_open(stream)               ? LANE_TRANSFERS
                           : stream_has_begun_handshake(stream) ? LANE_BEGUN_HANDSHAKES
                                                                : LANE_NEW_HANDSHAKES;

    stream_leave_lane(stream);
    if (joins)
        weir__work_queue(stream->loop, lane, &stream->in_ready);
    stream->in_lane = joins;
    return joins;
}

static void finish_turn(weir_stream *stream, bool alarm_rang)
{
    if (stream_is_closing(stream) && stream->input)
        weir_chain_drain(stream->input, SIZE_MAX);
    loop_reclaim_chain(stream->loop, &stream->input);
    loop_reclaim_chain(stream->loop, &stream->output);
    stream->offer_due &= stream->input != NULL;
    if (stream_is_waiting(stream))
        weir__memory_review(stream);

    const size_t queued = stream_update_full(stream);

    if (stream->state.output != OUTPUT_OPEN || stream_is_lost(stream) || stream->input)
        weir__stream_settle(stream);
    if (stream_is_live(stream) && stream_has_dial(stream))
        weir__dial_check_deadline(stream);
    if (!stream_is_live(stream))
        return;
    if (stream_source(stream))
        weir__forward_wake_source(stream);
    if (stream->member)
        weir__budget_end_turn(stream);
    if (alarm_rang)
        weir__queues_review(stream);

    const bool reading = stream_may_read(stream);
    const bool joined_lane = update_lane(stream, queued);

    weir__stream_update_timeouts(stream, reading, queued);
    weir__stream_update_watch(stream, reading, alarm_rang, joined_lane);
    /* If on_drain resumed the stream, the retry after its wait for memory is yet to run. */
    stream->retrying = stream->retrying && stream->offer_due && stream_wants_input(stream);
    if (stream->in_lane)
        return;
    if (has_work(stream, queued))
        weir__stream_schedule(stream);
    else
        weir__memory_note_idle(stream);
}

/* The stream is live no longer. Hands it to another loop, or tells the program and frees it. */
static void leave(weir_stream *stream)
{
    if (stream->state.life == LIFE_MOVING && weir__stream_depart(stream))
        return;
    if (stream->state.life != LIFE_DESTROYED && stream->handlers->on_close)
        stream->handlers->on_close(stream, stream->error, stream->context);
    stream->in_turn = false;
    weir_stream_destroy(stream);
}

bool weir__stream_turn(weir_stream *stream, short events)
{
    const bool alarm_rang = events & EV_TIMEOUT;
    struct work_state *work = &stream->loop->work;
    size_t just_read = 0;

    if (!stream->in_lane)
        list_remove(&stream->in_ready);
    stream->in_turn = true;
    stream->loop->now = clock_ms();
    weir__memory_measure(stream->loop);
    if (stream->member)
        weir__budget_begin_turn(stream);

    const unsigned due = alarm_rang ? weir__stream_due_timeouts(stream) : 0;

    /* No peer is blamed for bytes that only wait their turn. */
    work->turn_is_long |= (due && stream_is_open(stream)) || stream->passes_lane;
    stream->passes_lane = false;
    if (stream_is_live(stream))
        weir__stream_take_events(stream, events, due);
    if (stream_is_live(stream) && !stream_is_open(stream))
        open_stream(stream);
    if (stream_is_live(stream) && stream_is_open(stream))
        just_read = weir__stream_receive(stream);
    if (stream_is_live(stream) && stream_is_open(stream) && !stream_is_lost(stream))
        weir__stream_transmit(stream, just_read);
    if (stream_is_live(stream) && alarm_rang)
        weir__stream_check_timeouts(stream, due);
    if (stream_is_live(stream))
        finish_turn(stream, alarm_rang);
    work_end_turn(work, events && !stream->in_lane);

    if (!stream_is_live(stream)) {
        leave(stream);
        return false;
    }
    stream->in_turn = false;
    return true;
}
