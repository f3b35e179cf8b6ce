/* One turn of a stream: at most one read and one write, the callbacks that they call for, and then
 * what to wait for. A stream with more to do goes to the back of the ready list.
 *
 * Any callback may end, destroy or move the stream, so each step that follows one checks `ended`.
 */
#include "kernel.h"
#include "mailbox.h"
#include "state.h"

static bool has_work(const weir_stream *stream, size_t queued)
{
    if (stream->opening)
        return !stream->obstacle && !stream_is_waiting(stream);
    if (!stream->obstacle && !stream->failed &&
        (queued || stream->output_ended != stream->shut_down))
        return true;
    return stream_can_read(stream) ||
           ((stream->offer_due || stream->eof_due) && stream_wants_input(stream));
}

static unsigned timeouts_that_apply(const weir_stream *stream, bool reading, size_t queued)
{
    const bool awaits_handshake = stream->opening && !stream_is_waiting(stream);
    const bool awaits_bytes = stream->closing ? stream->shut_down : reading || awaits_handshake;
    const bool sends = queued || (stream->awaits_delivery && !stream->failed);

    return 1U << WEIR_TIMEOUT_IDLE | 1U << WEIR_TIMEOUT_DEADLINE |
           (awaits_bytes ? 1U << WEIR_TIMEOUT_READ : 0) | (sends ? 1U << WEIR_TIMEOUT_WRITE : 0);
}

/* Keeps what is left in as little memory as will do, since it may be for long. */
static void go_idle(weir_stream *stream)
{
    const bool holds = stream_holding(stream) > 0;

    if (stream->input)
        weir_chain_compact(stream->input);
    if (stream->output)
        weir_chain_compact(stream->output);
    if (holds == stream->holds)
        return;
    stream->holds = holds;
    stream->holding_since = stream_now(stream);
    stream->loop->holders += holds ? 1 : (size_t)-1;
    weir__loop_watch_memory(stream->loop);
}

static void finish_turn(weir_stream *stream, bool alarm_rang)
{
    if (stream->closing && stream->input)
        weir_chain_drain(stream->input, SIZE_MAX);
    loop_reclaim_chain(stream->loop, &stream->input);
    loop_reclaim_chain(stream->loop, &stream->output);
    stream->offer_due &= stream->input != NULL;

    const size_t queued = stream_check_fullness(stream);

    if (stream->output_ended || stream->failed || stream->input)
        weir__stream_end_if_done(stream);
    if (stream->ended)
        return;
    const bool reading = stream_may_read(stream);
    const unsigned running = timeouts_that_apply(stream, reading, queued);

    if (running != stream->running)
        weir__stream_run_timeouts(stream, running);
    weir__stream_update_watch(stream, reading, alarm_rang);
    stream->is_new = false;
    /* If on_drain resumed a stream that was woken, its retry is yet to come, in the next turn. */
    stream->woken = stream->woken && stream->offer_due && stream_wants_input(stream);
    if (has_work(stream, queued))
        weir__stream_schedule(stream);
    else
        go_idle(stream);
}

/* Notes what the turn's events say of the socket. Returns the timeouts whose time is up. */
static unsigned take_events(weir_stream *stream, short events)
{
    const unsigned due = events & EV_TIMEOUT ? weir__stream_due_timeouts(stream) : 0;

    /* One system call, in place of a read and then a question about the output. */
    if (stream->read_later && weir__kernel_has_ended_well(stream->transport->fd))
        stream_end_with(stream, 0);
    stream->readable |= events & EV_READ || stream->read_later;
    /* Input that a write needs may have come by way of a read, so that case is always tried. */
    if (stream->obstacle == OBSTACLE_SOCKET &&
        (events & EV_WRITE || stream->transport->flags & WEIR_TRANSPORT_NEEDS_INPUT))
        stream->obstacle = OBSTACLE_NONE;
    /* If a slow callback held the loop up, the peer may have moved since libevent last polled. And
     * only a look tells a stream that isn't reading of a reset. */
    if (!stream->ended && (due || (events && stream->watched & EV_ET) ||
                           (events & EV_TIMEOUT && !stream->watched && !stream->read_later)))
        weir__stream_look(stream);
    stream->read_later = false;
    return due;
}

void weir__stream_turn(weir_stream *stream, short events)
{
    list_remove(&stream->in_ready);
    stream->in_turn = true;
    stream->loop->now = clock_ms();
    weir__loop_measure(stream->loop);

    const unsigned due = take_events(stream, events);

    if (!stream->ended && stream->opening)
        weir__stream_open(stream);
    if (!stream->ended && !stream->opening)
        weir__stream_receive(stream);
    if (!stream->ended && !stream->opening && !stream->failed)
        weir__stream_transmit(stream);
    if (!stream->ended && events & EV_TIMEOUT)
        weir__stream_check_timeouts(stream, due);
    if (!stream->ended)
        finish_turn(stream, events & EV_TIMEOUT);

    if (stream->ended && stream->mailbox && weir__stream_depart(stream))
        return;
    if (stream->ended && stream->transport && stream->handlers->on_close)
        stream->handlers->on_close(stream, stream->error, stream->context);
    stream->in_turn = false;
    if (stream->ended)
        weir_stream_destroy(stream);
}
