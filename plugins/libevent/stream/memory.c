/* Which streams wait when the pool runs short, and waking them. The margin at the end of the cap is
 * spent in the order of enum wait_reason.
 *
 * Any thread may free memory and none says so, so a loop with waiting streams looks by timer.
 */
#include "state.h"

enum {
    RETRY_MS = 10,
    HOLDER_CHECK_MS = 100
};

static bool allows(const struct memory_state *memory, enum wait_reason reason)
{
    const size_t margin = memory->margin;

    switch (reason) {
    case WAIT_OVER_QUOTA:
        return memory->headroom >= margin;
    case WAIT_TO_SHAKE_HANDS:
        return memory->headroom >= handshake_headroom(memory);
    case WAIT_TO_START:
        return memory->headroom >= margin / 2;
    default:
        return memory->headroom >= margin / 4;
    }
}

void weir__loop_watch_memory(weir_loop *loop)
{
    const bool waits = !list_empty(&loop->waiting);
    const uint32_t ms = waits ? RETRY_MS : HOLDER_CHECK_MS;

    /* The streams of another loop may be waiting for room that only this one can make. */
    if (!waits && !loop->room.make && !(loop->shed_delay_ms && loop->holders))
        return;
    if (!loop->memory_event_ms || ms < loop->memory_event_ms) {
        loop->memory_event_ms = ms;
        weir__loop_arm(&loop->memory_event, ms);
    }
}

/* True of a stream that has waited out the shed delay and is refused again though the pool isn't
 * short. What it wants may never fit, so ending others for it could end them all in vain. */
static bool waits_in_vain(weir_stream *stream, enum wait_reason reason)
{
    weir_loop *loop = stream->loop;

    if (reason != WAIT_REFUSED || !stream->woken || !loop->shed_delay_ms ||
        (uint32_t)loop->now - stream->waiting_since < loop->shed_delay_ms)
        return false;
    weir__loop_measure(loop);
    return allows(&loop->memory, WAIT_OVER_QUOTA);
}

void weir__stream_wait(weir_stream *stream, enum wait_reason reason)
{
    weir_loop *loop = stream->loop;

    stream->wait_reason = reason;
    if (stream->queued_to_open)
        stream_stop_waiting(stream);
    if (stream_is_waiting(stream))
        return;
    if (waits_in_vain(stream, reason)) {
        weir__stream_shed(stream);
        return;
    }
    if (reason == WAIT_REFUSED && loop->room.make) {
        loop->room.refused = true;
        loop_consider_room(loop);
    }
    if (!stream->woken) {
        stream->waiting_since = (uint32_t)clock_ms();
        counter_add(&loop->memory_waits, 1);
    }
    list_append(&loop->waiting, &stream->in_waiting);
    counter_add(&loop->waiting_count, 1);
    weir__loop_watch_memory(loop);
}

bool weir__stream_admit(weir_stream *stream, enum wait_reason reason)
{
    /* Going on is the only way to free what a transport keeps, such as half a TLS record. */
    if (allows(&stream->loop->memory, reason) ||
        (reason != WAIT_OVER_QUOTA && stream->transport->unread))
        return true;
    weir__stream_wait(stream, reason);
    return false;
}

void weir_stream_wait_for_memory(weir_stream *stream)
{
    if (stream->ended || stream->closing)
        return;
    weir__stream_wait(stream, WAIT_REFUSED);
    stream_touch(stream);
}

void weir__stream_wake(weir_stream *stream)
{
    stream_stop_waiting(stream);
    if (stream->obstacle == OBSTACLE_MEMORY)
        stream->obstacle = OBSTACLE_NONE;
    stream->woken = true;
    if (stream->wait_reason == WAIT_REFUSED)
        stream->offer_due = stream->drain_due = true;
    weir__stream_schedule(stream);
}

uint32_t weir__loop_wake_admitted(weir_loop *loop)
{
    uint32_t longest_ms = 0;

    for (struct list *node = loop->waiting.next; node != &loop->waiting;) {
        weir_stream *stream = STREAM_OF(node, in_waiting);

        node = node->next;
        longest_ms = (uint32_t)larger(longest_ms, (uint32_t)loop->now - stream->waiting_since);
        if (allows(&loop->memory, stream->wait_reason))
            weir__stream_wake(stream);
    }
    return longest_ms;
}

void weir__loop_on_memory_check(evutil_socket_t fd, short events, void *context)
{
    weir_loop *loop = context;

    (void)fd, (void)events;
    loop->memory_event_ms = 0;
    loop->now = clock_ms();
    weir__loop_measure(loop);

    const uint32_t longest_wait_ms = weir__loop_wake_admitted(loop);

    if (loop->memory.headroom < headroom_for_all(&loop->memory))
        weir__loop_shed(loop, longest_wait_ms);
    weir__loop_watch_memory(loop);
}

void weir_loop_set_shed_delay(weir_loop *loop, uint32_t ms)
{
    loop->shed_delay_ms = ms;
    weir__loop_watch_memory(loop);
}
