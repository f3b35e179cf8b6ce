/* One turn of a stream: at most one read and one write, the callbacks that they call for, and then
 * what to wait for. A stream with more to do goes to the back of the ready list.
 *
 * Any callback may end or destroy the stream, so each step that follows one checks `ended`.
 */
#include <errno.h>

#include "state.h"

enum {
    /* What a transport may keep unsent, which is also the most that TLS encrypts for one write. */
    TRANSPORT_ROOM = 128 * 1024
};

/* ---- What the stream can do now ---- */

static bool wants_input(const weir_stream *stream)
{
    return !stream->opening && !stream->paused && !stream->closing && !stream_is_waiting(stream) &&
           (!stream->full || stream->reads_when_full);
}

static bool owes_offer(const weir_stream *stream)
{
    return stream->offer_due && length_of(stream->input);
}

static bool is_at_input_limit(const weir_stream *stream)
{
    return stream->input_limit && length_of(stream->input) >= stream->input_limit;
}

/* Returns how many bytes are queued. Input at its limit makes any output count as full, so that it
 * is offered again before the stream gives up on it. */
static size_t check_fullness(weir_stream *stream)
{
    const size_t queued = stream_queued(stream);

    if (queued && (queued >= stream_high_watermark(stream) || is_at_input_limit(stream)))
        stream->full = true;
    return queued;
}

static bool may_read(const weir_stream *stream)
{
    if (stream->input_ended)
        return false;
    /* It reads on to discard, or a peer that writes before it reads would never take our bytes. */
    if (stream->closing)
        return !stream->opening && !stream_is_waiting(stream);
    return wants_input(stream) && !is_at_input_limit(stream);
}

static bool can_read(const weir_stream *stream)
{
    return (stream->readable || stream->transport->flags & WEIR_TRANSPORT_HAS_INPUT) &&
           may_read(stream);
}

static bool has_work(const weir_stream *stream, size_t queued)
{
    if (stream->opening)
        return !stream->obstacle && !stream_is_waiting(stream);
    if (!stream->obstacle && (queued || stream->output_ended != stream->shut_down))
        return true;
    return can_read(stream) || ((stream->offer_due || stream->eof_due) && wants_input(stream));
}

/* Returns true if an open, a write or a shutdown succeeded. Otherwise acts on its error. */
static bool went_through(weir_stream *stream, ssize_t result)
{
    if (result == -EAGAIN) {
        stream->obstacle = OBSTACLE_SOCKET;
    } else if (result == -ENOMEM) {
        stream->obstacle = OBSTACLE_MEMORY;
        weir__stream_wait(stream, CLAIM_REFUSED);
    } else if (result < 0) {
        weir__stream_end(stream, (int)result);
    }
    return result >= 0;
}

static void note_progress(weir_stream *stream, weir_timeout direction)
{
    const uint32_t now = (uint32_t)stream->loop->now;

    stream->woken = false;
    stream->started_at[WEIR_TIMEOUT_IDLE] = now;
    /* Nothing that the peer sends makes a linger longer. */
    if (direction != WEIR_TIMEOUT_READ || !stream->closing)
        stream->started_at[direction] = now;
}

/* ---- Opening ---- */

static void open_transport(weir_stream *stream)
{
    weir_transport *transport = stream->transport;

    if (stream->obstacle || stream_is_waiting(stream) ||
        !weir__stream_admit(stream, CLAIM_NEWCOMER))
        return;
    if (transport->ops->open) {
        if (stream->readable)
            note_progress(stream, WEIR_TIMEOUT_READ);
        stream->readable = false;
        if (!went_through(stream, transport->ops->open(transport)))
            return;
    }
    stream->opening = false;
    if (stream->handlers->on_open && !stream->closing)
        stream->handlers->on_open(stream, stream->context);
}

/* ---- Input ---- */

/* Two steps up after a read that filled its buffer; one down after two that used under a quarter.
 */
static void adapt_read_size(weir_stream *stream, size_t length)
{
    const size_t size = (size_t)1 << stream->read_shift;
    const bool little = length < size / 4 && stream->read_shift > LEAST_READ_SHIFT;

    if (length == size)
        stream->read_shift = (uint8_t)smaller(stream->read_shift + 2U, MOST_READ_SHIFT);
    else if (little && stream->read_less)
        stream->read_shift--;
    stream->read_less = little && !stream->read_less;
}

/* Returns how much to read, or 0 if the stream must wait for memory. */
static size_t read_allowance(weir_stream *stream)
{
    const size_t share = stream->loop->gauge.share;
    const size_t size = smaller((size_t)1 << stream->read_shift, share);

    if (stream->closing)
        return size;
    const size_t left = length_of(stream->input);

    if (!weir__stream_admit(stream, left < share ? CLAIM_NEWCOMER : CLAIM_HOLDER))
        return 0;
    return stream->input_limit ? smaller(size, stream->input_limit - left) : size;
}

static void offer_input(weir_stream *stream)
{
    stream->offer_due = false;
    if (stream->handlers->on_read && !stream->closing)
        stream->handlers->on_read(stream, stream->input, stream->context);
    else
        weir_chain_drain(stream->input, SIZE_MAX);
}

static void read_once(weir_stream *stream)
{
    weir_transport *transport = stream->transport;
    const size_t most = read_allowance(stream);

    if (!most)
        return;
    weir_chain *input = loop_lend_chain(stream->loop, &stream->input);
    const ssize_t result = input ? transport->ops->read(transport, input, most) : -ENOMEM;

    stream->readable = result == -ENOMEM;
    if (result > 0) {
        counter_add(&stream->loop->read_bytes, result);
        note_progress(stream, WEIR_TIMEOUT_READ);
        adapt_read_size(stream, (size_t)result);
        offer_input(stream);
    } else if (result == 0) {
        stream->input_ended = stream->eof_due = true;
    } else if (result == -ENOMEM) {
        weir__stream_wait(stream, CLAIM_REFUSED);
    } else if (result != -EAGAIN) {
        weir__stream_end(stream, (int)result);
    }
}

/* Offers the input that was left. Returns true if a read may follow in this turn: on_read took
 * none, so it may need more, and an offer can fall due in every turn. */
static bool offer_again(weir_stream *stream)
{
    const size_t left = length_of(stream->input);

    offer_input(stream);
    if (stream->ended)
        return false;
    check_fullness(stream);
    return length_of(stream->input) == left;
}

static void receive(weir_stream *stream)
{
    const bool offers = owes_offer(stream) && wants_input(stream);

    if ((!offers || offer_again(stream)) && can_read(stream))
        read_once(stream);
    if (stream->ended || !stream->eof_due || !wants_input(stream) || owes_offer(stream))
        return;
    stream->eof_due = false;
    if (stream->handlers->on_eof)
        stream->handlers->on_eof(stream, stream->context);
    else
        weir_stream_close(stream, 0);
}

/* ---- Output ---- */

static void write_once(weir_stream *stream)
{
    weir_transport *transport = stream->transport;
    const size_t room = smaller(stream->loop->gauge.share, TRANSPORT_ROOM);
    const ssize_t result = transport->ops->write(transport, stream->output, room);

    if (!went_through(stream, result))
        return;
    counter_add(&stream->loop->written_bytes, result);
    note_progress(stream, WEIR_TIMEOUT_WRITE);
    stream->drain_due = true;
}

static void report_drain(weir_stream *stream)
{
    stream->drain_due = false;
    if (stream_queued(stream) > stream_low_watermark(stream))
        return;
    stream->offer_due |= stream->full;
    stream->full = false;
    if (stream->handlers->on_drain && !stream->output_ended)
        stream->handlers->on_drain(stream, stream->context);
}

static void transmit(weir_stream *stream)
{
    if (check_fullness(stream)) {
        if (!stream->obstacle)
            write_once(stream);
    } else if (stream->full) {
        stream->drain_due = true; /* The user took back what was queued. */
    }
    if (!stream->ended && stream->drain_due)
        report_drain(stream);
    if (!stream->ended && stream->output_ended && !stream->shut_down && !stream->obstacle &&
        !stream_queued(stream))
        stream->shut_down =
            went_through(stream, stream->transport->ops->shutdown(stream->transport));
}

/* ---- The end of a turn ---- */

static void on_socket(evutil_socket_t fd, short events, void *stream)
{
    (void)fd;
    weir__stream_turn(stream, events);
}

int weir__stream_watch(weir_stream *stream, uint8_t events)
{
    if (stream->watched)
        event_del(&stream->event);
    stream->watched = 0;
    if (!events)
        return 0;
    event_assign(&stream->event, stream->loop->base, stream->transport->fd,
                 (short)(events | EV_PERSIST), on_socket, stream);
    errno = 0;
    if (event_add(&stream->event, NULL))
        return errno ? -errno : -ENOMEM;
    stream->watched = events;
    return 0;
}

static void watch_socket(weir_stream *stream, bool reading)
{
    uint8_t wanted = reading ? EV_READ : 0;

    if (stream->obstacle == OBSTACLE_SOCKET)
        wanted |= stream->transport->flags & WEIR_TRANSPORT_NEEDS_INPUT ? EV_READ : EV_WRITE;
    /* Most pauses end before more bytes come, so reading is watched until that is a nuisance. */
    const bool harmless = !stream->readable && !stream->input_ended;

    if (stream->watched == wanted || (harmless && stream->watched == (wanted | EV_READ)))
        return;
    const int error = weir__stream_watch(stream, wanted);

    if (error == -ENOMEM || error == -ENOSPC)
        weir__stream_wait(stream, CLAIM_REFUSED);
    else if (error)
        weir__stream_end(stream, error);
}

static uint8_t timeouts_that_apply(const weir_stream *stream, bool reading, size_t queued)
{
    const bool awaits_bytes = stream->closing ? stream->shut_down : reading || stream->opening;

    return (uint8_t)(1U << WEIR_TIMEOUT_IDLE | 1U << WEIR_TIMEOUT_DEADLINE |
                     (awaits_bytes ? 1U << WEIR_TIMEOUT_READ : 0) |
                     (queued ? 1U << WEIR_TIMEOUT_WRITE : 0));
}

static bool is_finished(const weir_stream *stream)
{
    if (!stream->closing)
        return stream->shut_down && stream->input_ended && !stream->eof_due;
    if (stream->opening)
        return !stream->output;
    return stream->shut_down && (stream->input_ended || !stream->timeout_ms[WEIR_TIMEOUT_READ]);
}

/* Keeps what is left in as little memory as will do, since it may be for long. */
static void rest(weir_stream *stream, size_t queued)
{
    const bool holds = stream->input || queued || stream->transport->unread;

    if (stream->input)
        weir_chain_compact(stream->input);
    if (stream->output)
        weir_chain_compact(stream->output);
    if (holds == stream->holds)
        return;
    stream->holds = holds;
    stream->loop->holders += holds ? 1 : (size_t)-1;
    weir__loop_watch_memory(stream->loop);
}

static void settle(weir_stream *stream)
{
    if (stream->closing && stream->input)
        weir_chain_drain(stream->input, SIZE_MAX);
    loop_reclaim_chain(stream->loop, &stream->input);
    loop_reclaim_chain(stream->loop, &stream->output);
    stream->offer_due &= stream->input != NULL;

    const size_t queued = check_fullness(stream);
    const bool reading = may_read(stream);

    if (is_finished(stream)) {
        weir__stream_end(stream, 0);
        return;
    }
    if (is_at_input_limit(stream) && !queued && !stream->offer_due && wants_input(stream)) {
        weir__stream_end(stream, -EMSGSIZE);
        return;
    }
    const uint8_t running = timeouts_that_apply(stream, reading, queued);

    if (running != stream->running)
        weir__stream_run_timeouts(stream, running);
    watch_socket(stream, reading);
    /* A retry that on_drain asks for, by resuming, is only made in the next turn. */
    stream->woken = stream->woken && stream->offer_due && wants_input(stream);
    if (has_work(stream, queued))
        weir__stream_schedule(stream);
    else
        rest(stream, queued);
}

void weir__stream_turn(weir_stream *stream, short events)
{
    node_remove(&stream->in_ready);
    stream->in_turn = true;
    stream->loop->now = clock_ms();
    weir__loop_measure(stream->loop);
    stream->readable |= (events & EV_READ) != 0;
    /* Input that a write needs may have come by way of a read, so that case is always tried. */
    if (stream->obstacle == OBSTACLE_SOCKET &&
        (events & EV_WRITE || stream->transport->flags & WEIR_TRANSPORT_NEEDS_INPUT))
        stream->obstacle = OBSTACLE_NONE;

    if (events & EV_TIMEOUT)
        weir__stream_check_timeouts(stream);
    if (!stream->ended && stream->opening)
        open_transport(stream);
    if (!stream->ended && !stream->opening) {
        check_fullness(stream);
        receive(stream);
    }
    if (!stream->ended && !stream->opening)
        transmit(stream);
    if (!stream->ended)
        settle(stream);

    if (stream->ended && stream->transport && stream->handlers->on_close)
        stream->handlers->on_close(stream, stream->error, stream->context);
    stream->in_turn = false;
    if (stream->ended)
        weir_stream_destroy(stream);
}
