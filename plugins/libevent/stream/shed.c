/* The last resort: ending the streams that hold the most, so that others can go on.
 *
 * Those that wait and those that hold may be on different loops. While memory is short, each loop
 * posts a report and reads the others', and ends only streams of its own that are among the worst
 * of all. The lock is never taken while memory is plentiful.
 */
#include <errno.h>
#include <pthread.h>

#include "state.h"

enum {
    REPORT_INTERVAL_MS = 50, /* A report walks every stream. */
    REPORT_LIFE_MS = 300,
    MOST_PASSES = 8,
    /* A handshake is given this many shed delays: it takes round trips, and a busy client's CPU. */
    HANDSHAKE_DELAYS = 5
};

static pthread_mutex_t reports_lock = PTHREAD_MUTEX_INITIALIZER;
static struct list reports = {&reports, &reports};
static bool fork_handled;

static void lock_reports(void)
{
    pthread_mutex_lock(&reports_lock);
}

static void unlock_reports(void)
{
    pthread_mutex_unlock(&reports_lock);
}

int weir__loop_join(weir_loop *loop)
{
    lock_reports();
    if (!fork_handled)
        fork_handled = pthread_atfork(lock_reports, unlock_reports, unlock_reports) == 0;

    const bool joined = fork_handled;

    if (joined)
        list_append(&reports, &loop->report.in_process);
    unlock_reports();
    return joined ? 0 : -ENOMEM;
}

void weir__loop_leave(weir_loop *loop)
{
    lock_reports();
    list_remove(&loop->report.in_process);
    unlock_reports();
}

/* Posts the loop's report, and returns the worst of the recent ones for its pool. */
static struct report compare_reports(weir_loop *loop, uint32_t wait_ms, size_t holding)
{
    struct report worst = {0};

    lock_reports();
    loop->report.made_at = loop->now;
    loop->report.longest_wait_ms = wait_ms;
    loop->report.largest_holding = holding;
    for (struct list *node = reports.next; node != &reports; node = node->next) {
        const weir_loop *other = CONTAINER_OF(node, weir_loop, report.in_process);
        const struct report *report = &other->report;

        if (other->pool != loop->pool || report->made_at + REPORT_LIFE_MS < loop->now)
            continue;
        worst.longest_wait_ms = (uint32_t)larger(worst.longest_wait_ms, report->longest_wait_ms);
        worst.largest_holding = larger(worst.largest_holding, report->largest_holding);
    }
    unlock_reports();
    return worst;
}

void weir__stream_shed(weir_stream *stream)
{
    weir_stream_reset(stream, -ENOBUFS);
    counter_add(&stream->loop->shed_streams, 1);
}

static size_t sheddable_bytes(const weir_stream *stream)
{
    return stream->ended ? 0 : stream_holding(stream);
}

static size_t largest_holding(weir_loop *loop)
{
    size_t largest = 0;

    for (struct list *node = loop->streams.next; node != &loop->streams; node = node->next)
        largest = larger(largest, sheddable_bytes(STREAM_OF(node, in_loop)));
    return largest;
}

/* False for a stream that took its bytes lately, and may be about to free them itself. */
static bool has_held_long(const weir_stream *stream)
{
    const uint64_t delays = stream->opening ? HANDSHAKE_DELAYS : 1;

    return stream->holds &&
           stream_now(stream) - stream->holding_since >= delays * stream->loop->shed_delay_ms;
}

/* Ends streams that hold `least` bytes or more, oldest first. Returns true once that is enough.
 * `*promised` counts what their transports keep, which is freed only after on_close. */
static bool shed_from(weir_loop *loop, size_t least, size_t *promised)
{
    const struct memory_state *memory = &loop->memory;

    for (struct list *node = loop->streams.prev; node != &loop->streams; node = node->prev) {
        weir_stream *stream = STREAM_OF(node, in_loop);

        if (sheddable_bytes(stream) < least || !has_held_long(stream))
            continue;
        *promised += stream->transport->unsent + stream->transport->unread;
        weir__stream_shed(stream);
        stream_drop_bytes(stream);
        weir__loop_measure(loop);
        if (memory->headroom + *promised >= headroom_for_all(memory) + memory->margin / 4)
            return true;
    }
    return false;
}

void weir__loop_shed(weir_loop *loop, uint32_t longest_wait_ms)
{
    size_t promised = 0;

    if (loop->now < loop->report.made_at + REPORT_INTERVAL_MS)
        return;
    for (unsigned pass = 0; pass < MOST_PASSES; pass++) {
        const size_t own = loop->shed_delay_ms ? largest_holding(loop) : 0;
        const struct report worst = compare_reports(loop, longest_wait_ms, own);
        /* Those within an eighth of the worst count as equal, so that one pass can end many. */
        const size_t least = worst.largest_holding - worst.largest_holding / 8;
        const uint64_t shed_before = counter_read(&loop->shed_streams);

        if (!own || own < least || worst.longest_wait_ms < loop->shed_delay_ms ||
            shed_from(loop, least, &promised) || counter_read(&loop->shed_streams) == shed_before)
            return;
    }
}
