/* Bounding what a pool's streams leave in the kernel.
 *
 * Bytes that the kernel has taken can't be taken back, so the bound is on giving them: each socket
 * has a limit on its unsent bytes, which doesn't hold back those in flight, or the peer's rate.
 *
 * One rule keeps the sum under the kernel cap: a socket gets more than the least limit only when it
 * has refused bytes, and then only a part of what the others have left. What it may use or does
 * use beyond the least is its *claim*. While it has one, its alarm measures the queues and gives
 * back what is unused. So a steady request pays nothing, and each peer that stalls pins less than
 * the one before.
 *
 * Received bytes are measured and claimed too, but not limited. The only limit there is SO_RCVBUF,
 * which caps a distant peer's rate. The kernel widens that queue as fast as it is read, though, so
 * it stays narrow on a stream whose output is soon refused.
 */
#include "../stream/kernel.h"
#include "../stream/state.h"

enum {
    KIB = 1024,
    /* The kernel checks the limit between packets, so it passes it by up to one. */
    PACKET = 64 * KIB,

    /* Values of `unsent_limit`. */
    NOT_LIMITED_YET = 0,
    LEAST_LIMIT = 1,
    MOST_LIMIT = UINT8_MAX - 1,
    LEFT_ALONE = UINT8_MAX,

    UNCLAIMED = (LEAST_LIMIT + 1) * PACKET,
    PARTS = 3,
    /* A small limit doubles the CPU for a fast peer, so the last quarter of the cap is kept for
     * peers that have taken this much. */
    PROOF_OF_READING = 1024 * KIB,

    REVIEW_LEAST_MS = 200,
    REVIEW_MOST_MS = 2000
};

static bool is_limited(const weir_stream *stream)
{
    return stream->unsent_limit != NOT_LIMITED_YET && stream->unsent_limit != LEFT_ALONE;
}

static size_t measured(const weir_stream *stream)
{
    return (size_t)stream->kernel_kib * KIB;
}

static size_t claim_of(const weir_stream *stream)
{
    const size_t allowed = is_limited(stream) ? (stream->unsent_limit + (size_t)1) * PACKET : 0;

    return larger(larger(allowed, measured(stream)), UNCLAIMED) - UNCLAIMED;
}

static bool needs_review(const weir_stream *stream)
{
    return stream->kernel_kib || claim_of(stream);
}

static void tally(weir_stream *stream, size_t claim_change, size_t measured_change)
{
    if (claim_change)
        atomic_fetch_add(&stream->loop->siblings->kernel_claims, claim_change);
    counter_add(&stream->loop->kernel_bytes, (int64_t)measured_change);
}

void weir__queues_count(weir_stream *stream, int sign)
{
    tally(stream, (size_t)sign * claim_of(stream), (size_t)sign * measured(stream));
    if (sign > 0 && needs_review(stream))
        weir__stream_ring_in(stream, 0);
}

/* A limit of 0 lifts it for good. */
static void set_limit(weir_stream *stream, size_t packets)
{
    if (packets == stream->unsent_limit)
        return;
    const bool holds = weir__kernel_limit_unsent(
        stream->transport->fd, stream->unsent_limit * PACKET, (int)packets * PACKET);

    stream->unsent_limit = holds ? (uint8_t)packets : LEFT_ALONE;
}

void weir__queues_before_write(weir_stream *stream, size_t length)
{
    if (stream->unsent_limit != NOT_LIMITED_YET ||
        stream->written + length <= (size_t)LEAST_LIMIT * PACKET)
        return;
    if (weir_pool_kernel_cap(stream->loop->pool) == WEIR_KERNEL_CAP_OFF)
        stream->unsent_limit = LEFT_ALONE;
    else
        set_limit(stream, LEAST_LIMIT);
}

static bool peer_reads(const weir_stream *stream, size_t in_kernel)
{
    return stream->written >= in_kernel + PROOF_OF_READING;
}

size_t weir__queues_room(const weir_stream *stream, const struct kernel_sender *sender)
{
    const size_t queued = sender->unsent / PACKET;

    if (!is_limited(stream) || queued >= stream->unsent_limit)
        return 0;
    /* Large reads widen the queue that they come from, which a peer that stalls would then pin. */
    if (!peer_reads(stream, sender->unsent))
        return PACKET;
    return (stream->unsent_limit - queued) * PACKET + (sender->unsent ? 0 : sender->window);
}

/* The limit for a socket that wants more. */
static size_t fair_limit(const weir_stream *stream, const struct kernel_queues *queues)
{
    const size_t cap = weir_pool_kernel_cap(stream->loop->pool);
    const size_t usable = peer_reads(stream, queues->sending) ? cap : cap - cap / 4;
    const size_t others = atomic_load(&stream->loop->siblings->kernel_claims) - claim_of(stream);
    const size_t part = (usable - smaller(others, usable)) / PARTS;

    return smaller(LEAST_LIMIT + smaller(part, queues->send_buffer) / PACKET, MOST_LIMIT);
}

static size_t used_limit(const weir_stream *stream, const struct kernel_queues *queues)
{
    return smaller(larger(queues->sending / PACKET, LEAST_LIMIT), stream->unsent_limit);
}

/* Measures the queues, and has `choose` give the limit. */
static void adjust(weir_stream *stream,
                   size_t (*choose)(const weir_stream *, const struct kernel_queues *))
{
    const size_t claim_before = claim_of(stream), measured_before = measured(stream);
    struct kernel_queues queues;
    const bool is_known = weir__kernel_measure_queues(stream->transport->fd, &queues);

    if (is_limited(stream))
        set_limit(stream, is_known ? choose(stream, &queues) : 0);
    stream->kernel_kib = (uint16_t)smaller((queues.sending + queues.received) / KIB, UINT16_MAX);
    tally(stream, claim_of(stream) - claim_before, measured(stream) - measured_before);
    if (!needs_review(stream))
        return;
    /* The longer it is stalled, the less often it looks. */
    const uint32_t stalled_ms = stream_now(stream) - stream->stalled_since;

    weir__stream_ring_in(stream,
                         (uint32_t)smaller(larger(stalled_ms, REVIEW_LEAST_MS), REVIEW_MOST_MS));
}

bool weir__queues_make_room(weir_stream *stream)
{
    const unsigned limit_before = stream->unsent_limit;

    adjust(stream, fair_limit);
    return stream->unsent_limit > limit_before;
}

void weir__queues_review(weir_stream *stream)
{
    const bool leaves_input =
        stream->readable && stream->state.input == INPUT_OPEN && !stream_may_read(stream);

    if (needs_review(stream) || leaves_input)
        adjust(stream, used_limit);
}
