/* A stream's timeouts, and the timers behind them.
 *
 * Moving bytes only notes the time; the stream's alarm stays where it was, and is put later when it
 * rings early. So a request costs no work on the heap, or on libevent's.
 *
 * Megabytes can wait in the kernel, where a peer takes them with no call of ours. So before a
 * timeout passes, the kernel is asked when the peer last did, and that counts as progress. So does
 * a wait for a budget, which is no fault of the peer's.
 */
#include <errno.h>

#include "kernel.h"
#include "lifecycle.h"

/* Half the range of the 32-bit times, which leaves the other half for an alarm to be late. */
#define TIMEOUT_MAX_MS ((uint32_t)INT32_MAX)

enum {
    /* The write timeout of a stream that has none, once it only waits for an acknowledgement. */
    ACK_TIMEOUT_MS = 30 * 1000
};

/* ---- Timers and alarms ---- */

void weir__loop_arm(struct event *timer, uint64_t ms)
{
    const struct timeval wait = {(time_t)(ms / 1000), (suseconds_t)(ms % 1000 * 1000)};

    if (event_add(timer, &wait) == 0)
        return;
    /* libevent had no memory for a timer. Running early is harmless, and tries again. But libevent
     * runs active events until none is left, so it must be told to poll first. */
    event_active(timer, EV_TIMEOUT, 0);
    event_base_loopcontinue(event_get_base(timer));
}

void weir__loop_arm_alarm(weir_loop *loop, uint64_t now)
{
    const uint64_t due = alarms_first_due(&loop->alarms);

    if (due >= loop->alarm_event_due)
        return;
    loop->alarm_event_due = due;
    weir__loop_arm(&loop->alarm_event, due > now ? due - now : 0);
}

/* Returns 0 if the timeout is off. */
static uint32_t timeout_length(const weir_stream *stream, unsigned timeout)
{
    const uint32_t ms = stream->timeout_ms[timeout];
    const bool is_for_ack =
        timeout == WEIR_TIMEOUT_WRITE && stream->state.output == OUTPUT_AWAITING_ACK;

    return is_for_ack && !ms ? ACK_TIMEOUT_MS : ms;
}

static uint64_t due_time(const weir_stream *stream, unsigned timeout)
{
    const uint32_t ms = timeout_length(stream, timeout);
    const uint32_t elapsed = stream_now(stream) - stream->started_at[timeout];

    if (!ms || !(stream->running >> timeout & 1))
        return NEVER;
    return stream->loop->now + (elapsed < ms ? ms - elapsed : 0);
}

/* Brings the stream's alarm forward to `due`, or further if a timeout needs that. */
static void hasten_alarm(weir_stream *stream, uint64_t due)
{
    struct alarms *alarms = &stream->loop->alarms;

    for (unsigned timeout = 0; timeout < TIMEOUT_COUNT; timeout++)
        due = smaller(due, due_time(stream, timeout));
    if (due < alarms->entries[stream->alarm].due)
        weir__alarms_set(alarms, stream->alarm, due);
    weir__loop_arm_alarm(stream->loop, stream->loop->now);
}

void weir__stream_ring_in(weir_stream *stream, uint32_t ms)
{
    hasten_alarm(stream, ms == FOR_GOOD ? NEVER : stream->loop->now + ms);
}

/* ---- Setting timeouts ---- */

void weir__stream_start_timeout(weir_stream *stream, unsigned timeout, uint32_t ms)
{
    stream->timeout_ms[timeout] = ms < TIMEOUT_MAX_MS ? ms : TIMEOUT_MAX_MS;
    if (!ms)
        return;
    /* The loop's time too, so that no later step of this turn sees a start in its future. */
    stream->loop->now = clock_ms();
    stream->started_at[timeout] = stream_now(stream);
    hasten_alarm(stream, NEVER);
}

int weir_stream_set_timeout(weir_stream *stream, weir_timeout timeout, uint32_t ms)
{
    if ((unsigned)timeout > WEIR_TIMEOUT_DEADLINE)
        return -EINVAL;
    if (stream_is_live(stream))
        weir__stream_start_timeout(stream, timeout, ms);
    return 0;
}

/* A stream that waits its turn to open is kept by us, so neither direction blames the peer. */
static unsigned timeouts_that_apply(const weir_stream *stream, bool reading, size_t queued)
{
    const bool is_kept = stream_waits_to_open(stream);
    const bool awaits_ack = stream->state.output == OUTPUT_AWAITING_ACK && !stream_is_lost(stream);
    unsigned timeouts = 1U << WEIR_TIMEOUT_IDLE | 1U << WEIR_TIMEOUT_DEADLINE;

    if (stream_is_closing(stream))
        timeouts |= stream_is_shut(stream) ? 1U << TIMEOUT_LINGER : 0;
    else if (stream_is_open(stream) ? reading && stream->fullness != REFILLED : !is_kept)
        timeouts |= 1U << WEIR_TIMEOUT_READ;
    if ((queued && !is_kept) || awaits_ack)
        timeouts |= 1U << WEIR_TIMEOUT_WRITE;
    return timeouts;
}

void weir__stream_update_timeouts(weir_stream *stream, bool reading, size_t queued)
{
    const unsigned running = timeouts_that_apply(stream, reading, queued);
    const unsigned starting = running & ~(unsigned)stream->running;

    if (running == stream->running)
        return;
    for (unsigned timeout = 0; timeout < TIMEOUT_COUNT; timeout++) {
        if (starting >> timeout & 1)
            stream->started_at[timeout] = stream_now(stream);
    }
    stream->running = running & ((1U << TIMEOUT_COUNT) - 1);
    hasten_alarm(stream, NEVER);
}

/* ---- Progress that no call of ours saw ---- */

uint32_t weir__stream_ms_since_peer_progress(const weir_stream *stream)
{
    uint32_t ms = UINT32_MAX;

    if (stream->obstacle == OBSTACLE_RATE)
        return 0; /* It is given nothing to take. */
    if (stream->written && !weir__kernel_ms_since_peer_progress(stream->transport->fd, &ms))
        ms = stream_now(stream) - stream->written_at;
    return ms;
}

/* A stream isn't idle while the peer of its destination takes what it sent. */
static uint32_t ms_since_any_progress(const weir_stream *stream)
{
    const weir_stream *to = stream_destination(stream);

    return (uint32_t)smaller(weir__stream_ms_since_peer_progress(stream),
                             to ? weir__stream_ms_since_peer_progress(to) : UINT32_MAX);
}

/* A peer that works through a backlog can't be expected to answer yet. But its kernel takes a few
 * bytes, such as heartbeats, even if the program there hangs, so those count for nothing. */
static uint32_t ms_since_backlog_progress(weir_stream *stream)
{
    const bool had_backlog = stream->backlogged;

    stream->backlogged = stream->written && (stream->obstacle == OBSTACLE_SOCKET ||
                                             weir__kernel_has_backlog(stream->transport->fd));
    return had_backlog || stream->backlogged ? weir__stream_ms_since_peer_progress(stream)
                                             : UINT32_MAX;
}

/* Returns how long ago there was progress that puts `timeout` off, or UINT32_MAX. */
static uint32_t ms_since_put_off(weir_stream *stream, unsigned timeout)
{
    const uint32_t excused = weir__budget_ms_since_excused(stream);

    switch (timeout) {
    case WEIR_TIMEOUT_READ:
        return (uint32_t)smaller(excused, ms_since_backlog_progress(stream));
    case WEIR_TIMEOUT_IDLE:
        return (uint32_t)smaller(excused, ms_since_any_progress(stream));
    case WEIR_TIMEOUT_DEADLINE:
        return UINT32_MAX;
    default:
        return (uint32_t)smaller(excused, weir__stream_ms_since_peer_progress(stream));
    }
}

/* ---- Timeouts whose time is up ---- */

static bool is_due(const weir_stream *stream, unsigned timeout)
{
    return due_time(stream, timeout) <= stream->loop->now;
}

unsigned weir__stream_due_timeouts(const weir_stream *stream)
{
    unsigned due = 0;

    for (unsigned timeout = 0; timeout < TIMEOUT_COUNT; timeout++)
        due |= (unsigned)is_due(stream, timeout) << timeout;
    return due;
}

/* True if this very turn has lost the connection or closed the stream, and so voided `timeout`. */
static bool is_void(const weir_stream *stream, unsigned timeout)
{
    return (timeout == WEIR_TIMEOUT_WRITE && stream_is_lost(stream)) ||
           (timeout == WEIR_TIMEOUT_READ && stream_is_closing(stream));
}

static void time_out(weir_stream *stream, unsigned timeout)
{
    const bool was_set = stream->timeout_ms[timeout];

    stream->started_at[timeout] = stream_now(stream);
    if (timeout == WEIR_TIMEOUT_DEADLINE || timeout == TIMEOUT_LINGER)
        stream->timeout_ms[timeout] = 0;
    if (timeout == TIMEOUT_LINGER)
        return;
    if (stream->handlers->on_timeout && was_set && !stream_is_closing(stream))
        stream->handlers->on_timeout(stream, (weir_timeout)timeout, stream->context);
    else
        weir__stream_end(stream, -ETIMEDOUT);
}

void weir__stream_check_timeouts(weir_stream *stream, unsigned due)
{
    for (unsigned timeout = 0; timeout < TIMEOUT_COUNT && stream_is_live(stream); timeout++) {
        if (!(due >> timeout & 1) || !is_due(stream, timeout))
            continue;
        const uint32_t ago = is_void(stream, timeout) ? 0 : ms_since_put_off(stream, timeout);

        if (ago < timeout_length(stream, timeout))
            stream->started_at[timeout] = stream_now(stream) - ago;
        else
            time_out(stream, timeout);
    }
    if (stream_is_live(stream))
        hasten_alarm(stream, NEVER);
}
