/* Judging a timeout whose time is up.
 *
 * Megabytes can wait in the kernel, where a peer takes them with no call of ours. So the kernel is
 * asked when the peer last did, and that counts as progress.
 */
#include <errno.h>

#include "kernel.h"
#include "timeout.h"

static bool is_due(const weir_stream *stream, unsigned timeout)
{
    return due_time(stream, timeout, stream->loop->now) <= stream->loop->now;
}

unsigned weir__stream_due_timeouts(const weir_stream *stream)
{
    unsigned due = 0;

    for (unsigned timeout = 0; timeout < TIMEOUT_COUNT; timeout++)
        due |= (unsigned)is_due(stream, timeout) << timeout;
    return due;
}

/* A peer that works through a backlog can't be expected to answer yet. But its kernel takes a few
 * bytes, such as heartbeats, even if the program there hangs, so those count for nothing. Returns
 * as weir__stream_taken_ago does. */
static uint32_t backlog_taken_ago(weir_stream *stream)
{
    const bool had_backlog = stream->backlogged;

    stream->backlogged = stream->wrote && (stream->obstacle == OBSTACLE_SOCKET ||
                                           weir__kernel_has_backlog(stream->transport->fd));
    return had_backlog || stream->backlogged ? weir__stream_taken_ago(stream) : UINT32_MAX;
}

/* Returns how long ago there was progress that puts `timeout` off, or UINT32_MAX. */
static uint32_t progress_ago(weir_stream *stream, unsigned timeout)
{
    const weir_stream *partner = stream_partner(stream);

    if (timeout == WEIR_TIMEOUT_DEADLINE)
        return UINT32_MAX;
    if (timeout == WEIR_TIMEOUT_READ && !stream->closing)
        return backlog_taken_ago(stream);
    /* One side of a relay stands still while the other side's peer takes what it sent. */
    if (timeout == WEIR_TIMEOUT_IDLE && partner)
        return (uint32_t)smaller(weir__stream_taken_ago(stream), weir__stream_taken_ago(partner));
    return weir__stream_taken_ago(stream);
}

static void time_out(weir_stream *stream, weir_timeout timeout)
{
    const bool was_set = stream->timeout_ms[timeout];
    const bool is_linger = stream->closing && timeout == WEIR_TIMEOUT_READ;

    stream->started_at[timeout] = stream_now(stream);
    if (timeout == WEIR_TIMEOUT_DEADLINE || is_linger)
        stream->timeout_ms[timeout] = 0;
    if (is_linger)
        return;
    if (stream->handlers->on_timeout && was_set && !stream->closing)
        stream->handlers->on_timeout(stream, timeout, stream->context);
    else
        weir__stream_end(stream, -ETIMEDOUT);
}

void weir__stream_check_timeouts(weir_stream *stream, unsigned due)
{
    for (unsigned timeout = 0; timeout < TIMEOUT_COUNT && !stream->ended; timeout++) {
        if (!(due >> timeout & 1) || !is_due(stream, timeout))
            continue;
        const uint32_t ago = progress_ago(stream, timeout);

        if (ago < timeout_length(stream, timeout))
            stream->started_at[timeout] = stream_now(stream) - ago;
        else
            time_out(stream, (weir_timeout)timeout);
    }
    if (!stream->ended)
        weir__stream_hasten_alarm(stream, stream->loop->now);
}
