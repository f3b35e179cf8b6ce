/* The writing half of a turn: one write, on_drain, and the shutdown after the last byte. */
#include <errno.h>

#include "kernel.h"
#include "lifecycle.h"

enum {
    /* What a transport may keep unsent, which is also about what TLS encrypts for one write. That
     * is seven records, which fit in two of the kernel's largest packets. */
    TRANSPORT_ROOM = 100 * 1024,
    /* For a last write that is longer, the packet saved isn't worth a system call. */
    CORKED_MOST = 64 * 1024,
    FILE_PIECE_MOST = 64 * 1024,
    VECTORS = 256
};

bool weir__stream_check_sent(weir_stream *stream, ssize_t result)
{
    if (result >= 0)
        return true;
    if (result == -EAGAIN && stream->transport->flags & WEIR_TRANSPORT_SUSPENDED) {
        stream->obstacle = OBSTACLE_PROGRAM;
    } else if (result == -EAGAIN) {
        const bool is_full =
            stream->written && !(stream->transport->flags & WEIR_TRANSPORT_NEEDS_INPUT);

        if (!is_full || !weir__queues_make_room(stream))
            stream->obstacle = OBSTACLE_SOCKET;
    } else if (result == -ENOMEM) {
        stream->obstacle = OBSTACLE_MEMORY;
        weir__memory_retry_later(stream);
    } else if (stream->transport->flags & WEIR_TRANSPORT_STILL_READS) {
        weir__stream_lose(stream, (int)result, LINK_LOST_ERROR_TAKEN);
    } else {
        /* The socket may be sound, as when a file can't be read, and a close would pass for the end
         * of the output. A failed handshake needs no reset, which could cost the peer its alert. */
        if (stream->state.setup != SETUP_OPENING)
            weir__kernel_reset_on_close(stream->transport->fd);
        weir__stream_break(stream, (int)result);
    }
    return false;
}

/* ---- Writing only the front of the output ----
 *
 * The transport then gets a chain of its own. For one that knows nothing of files, that has only
 * bytes in memory, so whichever calls it looks at them with, it sees them all. */

/* Returns how many bytes at the front are in memory, as far as one write is likely to look. */
static size_t length_in_memory(const weir_chain *chain)
{
    struct iovec vectors[VECTORS];
    size_t length = 0;

    for (size_t count = weir_chain_iovecs(chain, 0, SIZE_MAX, vectors, VECTORS); count;)
        length += vectors[--count].iov_len;
    return length;
}

static bool must_hide_files(const weir_stream *stream)
{
    return !OPTIONAL_OP(stream->transport, takes_files) && stream->output &&
           weir_chain_file_length(stream->output);
}

/* Shares up to `most` bytes of the output with `front`. A piece that had to be read from a file
 * stays in the output, so what the transport leaves is the same next time. Returns 0 or an error.
 */
static int share_front(weir_chain *front, const weir_stream *stream, size_t most, size_t room)
{
    weir_chain *output = stream->output;

    if (!must_hide_files(stream))
        return weir_chain_share(front, output, 0, most);
    if (!weir_chain_slice_at(output, 0).length &&
        !weir_chain_pullup(output, smaller(most, smaller(room, FILE_PIECE_MOST))))
        return -errno;
    return weir_chain_share(front, output, 0, smaller(length_in_memory(output), most));
}

static ssize_t write_front(weir_stream *stream, size_t most, size_t room)
{
    weir_chain *front = NULL;

    if (!loop_lend_chain(stream->loop, &front))
        return -ENOMEM;
    ssize_t result = share_front(front, stream, most, room);
    const size_t offered = weir_chain_length(front);

    if (result == 0)
        result = stream->transport->ops->write(stream->transport, front, room);
    weir_chain_drain(stream->output, offered - weir_chain_drain(front, SIZE_MAX));
    loop_reclaim_chain(stream->loop, &front);
    return result;
}

/* ---- Writing ---- */

/* Offers the transport the first `most` bytes of the output. */
static ssize_t write_transport(weir_stream *stream, size_t most)
{
    weir_transport *transport = stream->transport;
    const size_t room = smaller(stream_quota(stream), TRANSPORT_ROOM);

    weir__queues_before_write(stream, most);
    if (most && (most < length_of(stream->output) || must_hide_files(stream)))
        return write_front(stream, most, room);
    return transport->ops->write(transport, most ? stream->output : NULL, room);
}

/* The last bytes may share a packet with the end, which for a short connection is a large part of
 * its cost. The peer acknowledges such a packet late, so only a close that lingers anyway gains. */
static bool should_share_packet_with_end(const weir_stream *stream, size_t queued)
{
    return stream->timeout_ms[TIMEOUT_LINGER] && stream->state.intent != INTENT_ABORT &&
           queued <= CORKED_MOST && stream_is_on_plain_socket(stream);
}

static void write_once(weir_stream *stream, size_t queued)
{
    const size_t length = queued - stream->transport->unsent;
    const size_t most = stream->member ? weir__budget_allow_write(stream, length) : length;

    if (!most && !stream->transport->unsent) {
        stream->obstacle = OBSTACLE_RATE;
        return;
    }
    if (most == length && should_share_packet_with_end(stream, queued))
        weir__kernel_cork(stream->transport->fd);

    const ssize_t result = write_transport(stream, most);

    if (stream->member && most)
        weir__budget_spend(stream, WRITING, result);
    stream->backlogged |= result == -EAGAIN;
    if (!weir__stream_check_sent(stream, result))
        return;
    weir__work_charge_bytes(stream->loop, (size_t)result);
    stream_count_written(stream, (size_t)result);
    stream->drain_due = true;
    /* A fast peer may have emptied the queue by the next write, which is then never refused. */
    if ((size_t)result < most && stream_is_on_plain_socket(stream))
        (void)weir__queues_make_room(stream);
}

static void report_drain(weir_stream *stream)
{
    stream->drain_due = false;
    if (stream_queued(stream) > stream_low_watermark(stream))
        return;
    stream_end_fullness(stream);
    if (!stream->handlers->on_drain || !stream_takes_output(stream))
        return;
    stream->handlers->on_drain(stream, stream->context);
    if (stream_is_live(stream) && stream_update_full(stream) && stream->fullness &&
        !stream_reads_when_full(stream))
        stream->fullness = REFILLED;
}

static void shut_down(weir_stream *stream)
{
    weir_transport *transport = stream->transport;

    /* An abort tells the peer of no end: closing the socket resets it. */
    if (stream->state.intent == INTENT_ABORT ||
        weir__stream_check_sent(stream, transport->ops->shutdown(transport)))
        weir__stream_mark_shut(stream);
}

static bool can_send(const weir_stream *stream)
{
    return stream_is_live(stream) && stream_is_open(stream) && !stream_is_lost(stream);
}

void weir__stream_transmit(weir_stream *stream, size_t just_read)
{
    const size_t queued = stream_update_full(stream);
    const bool is_short = queued <= just_read + SHORT_WORK_MOST;

    if (queued && !stream->obstacle && (is_short || weir__work_admit(stream->loop)))
        write_once(stream, queued);
    else if (!queued && stream->fullness)
        stream->drain_due = true; /* The program took back what was queued. */
    if (stream->drain_due && can_send(stream))
        report_drain(stream);
    if (stream->state.output == OUTPUT_FLUSHING && can_send(stream) && !stream->obstacle &&
        !stream_queued(stream))
        shut_down(stream);
}
