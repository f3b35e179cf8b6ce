/* Setting timeouts. Moving bytes only notes the time; the stream's alarm stays where it was, and is
 * put later when it rings early. So a request costs no work on the heap, or on libevent's.
 */
#include <errno.h>

#include "kernel.h"
#include "timeout.h"

/* Half the range of the 32-bit times, which leaves the other half for an alarm to be late. */
#define TIMEOUT_MAX_MS ((uint32_t)INT32_MAX)

void weir__loop_arm_alarm(weir_loop *loop, uint64_t now)
{
    const uint64_t due = alarms_first_due(&loop->alarms);

    if (due >= loop->alarm_event_due)
        return;
    loop->alarm_event_due = due;
    weir__loop_arm(&loop->alarm_event, due > now ? due - now : 0);
}

void weir__stream_hasten_alarm(weir_stream *stream, uint64_t now)
{
    struct alarms *alarms = &stream->loop->alarms;

    for (unsigned timeout = 0; timeout < TIMEOUT_COUNT; timeout++) {
        const uint64_t due = due_time(stream, timeout, now);

        if (due < alarms->entries[stream->alarm].due)
            weir__alarms_set(alarms, stream->alarm, due);
    }
    weir__loop_arm_alarm(stream->loop, now);
}

void weir__stream_ring_in(weir_stream *stream, uint32_t ms)
{
    struct alarms *alarms = &stream->loop->alarms;
    const uint64_t now = stream->loop->now;

    if (now + ms < alarms->entries[stream->alarm].due)
        weir__alarms_set(alarms, stream->alarm, now + ms);
    weir__stream_hasten_alarm(stream, now);
}

int weir_stream_set_timeout(weir_stream *stream, weir_timeout timeout, uint32_t ms)
{
    if ((unsigned)timeout >= TIMEOUT_COUNT)
        return -EINVAL;
    if (stream->ended || (stream->closing && timeout == WEIR_TIMEOUT_READ))
        return 0;
    stream->timeout_ms[timeout] = ms < TIMEOUT_MAX_MS ? ms : TIMEOUT_MAX_MS;
    if (ms) {
        /* The loop's time too, so that no later step of this turn sees a start in its future. */
        stream->loop->now = clock_ms();
        stream->started_at[timeout] = (uint32_t)stream->loop->now;
        weir__stream_hasten_alarm(stream, stream->loop->now);
    }
    return 0;
}

void weir__stream_run_timeouts(weir_stream *stream, unsigned running)
{
    const uint64_t now = stream->loop->now;

    for (unsigned timeout = WEIR_TIMEOUT_READ; timeout <= WEIR_TIMEOUT_WRITE; timeout++) {
        if ((running & ~stream->running) >> timeout & 1)
            stream->started_at[timeout] = (uint32_t)now;
    }
    stream->running = running & 15;
    weir__stream_hasten_alarm(stream, now);
}

uint32_t weir__stream_taken_ago(const weir_stream *stream)
{
    uint32_t ms = UINT32_MAX;

    if (stream->wrote && !weir__kernel_taken_ago(stream->transport->fd, &ms))
        ms = stream_now(stream) - stream->written_at;
    return ms;
}
