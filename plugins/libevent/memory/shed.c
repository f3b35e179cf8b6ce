/* The last resort: resetting streams, so that others can go on. Only a stream that is stalled is
 * shed, and only if its end frees memory. Those that free the most go first.
 *
 * Those that wait and those that hold may be on different loops. While memory is short, each loop
 * posts a report and reads the others', and ends only streams of its own that are among the worst
 * of all. The lock is never taken while memory is plentiful.
 */
#include <stdlib.h>

#include "../stream/lifecycle.h"

enum {
    REPORT_INTERVAL_MS = 50, /* A report walks every stream. */
    REPORT_LIFE_MS = 300,
    /* A wait for an answer gets this many shed delays: it takes round trips, and others' CPU. */
    ANSWER_DELAYS = 5,
    /* How many shared slices are traced in one chain. A broadcast may queue thousands, but the
     * readers that are furthest behind have the oldest messages at their fronts. */
    SHARED_SLICES_MOST = 64
};

/* A stalled stream, and what its end would free. */
struct candidate {
    weir_stream *stream;
    size_t bytes;
};

/* One of a candidate's references to a buffer that has others. */
struct reference {
    weir_buf *buf;
    struct candidate *holder;
};

struct census {
    struct candidate *candidates; /* With room for every holder of the loop. */
    size_t count;
    struct reference *shared;
    size_t shared_count, shared_capacity;
    uint32_t longest_wait_ms;
};

/* ---- Reports ---- */

/* Posts the loop's report, and returns the worst of the recent ones for its pool's other loops. */
static struct shed_state exchange_reports(weir_loop *loop, uint32_t wait_ms, size_t most_to_free)
{
    struct shed_state worst = {0};

    weir__siblings_lock();
    loop->shed.reported_at = loop->now;
    loop->shed.longest_wait_ms = wait_ms;
    loop->shed.most_to_free = most_to_free;
    LIST_EACH (at, &loop->siblings->loops) {
        const weir_loop *other = CONTAINER_OF(at, weir_loop, in_siblings);
        const struct shed_state *report = &other->shed;

        if (other == loop || report->reported_at + REPORT_LIFE_MS < loop->now)
            continue;
        worst.longest_wait_ms = (uint32_t)larger(worst.longest_wait_ms, report->longest_wait_ms);
        worst.most_to_free = larger(worst.most_to_free, report->most_to_free);
    }
    weir__siblings_unlock();
    return worst;
}

/* ---- Who is stalled ---- */

/* True if the peer isn't what keeps the stream from going on. It waits its turn to open, or all
 * that it holds is part of a record that it isn't reading, as while the stream that it feeds is
 * full. */
static bool is_kept_by_us(const weir_stream *stream)
{
    if (!stream_is_open(stream))
        return stream_waits_to_open(stream);
    return (stream_is_held(stream) || stream_is_waiting(stream)) && !length_of(stream->input) &&
           !stream_queued(stream);
}

/* True while it opens, and when its peer has said all and is owed the reply. Its transport may keep
 * memory even then: from 3.2 on, OpenSSL never frees the buffer of a TLS 1.3 close_notify. */
static bool awaits_answer(const weir_stream *stream)
{
    return !stream_is_open(stream) || (stream->state.input != INPUT_OPEN &&
                                       !length_of(stream->input) && !stream_queued(stream));
}

/* True if the stream has held bytes for the delay, and neither it nor its peer let go of any. */
static bool is_stalled(const weir_stream *stream)
{
    const uint64_t delay =
        (uint64_t)stream->loop->shed.delay_ms * (awaits_answer(stream) ? ANSWER_DELAYS : 1);

    if (!delay || !stream_is_live(stream) || !stream->holds_bytes ||
        stream_now(stream) - stream->stalled_since < delay)
        return false;
    return !stream_queued(stream) || weir__stream_ms_since_peer_progress(stream) >= delay;
}

/* ---- What an end would free ---- */

/* Without memory for the note, the buffer counts for nothing this time. */
static void note_shared(struct census *census, struct reference reference)
{
    if (census->shared_count == census->shared_capacity) {
        const size_t capacity = 2 * census->shared_capacity + SHARED_SLICES_MOST;
        struct reference *shared = realloc(census->shared, capacity * sizeof *shared);

        if (!shared)
            return;
        census->shared = shared;
        census->shared_capacity = capacity;
    }
    census->shared[census->shared_count++] = reference;
}

static void count_chain(struct census *census, struct candidate *holder, const weir_chain *chain)
{
    const size_t in_memory = chain ? weir_chain_length(chain) - weir_chain_file_length(chain) : 0;
    size_t at = 0, shared = 0;

    for (weir_slice slice; at < in_memory && (slice = weir_chain_slice_at(chain, at)).length;
         at += slice.length) {
        if (weir_buf_is_writable(slice.buf))
            holder->bytes += weir_buf_capacity(slice.buf);
        else if (shared++ < SHARED_SLICES_MOST)
            note_shared(census, (struct reference){slice.buf, holder});
    }
    /* Nothing tells where a file's bytes end, so all that follows one is taken to be its own. */
    holder->bytes += in_memory - at;
}

/* True if the buffer is a pool's, and has no references but the `count` that this thread has. A
 * buffer tells only whether it has one, so the others are put down for a moment. */
static bool has_only(weir_buf *buf, size_t count)
{
    for (size_t i = 1; i < count; i++)
        weir_buf_release(buf);

    const bool is_sole = weir_buf_is_writable(buf);

    for (size_t i = 1; i < count; i++)
        weir_buf_retain(buf);
    return is_sole;
}

static int by_buffer(const void *one, const void *other)
{
    const uintptr_t a = (uintptr_t)((const struct reference *)one)->buf;
    const uintptr_t b = (uintptr_t)((const struct reference *)other)->buf;

    return (a > b) - (a < b);
}

/* A shared buffer is freed only if stalled streams are all that hold it. Each then gets its part.
 */
static void count_shared(struct census *census)
{
    struct reference *shared = census->shared;

    qsort(shared, census->shared_count, sizeof *shared, by_buffer);
    for (size_t first = 0, end = 0; first < census->shared_count; first = end) {
        weir_buf *buf = shared[first].buf;

        while (end < census->shared_count && shared[end].buf == buf)
            end++;
        if (!has_only(buf, end - first))
            continue;
        for (size_t i = first; i < end; i++)
            shared[i].holder->bytes += weir_buf_capacity(buf) / (end - first) + 1;
    }
}

static size_t kept_by_transport(const weir_stream *stream)
{
    return stream->transport->unsent + stream->transport->unread;
}

static int most_bytes_first(const void *one, const void *other)
{
    const struct candidate *a = one, *b = other;

    return (a->bytes < b->bytes) - (a->bytes > b->bytes);
}

static void take_census(weir_loop *loop, struct census *census)
{
    for (struct list *at = loop->streams.prev; at != &loop->streams; at = at->prev) {
        weir_stream *stream = STREAM_OF(at, in_loop);

        if (stream_is_waiting(stream))
            census->longest_wait_ms = (uint32_t)larger(census->longest_wait_ms,
                                                       stream_now(stream) - stream->waiting_since);
        if (stream_is_live(stream) && is_kept_by_us(stream))
            stream->stalled_since = stream_now(stream);
        if (!census->candidates || !is_stalled(stream))
            continue;
        struct candidate *candidate = &census->candidates[census->count++];

        *candidate = (struct candidate){stream, kept_by_transport(stream)};
        count_chain(census, candidate, stream->input);
        count_chain(census, candidate, stream->output);
    }
    if (census->shared_count)
        count_shared(census);
    if (census->count)
        qsort(census->candidates, census->count, sizeof *census->candidates, most_bytes_first);
}

/* ---- Shedding ---- */

/* Ends candidates that free `least` bytes or more, until that is enough. Returns how many. */
static size_t shed_from(weir_loop *loop, const struct census *census, size_t least)
{
    const struct memory_state *memory = &loop->memory;
    const size_t enough = weir__memory_headroom_for_all(memory) + memory->margin / 4;
    size_t promised = 0; /* What their transports keep, which is freed only after on_close. */
    size_t count = 0;

    for (; count < census->count && census->candidates[count].bytes >= least &&
           memory->headroom + promised < enough;
         count++) {
        weir_stream *stream = census->candidates[count].stream;

        promised += kept_by_transport(stream);
        weir__stream_shed(stream);
        stream_drop_bytes(stream);
        weir__memory_measure(loop);
    }
    return count;
}

void weir__shed_if_due(weir_loop *loop)
{
    if (loop->memory.headroom >= weir__memory_headroom_for_all(&loop->memory) ||
        loop->now < loop->shed.reported_at + REPORT_INTERVAL_MS)
        return;
    /* Without memory for the list, the loop only reports its waits this time. */
    struct census census = {.candidates =
                                malloc((loop->memory.holders + 1) * sizeof(struct candidate))};

    take_census(loop, &census);

    const struct shed_state others = exchange_reports(
        loop, census.longest_wait_ms, census.count ? census.candidates[0].bytes : 0);
    /* Those within an eighth of another loop's worst count as equal to it. */
    const size_t least = larger(others.most_to_free - others.most_to_free / 8, 1);

    if (larger(census.longest_wait_ms, others.longest_wait_ms) >= loop->shed.delay_ms &&
        shed_from(loop, &census, least))
        weir__memory_check_soon(loop);
    free(census.candidates);
    free(census.shared);
}

void weir_loop_set_shed_delay(weir_loop *loop, uint32_t ms)
{
    loop->shed.delay_ms = ms;
    weir__memory_keep_checking(loop);
}
