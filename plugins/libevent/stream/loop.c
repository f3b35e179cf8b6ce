/* A loop's life, and its ready list.
 *
 * Streams that become ready in a callback have their turns before the next poll, so that a write
 * to another stream isn't delayed. Those that become ready during those turns wait until after it,
 * so that no amount of work keeps the other sockets from being served.
 */
#include <errno.h>
#include <stdlib.h>

#include "state.h"

void weir__loop_arm(struct event *timer, uint64_t ms)
{
    const struct timeval wait = {(time_t)(ms / 1000), (suseconds_t)(ms % 1000 * 1000)};

    /* libevent had no memory for a timer. Running early is harmless, and tries again. */
    if (event_add(timer, &wait))
        event_active(timer, EV_TIMEOUT, 0);
}

void weir__stream_schedule(weir_stream *stream)
{
    weir_loop *loop = stream->loop;

    if (!node_is_linked(&stream->in_ready))
        node_insert_before(&loop->ready, &stream->in_ready);
    if (!loop->ready_event_due) {
        loop->ready_event_due = true;
        event_active(&loop->ready_event, EV_TIMEOUT, 0);
    }
}

static void on_ready(evutil_socket_t fd, short events, void *context)
{
    weir_loop *loop = context;
    struct node batch;

    (void)fd, (void)events;
    node_insert_before(&loop->ready, &batch);
    node_remove(&loop->ready);
    while (node_is_linked(&batch))
        weir__stream_turn(STREAM_OF(batch.next, in_ready), 0);
    loop->ready_event_due = node_is_linked(&loop->ready);
    if (loop->ready_event_due)
        weir__loop_arm(&loop->ready_event, 0);
}

weir_loop *weir_loop_create(struct event_base *base, weir_pool *pool)
{
    if (!base || !pool) {
        errno = EINVAL;
        return NULL;
    }
    weir_loop *loop = calloc(1, sizeof *loop);

    if (!loop)
        return NULL;
    loop->base = base;
    loop->pool = pool;
    loop->alarm_event_due = NEVER;
    node_init(&loop->streams);
    node_init(&loop->ready);
    node_init(&loop->waiting);
    if (weir__loop_join(loop)) {
        free(loop);
        errno = ENOMEM;
        return NULL;
    }
    event_assign(&loop->ready_event, base, -1, 0, on_ready, loop);
    event_assign(&loop->alarm_event, base, -1, 0, weir__loop_on_alarm, loop);
    event_assign(&loop->memory_event, base, -1, 0, weir__loop_on_memory_check, loop);
    return loop;
}

static void cancel(weir_stream *stream, void *unused)
{
    (void)unused;
    weir__stream_end(stream, -ECANCELED);
    weir__stream_turn(stream, 0);
}

void weir_loop_destroy(weir_loop *loop)
{
    if (!loop)
        return;
    /* An on_close may create streams. */
    while (node_is_linked(&loop->streams))
        weir_loop_visit(loop, cancel, NULL);
    weir__loop_leave(loop);
    event_del(&loop->ready_event);
    event_del(&loop->alarm_event);
    event_del(&loop->memory_event);
    while (loop->spare_count)
        weir_chain_destroy(loop->spares[--loop->spare_count]);
    free(loop->alarms.entries);
    free(loop);
}

void weir_loop_visit(weir_loop *loop, weir_stream_fn *visit, void *context)
{
    struct node *node = loop->streams.next;

    for (; node != &loop->streams; node = loop->next_to_visit) {
        loop->next_to_visit = node->next;
        visit(STREAM_OF(node, in_loop), context);
    }
    loop->next_to_visit = NULL;
}

int weir_loop_stats(const weir_loop *loop, weir_io_stats *stats)
{
    if (!stats || stats->size < sizeof *stats)
        return -EINVAL;
    stats->streams = (size_t)counter_read(&loop->stream_count);
    stats->waiting_streams = (size_t)counter_read(&loop->waiting_count);
    stats->read_bytes = counter_read(&loop->read_bytes);
    stats->written_bytes = counter_read(&loop->written_bytes);
    stats->memory_waits = counter_read(&loop->memory_waits);
    stats->shed_streams = counter_read(&loop->shed_streams);
    stats->accept_failures = counter_read(&loop->accept_failures);
    return 0;
}
