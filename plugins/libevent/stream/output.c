/* The writing half of a turn: one write, on_drain, and the shutdown after the last byte. */
#include <errno.h>

#include "kernel.h"
#include "state.h"

enum {
    /* What a transport may keep unsent, which is also the most that TLS encrypts for one write. */
    TRANSPORT_ROOM = 128 * 1024,
    REPLY_VECTORS = 16
};

bool weir__stream_went_through(weir_stream *stream, ssize_t result)
{
    if (result >= 0)
        return true;
    if (result == -EAGAIN) {
        stream->obstacle = OBSTACLE_SOCKET;
    } else if (result == -ENOMEM) {
        stream->obstacle = OBSTACLE_MEMORY;
        weir__stream_wait(stream, WAIT_REFUSED);
    } else if (stream->transport->flags & WEIR_TRANSPORT_STILL_READS) {
        weir__stream_fail(stream, (int)result, true);
    } else {
        /* The socket may be sound, as when a file can't be read, and a close would pass for the end
         * of the output. A failed handshake needs no reset, which could cost the peer its alert. */
        if (!stream->opening)
            weir__kernel_reset_on_close(stream->transport->fd);
        weir__stream_break(stream, (int)result);
    }
    return false;
}

/* For a connection that makes one request, a second packet is a large part of the cost. The peer
 * acknowledges a joint packet late, which matters only to a close with no linger. Returns how many
 * bytes went: if none did, the transport's write will find out why. */
static size_t write_only_reply(weir_stream *stream)
{
    struct iovec vectors[REPLY_VECTORS];

    if (!stream->is_new || !stream->closing || !stream->timeout_ms[WEIR_TIMEOUT_READ] ||
        !stream->output || weir_chain_file_length(stream->output))
        return 0;
    const size_t count = weir_chain_iovecs(stream->output, 0, SIZE_MAX, vectors, REPLY_VECTORS);
    const ssize_t sent = weir__kernel_send_before_shutdown(stream->transport->fd, vectors, count);

    return sent > 0 ? weir_chain_drain(stream->output, (size_t)sent) : 0;
}

static void write_once(weir_stream *stream)
{
    const size_t room = smaller(stream->loop->memory.quota, TRANSPORT_ROOM);
    const size_t sent = write_only_reply(stream);
    const ssize_t result = sent ? (ssize_t)sent : weir__stream_write_output(stream, room);

    stream->backlogged |= result == -EAGAIN;
    if (!weir__stream_went_through(stream, result))
        return;
    counter_add(&stream->loop->written_bytes, result);
    stream_note_progress(stream, WEIR_TIMEOUT_WRITE);
    stream->written_at = stream_now(stream);
    stream->wrote |= result > 0;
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

static bool can_send(const weir_stream *stream)
{
    return !stream->ended && !stream->failed && !stream->opening;
}

void weir__stream_transmit(weir_stream *stream)
{
    if (stream_check_fullness(stream)) {
        if (!stream->obstacle)
            write_once(stream);
    } else if (stream->full) {
        stream->drain_due = true; /* The user took back what was queued. */
    }
    if (stream->drain_due && can_send(stream))
        report_drain(stream);
    if (stream->output_ended && !stream->shut_down && can_send(stream) && !stream->obstacle &&
        !stream_queued(stream))
        stream->shut_down =
            stream->aborting ||
            weir__stream_went_through(stream, stream->transport->ops->shutdown(stream->transport));
}
