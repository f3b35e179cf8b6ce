/* When a stream's timeouts are due, for timeout.c, which sets them, and expiry.c. */
#ifndef WEIR_STREAM_TIMEOUT_H
#define WEIR_STREAM_TIMEOUT_H

#include "state.h"

enum {
    /* The write timeout of a stream that has none, once it only waits for an acknowledgement. */
    DELIVERY_TIMEOUT_MS = 30 * 1000
};

/* Brings the stream's alarm forward if a timeout needs that. */
void weir__stream_hasten_alarm(weir_stream *stream, uint64_t now);

/* Returns 0 if the timeout is off. */
static inline uint32_t timeout_length(const weir_stream *stream, unsigned timeout)
{
    const uint32_t ms = stream->timeout_ms[timeout];

    if (timeout != WEIR_TIMEOUT_WRITE)
        return ms;
    if (stream->aborting)
        return stream_patience_before_reset(stream);
    return ms || !stream->awaits_delivery ? ms : DELIVERY_TIMEOUT_MS;
}

static inline uint64_t due_time(const weir_stream *stream, unsigned timeout, uint64_t now)
{
    const uint32_t ms = timeout_length(stream, timeout);
    const uint32_t elapsed = (uint32_t)now - stream->started_at[timeout];

    if (!ms || !(stream->running >> timeout & 1))
        return NEVER;
    return now + (elapsed < ms ? ms - elapsed : 0);
}

#endif
