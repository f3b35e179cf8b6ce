/* Timeouts. Moving bytes only notes the time; the stream's alarm stays where it was, and is put
 * later when it rings early. So a request costs no work on the heap, or on libevent's.
 */
#include <errno.h>

#include "state.h"

/* Half the range of the 32-bit times, which leaves the other half for an alarm to be late. */
#define TIMEOUT_MAX_MS ((uint32_t)INT32_MAX)

static void arm(weir_loop *loop, uint64_t now)
{
    const uint64_t due = alarms_first_due(&loop->alarms);

    if (due >= loop->alarm_event_due)
        return;
    loop->alarm_event_due = due;
    weir__loop_arm(&loop->alarm_event, due > now ? due - now : 0);
}

static uint64_t due_time(const weir_stream *stream, unsigned timeout, uint64_t now)
{
    const uint32_t ms = stream->timeout_ms[timeout];
    const uint32_t elapsed = (uint32_t)now - stream->started_at[timeout];

    if (!ms || !(stream->running >> timeout & 1))
        return NEVER;
    return now + (elapsed < ms ? ms - elapsed : 0);
}

/* Brings the alarm forward if a timeout needs that. */
static void hasten_alarm(weir_stream *stream, uint64_t now)
{
    struct alarms *alarms = &stream->loop->alarms;

    for (unsigned timeout = 0; timeout < TIMEOUT_COUNT; timeout++) {
        const uint64_t due = due_time(stream, timeout, now);

        if (due < alarms->entries[stream->alarm].due)
            weir__alarms_set(alarms, stream->alarm, due);
    }
    arm(stream->loop, now);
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
        hasten_alarm(stream, stream->loop->now);
    }
    return 0;
}

void weir__stream_run_timeouts(weir_stream *stream, uint8_t running)
{
    const uint64_t now = stream->loop->now;

    for (unsigned timeout = WEIR_TIMEOUT_READ; timeout <= WEIR_TIMEOUT_WRITE; timeout++) {
        if ((running & ~stream->running) >> timeout & 1)
            stream->started_at[timeout] = (uint32_t)now;
    }
    stream->running = running;
    hasten_alarm(stream, now);
}

static void time_out(weir_stream *stream, weir_timeout timeout)
{
    stream->started_at[timeout] = (uint32_t)stream->loop->now;
    if (timeout == WEIR_TIMEOUT_DEADLINE)
        stream->timeout_ms[timeout] = 0;
    if (stream->handlers->on_timeout && !stream->closing)
        stream->handlers->on_timeout(stream, timeout, stream->context);
    else
        weir__stream_end(stream, -ETIMEDOUT);
}

void weir__stream_check_timeouts(weir_stream *stream)
{
    weir_loop *loop = stream->loop;

    for (unsigned timeout = 0; timeout < TIMEOUT_COUNT && !stream->ended; timeout++) {
        if (due_time(stream, timeout, loop->now) <= loop->now)
            time_out(stream, (weir_timeout)timeout);
    }
    if (!stream->ended)
        hasten_alarm(stream, loop->now);
}

void weir__loop_on_alarm(evutil_socket_t fd, short events, void *context)
{
    weir_loop *loop = context;
    const uint64_t now = clock_ms();

    (void)fd, (void)events;
    loop->alarm_event_due = 0; /* Nothing arms it meanwhile. */
    while (alarms_first_due(&loop->alarms) <= now) {
        weir_stream *stream = STREAM_OF(loop->alarms.entries[0].place, alarm);

        weir__alarms_set(&loop->alarms, 0, NEVER);
        weir__stream_turn(stream, EV_TIMEOUT);
    }
    loop->alarm_event_due = NEVER;
    arm(loop, now);
}
