/* Sharing the pool among streams: how much each may queue, and who waits when it runs short.
 *
 * A stream's share is a fraction of what is still free, and the fraction falls as the pool fills.
 * Each peer that stalls therefore pins less than the one before, with no need to know how many
 * streams or loops there are. The reserve at the end is spent in the order of enum claim.
 *
 * Any thread may free memory and none says so, so a loop with waiting streams looks by timer.
 */
#include "state.h"

enum {
    RESERVE_FRACTION = 16,
    RESERVE_LEAST = 64 * 1024, /* A few TLS records, unless the cap is tiny. */
    RESERVE_MOST = 32 * 1024 * 1024,
    /* The share is the free bytes over a number that runs between these, from empty to full. */
    PARTS_WHEN_EMPTY = 8,
    PARTS_WHEN_FULL = 2048,
    RETRY_MS = 10,
    HOLDER_CHECK_MS = 100
};

void weir__loop_measure(weir_loop *loop)
{
    const size_t cap = weir_pool_hard_cap(loop->pool);
    const size_t headroom = smaller(weir_pool_headroom(loop->pool), cap);
    const size_t reserve =
        larger(smaller(cap / RESERVE_FRACTION, RESERVE_MOST), smaller(cap / 4, RESERVE_LEAST));
    const size_t parts = PARTS_WHEN_EMPTY + (cap - headroom) / (cap / PARTS_WHEN_FULL + 1);
    const size_t share = (headroom - smaller(reserve, headroom)) / parts;

    loop->gauge = (struct gauge){headroom, reserve, larger(share, LEAST_SHARE)};
}

static bool allows(const struct gauge *gauge, unsigned claim)
{
    return gauge->headroom >= gauge->reserve >> claim;
}

void weir__loop_watch_memory(weir_loop *loop)
{
    const bool waits = node_is_linked(&loop->waiting);
    const uint32_t ms = waits ? RETRY_MS : HOLDER_CHECK_MS;

    if (!waits && !(loop->shed_delay_ms && loop->holders))
        return;
    if (!loop->memory_event_ms || ms < loop->memory_event_ms) {
        loop->memory_event_ms = ms;
        weir__loop_arm(&loop->memory_event, ms);
    }
}

/* True of a stream that has waited out the shed delay and is refused again though the pool isn't
 * short. What it wants may never fit, so ending others for it could end them all in vain. */
static bool waits_in_vain(weir_stream *stream, enum claim claim)
{
    weir_loop *loop = stream->loop;

    if (claim != CLAIM_REFUSED || !stream->woken || !loop->shed_delay_ms ||
        (uint32_t)loop->now - stream->waiting_since < loop->shed_delay_ms)
        return false;
    weir__loop_measure(loop);
    return allows(&loop->gauge, CLAIM_HOLDER);
}

void weir__stream_wait(weir_stream *stream, enum claim claim)
{
    weir_loop *loop = stream->loop;

    stream->claim = (uint8_t)claim;
    if (stream_is_waiting(stream))
        return;
    if (waits_in_vain(stream, claim)) {
        weir__stream_shed(stream);
        return;
    }
    if (!stream->woken) {
        stream->waiting_since = (uint32_t)clock_ms();
        counter_add(&loop->memory_waits, 1);
    }
    node_insert_before(&loop->waiting, &stream->in_waiting);
    counter_add(&loop->waiting_count, 1);
    weir__loop_watch_memory(loop);
}

bool weir__stream_admit(weir_stream *stream, enum claim claim)
{
    /* Going on is the only way to free what a transport keeps, such as half a TLS record. */
    if (allows(&stream->loop->gauge, claim) ||
        (claim == CLAIM_NEWCOMER && stream->transport->unread))
        return true;
    weir__stream_wait(stream, claim);
    return false;
}

void weir__stream_stop_waiting(weir_stream *stream)
{
    if (!stream_is_waiting(stream))
        return;
    node_remove(&stream->in_waiting);
    counter_add(&stream->loop->waiting_count, -1);
}

void weir_stream_wait_for_memory(weir_stream *stream)
{
    if (stream->ended || stream->closing)
        return;
    weir__stream_wait(stream, CLAIM_REFUSED);
    stream_touch(stream);
}

static void wake(weir_stream *stream)
{
    weir__stream_stop_waiting(stream);
    if (stream->obstacle == OBSTACLE_MEMORY)
        stream->obstacle = OBSTACLE_NONE;
    stream->woken = true;
    if (stream->claim == CLAIM_REFUSED)
        stream->offer_due = stream->drain_due = true;
    weir__stream_schedule(stream);
}

/* Wakes the streams that may go on, and returns the longest that any has waited. */
static uint32_t wake_admitted(weir_loop *loop)
{
    uint32_t longest_ms = 0;

    for (struct node *node = loop->waiting.next; node != &loop->waiting;) {
        weir_stream *stream = STREAM_OF(node, in_waiting);

        node = node->next;
        longest_ms = (uint32_t)larger(longest_ms, (uint32_t)loop->now - stream->waiting_since);
        if (allows(&loop->gauge, stream->claim))
            wake(stream);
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

    const uint32_t longest_wait_ms = wake_admitted(loop);

    if (!allows(&loop->gauge, CLAIM_HOLDER))
        weir__loop_shed(loop, longest_wait_ms);
    weir__loop_watch_memory(loop);
}
