/* A loop's life, and the libevent callbacks that give its streams their turns. */
#include <errno.h>
#include <stdlib.h>

#include "../mail/mail.h"
#include "lifecycle.h"

static void on_ready(evutil_socket_t fd, short events, void *context)
{
    weir_loop *loop = context;
    struct list batch;

    (void)fd, (void)events;
    /* Streams that become ready meanwhile wait for the next batch. */
    list_init(&batch);
    list_splice(&batch, &loop->ready);
    while (!list_empty(&batch))
        weir__stream_turn(STREAM_OF(batch.next, in_ready), 0);
    loop->ready_event_due = !list_empty(&loop->ready);
    if (loop->ready_event_due)
        weir__loop_arm(&loop->ready_event, 0);
}

static void on_alarm(evutil_socket_t fd, short events, void *context)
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
    weir__loop_arm_alarm(loop, now);
}

static bool check_memory(weir_loop *loop)
{
    weir__memory_serve(loop);
    weir__shed_if_due(loop);
    return false;
}

static void on_memory_check(evutil_socket_t fd, short events, void *context)
{
    weir_loop *loop = context;

    (void)fd, (void)events;
    loop_queue_chore(loop, &loop->memory.chore);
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
    list_init(&loop->streams);
    list_init(&loop->ready);
    weir__memory_init(&loop->memory);
    weir__work_init(loop);
    chore_init(&loop->memory.chore, check_memory);
    chore_init(&loop->room.chore, weir__room_make);
    if (weir__siblings_join(loop)) {
        free(loop);
        errno = ENOMEM;
        return NULL;
    }
    event_assign(&loop->ready_event, base, -1, 0, on_ready, loop);
    event_assign(&loop->alarm_event, base, -1, 0, on_alarm, loop);
    event_assign(&loop->memory.check, base, -1, 0, on_memory_check, loop);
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
    loop->work.left = PTRDIFF_MAX; /* No poll is left to wait for. */
    /* Any callback may create or move a stream, and mail may bring one. */
    do {
        weir_loop_visit(loop, cancel, NULL);
        /* Once no stream is left, those that are ready are about to depart. */
        while (list_empty(&loop->streams) && !list_empty(&loop->ready))
            weir__stream_turn(STREAM_OF(loop->ready.next, in_ready), 0);
    } while (!list_empty(&loop->streams) || weir__inbox_close(loop->inbox));
    weir__inbox_abandon(loop->inbox);
    weir__siblings_leave(loop);
    weir_observer_destroy(loop->room.observer);
    event_del(&loop->ready_event);
    event_del(&loop->alarm_event);
    event_del(&loop->work.event);
    event_del(&loop->memory.check);
    while (loop->spare_count)
        weir_chain_destroy(loop->spares[--loop->spare_count]);
    free(loop->alarms.entries);
    free(loop);
}

void weir_loop_visit(weir_loop *loop, weir_stream_fn *visit, void *context)
{
    struct visit walk = {loop->streams.next, loop->visits};

    loop->visits = &walk;
    while (walk.next != &loop->streams) {
        weir_stream *stream = STREAM_OF(walk.next, in_loop);

        walk.next = walk.next->next;
        visit(stream, context);
    }
    loop->visits = walk.outer;
}

int weir_loop_stats(const weir_loop *loop, weir_io_stats *stats)
{
    if (!stats || !SIZED_HAS(stats, accept_failures))
        return -EINVAL;
    const weir_io_stats figures = {
        .size = sizeof figures,
        .streams = (size_t)counter_read(&loop->stream_count),
        .waiting_streams = (size_t)counter_read(&loop->waiting_count),
        .read_bytes = counter_read(&loop->read_bytes),
        .written_bytes = counter_read(&loop->written_bytes),
        .memory_waits = counter_read(&loop->memory_waits),
        .shed_streams = counter_read(&loop->shed_streams),
        .accept_failures = counter_read(&loop->accept_failures),
        .kernel_bytes = (size_t)counter_read(&loop->kernel_bytes),
    };

    SIZED_COPY(stats, &figures);
    return 0;
}
