/* Deciding, at the end of a turn, whether a stream has anything left to do. See ending.c for the
 * rules. No event announces an acknowledgement, so a stream that awaits one asks by its alarm. */
#include <errno.h>
#include <poll.h>

#include "kernel.h"
#include "state.h"

enum {
    DELIVERY_CHECK_LEAST_MS = 4,
    DELIVERY_CHECK_MOST_MS = 250
};

/* Returns true if a stream that has failed has waited `ms` since that, or since its last on_read.
 * Otherwise its alarm will ring by then. */
static bool has_waited(weir_stream *stream, uint32_t ms)
{
    const uint32_t waited = stream_now(stream) - stream->started_at[WEIR_TIMEOUT_WRITE];

    if (waited < ms)
        weir__stream_ring_in(stream, ms - waited);
    return waited >= ms;
}

/* True if a paused stream that has failed, and has input, should wait for a resume no longer. */
static bool expects_no_resume(weir_stream *stream)
{
    const weir_stream *partner = stream_partner(stream);

    /* The program may be waiting for an on_drain that can't come. If not, the pause is its own. */
    if (!partner)
        return stream->handlers->on_drain && (stream_queued(stream) || stream->drain_due) &&
               has_waited(stream, GRACE_MS);
    /* After EPIPE the input wasn't cut, and a relay passes it on however slowly. */
    if (stream->error == -EPIPE || !has_waited(stream, GRACE_MS))
        return false;
    const uint32_t patience = stream_patience_before_reset(partner);
    const uint32_t stalled = weir__stream_taken_ago(partner);

    if (stalled < patience)
        weir__stream_ring_in(stream, patience - stalled);
    return stalled >= patience;
}

/* on_read is barred, so on_close must find the rest in the stream's input. */
static void end_with_input_left(weir_stream *stream)
{
    /* A local peer that closed only its reading side could send without end. */
    const bool is_gone =
        stream->error != -EPIPE || weir__kernel_poll(stream->transport->fd) & POLLHUP;

    if (is_gone && !weir__stream_read_rest(stream))
        stream->error = -ENOBUFS;
    weir__stream_break(stream, stream->error);
}

static void end_after_failure(weir_stream *stream)
{
    const bool paused = stream->paused && !stream->closing;

    if (paused && stream->input) {
        if (expects_no_resume(stream))
            end_with_input_left(stream);
    } else if (stream->input_ended && !stream->eof_due && !stream->offer_due) {
        stream->broken = true;
        stream_end_with(
            stream, stream->output_ended && weir__stream_is_delivered(stream) ? 0 : stream->error);
    } else if (stream->closing || (paused ? stream->input_ended : !stream->handlers->on_read) ||
               /* A peer that closed only its reading side gets so long to send more. */
               (!stream->input_ended && !stream->offer_due && !stream_is_waiting(stream) &&
                !stream_can_read(stream) && has_waited(stream, GRACE_MS))) {
        weir__stream_break(stream, stream->error);
    }
}

static bool is_finished(const weir_stream *stream)
{
    if (!stream->closing)
        return stream->shut_down && stream->input_ended && !stream->eof_due;
    if (stream->opening)
        return !stream->output;
    return stream->shut_down && (stream->input_ended || !stream->timeout_ms[WEIR_TIMEOUT_READ]);
}

static void end_once_delivered(weir_stream *stream)
{
    /* If the peer has no room for the mark of the end, a late byte of its own could still cut that.
     */
    if (weir__stream_is_delivered(stream) && (stream->input_ended || !stream->wrote ||
                                              !weir__kernel_has_backlog(stream->transport->fd))) {
        stream_end_with(stream, 0);
        return;
    }
    /* The longer it has taken, the less often it is worth asking. */
    const uint32_t waited = stream_now(stream) - stream->written_at;

    stream->awaits_delivery = true;
    weir__stream_ring_in(stream, (uint32_t)smaller(larger(waited / 4, DELIVERY_CHECK_LEAST_MS),
                                                   DELIVERY_CHECK_MOST_MS));
}

void weir__stream_end_if_done(weir_stream *stream)
{
    if (stream->failed)
        end_after_failure(stream);
    else if (is_finished(stream))
        end_once_delivered(stream);
    if (!stream->ended && stream_is_at_input_limit(stream) && !stream_check_fullness(stream) &&
        !stream->offer_due && stream_wants_input(stream))
        weir__stream_end(stream, -EMSGSIZE);
}
