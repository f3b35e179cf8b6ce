/* How a stream ends. Two rules shape it.
 *
 * Input outlives output. After a reset the kernel still hands over what had arrived, so a stream
 * that can send no more has only `failed`: it reads on, and ends when the program has had the
 * input.
 *
 * Success is reported only for output that the peer's system has acknowledged. Until then the
 * socket stays open, since any late byte from the peer would make the kernel drop what a closed
 * socket has yet to send.
 */
#include <errno.h>

#include "kernel.h"
#include "state.h"

bool weir__stream_is_delivered(const weir_stream *stream)
{
    weir_transport *transport = stream->transport;

    if (stream->dropped_output || length_of(stream->output))
        return false;
    if (!stream->wrote)
        return true;
    if (!OPTIONAL_OP(transport, unacknowledged))
        return !transport->unsent;
    return !transport->ops->unacknowledged(transport);
}

void weir__stream_end(weir_stream *stream, int error)
{
    if (stream->ended)
        return;
    const bool only_lingers = stream->closing && (stream->shut_down || stream->failed);

    stream_end_with(stream, only_lingers && weir__stream_is_delivered(stream) ? 0 : error);
}

void weir__stream_break(weir_stream *stream, int error)
{
    stream->broken = true;
    weir__stream_end(stream, stream->failed ? stream->error : error);
}

void weir__stream_fail(weir_stream *stream, int error, bool error_was_taken)
{
    weir_stream *partner = stream_partner(stream);

    stream->failed = stream->readable = true;
    stream->error = error;
    stream->error_was_taken = error_was_taken;
    stream->started_at[WEIR_TIMEOUT_WRITE] = stream_now(stream);
    stream->obstacle = OBSTACLE_NONE;
    stream->offer_due |= stream->full;
    stream->full = false;
    /* No on_drain will resume it, and its peer may not read until it has finished sending. */
    if (partner)
        stream_resume(partner);
}

/* ---- The calls that end a stream ---- */

void weir_stream_reset(weir_stream *stream, int error)
{
    if (!stream->transport)
        return;
    weir__kernel_reset_on_close(stream->transport->fd);
    stream_end_with(stream, error < 0 ? error : -ECANCELED);
}

void weir_stream_shutdown(weir_stream *stream)
{
    stream->output_ended = true;
    stream_touch(stream);
}

void weir_stream_close(weir_stream *stream, uint32_t linger_ms)
{
    if (!stream->closing && !stream->ended) {
        weir_stream_set_timeout(stream, WEIR_TIMEOUT_READ, linger_ms);
        stream->running &= ~(1U << WEIR_TIMEOUT_READ) & 15;
        stream->closing = true;
        /* Discarding input needs next to no memory, and frees some. */
        if (stream->obstacle != OBSTACLE_MEMORY)
            stream_stop_waiting(stream);
    } else {
        stream->is_new = false; /* The program is in a hurry, so the socket is watched at once. */
    }
    weir_stream_shutdown(stream);
}

void weir__stream_abort(weir_stream *stream)
{
    weir__kernel_reset_on_close(stream->transport->fd);
    stream->aborting = true;
    weir_stream_close(stream, 0);
    /* It has a write timeout from now on, which may have passed already. */
    weir__stream_ring_in(stream, 1);
}
