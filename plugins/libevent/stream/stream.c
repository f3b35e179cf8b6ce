/* Creating and destroying a stream, and the calls that steer it. None does I/O: see state.h. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "../mail/mail.h"
#include "lifecycle.h"

enum {
    DEFAULT_LOW_WATERMARK = 32 * 1024,
    DEFAULT_HIGH_WATERMARK = 64 * 1024,
    DEFAULT_INPUT_LIMIT = 1024 * 1024
};

#define WATERMARK_MAX (UINT32_C(1) << 31)

static bool are_valid(const weir_stream_handlers *handlers)
{
    return handlers && SIZED_HAS(handlers, on_close);
}

static bool is_drivable(const weir_transport *transport)
{
    const weir_transport_ops *ops = transport ? transport->ops : NULL;

    return ops && SIZED_HAS(ops, destroy) && ops->read && ops->write && ops->shutdown &&
           ops->destroy && transport->fd >= 0;
}

int weir__stream_enrol(weir_stream *stream)
{
    weir_loop *loop = stream->loop;
    int error = weir__alarms_add(&loop->alarms, &stream->alarm);

    if (error)
        return error;
    /* A plain socket is read before it is watched. Any other descriptor is watched now, to refuse
     * one that can't be. */
    stream->readable = stream_is_on_plain_socket(stream);
    error = stream->readable ? 0 : weir__stream_watch(stream, EV_READ);
    if (error) {
        weir__alarms_remove(&loop->alarms, stream->alarm);
        return error;
    }
    list_init(&stream->in_ready);
    list_init(&stream->in_queue);
    list_push(&loop->streams, &stream->in_loop);
    counter_add(&loop->stream_count, 1);
    weir__queues_count(stream, 1);
    weir__stream_schedule(stream);
    return 0;
}

weir_stream *weir_stream_create(weir_loop *loop, weir_transport *transport,
                                const weir_stream_handlers *handlers, void *context)
{
    if (!loop || !is_drivable(transport) || !are_valid(handlers)) {
        errno = EINVAL;
        return NULL;
    }
    weir_stream *stream = malloc(sizeof *stream);

    if (!stream)
        return NULL;
    *stream = (weir_stream){
        .loop = loop,
        .transport = transport,
        .handlers = handlers,
        .context = context,
        .low_watermark = DEFAULT_LOW_WATERMARK,
        .high_watermark = DEFAULT_HIGH_WATERMARK,
        .input_limit = DEFAULT_INPUT_LIMIT,
        .read_shift = LEAST_READ_SHIFT,
        /* These apply in every state, from when they are set. */
        .running = 1U << WEIR_TIMEOUT_IDLE | 1U << WEIR_TIMEOUT_DEADLINE,
    };
    weir__stream_begin(stream);

    const int error = weir__stream_enrol(stream);

    if (error) {
        free(stream);
        errno = -error;
        return NULL;
    }
    return stream;
}

weir_stream *weir_stream_open(weir_loop *loop, int fd, const weir_stream_handlers *handlers,
                              void *context)
{
    static const weir_stream_handlers none = WEIR_STREAM_HANDLERS_INIT;
    weir_transport *transport = weir_socket_transport_create(fd);

    if (!transport) {
        const int error = errno;

        close(fd);
        errno = error;
        return NULL;
    }
    weir_stream *stream = weir_stream_create(loop, transport, handlers ? handlers : &none, context);

    if (!stream)
        weir_transport_destroy(transport);
    return stream;
}

void weir__stream_withdraw(weir_stream *stream)
{
    weir_loop *loop = stream->loop;

    stream_leave_lane(stream);
    if (list_empty(&stream->in_loop))
        return; /* It was moving, and never arrived. */
    (void)weir__stream_watch(stream, 0);
    if (stream->ties)
        weir__stream_untie(stream);
    weir__memory_forget(stream);
    weir__queues_count(stream, -1);
    if (loop->uncounted == stream)
        loop->uncounted = NULL;
    weir__alarms_remove(&loop->alarms, stream->alarm);
    for (struct visit *visit = loop->visits; visit; visit = visit->outer) {
        if (visit->next == &stream->in_loop)
            visit->next = stream->in_loop.next;
    }
    list_remove(&stream->in_loop);
    counter_add(&loop->stream_count, -1);
    if (list_empty(&loop->streams)) {
        /* So that event_base_dispatch returns. */
        event_del(&loop->alarm_event);
        loop->alarm_event_due = NEVER;
        if (!loop->room.make) {
            event_del(&loop->memory.check);
            loop->memory.check_ms = NOT_ARMED;
        }
    }
}

/* In the stream's own turn, its memory and its chains stay until the turn calls this again. */
void weir_stream_destroy(weir_stream *stream)
{
    if (!stream)
        return;
    if (stream->state.life != LIFE_DESTROYED) {
        weir__stream_withdraw(stream);
        if (stream->mailbox)
            weir__stream_drop_mailbox(stream);
        weir__budget_leave(stream);
        weir__stream_destroy_transport(stream);
    }
    if (!stream->in_turn) {
        stream_drop_bytes(stream);
        free(stream);
    }
}

int weir_stream_upgrade(weir_stream *stream, weir_transport *transport)
{
    if (!stream_takes_output(stream) || stream_is_lost(stream))
        return -EPIPE;
    if (!transport || !transport->ops || !OPTIONAL_OP(transport, take_over) ||
        !stream_is_on_plain_socket(stream))
        return -EINVAL;
    const size_t left = length_of(stream->input), queued = length_of(stream->output);
    const int error =
        transport->ops->take_over(transport, stream->transport, stream->input, stream->output);

    if (error)
        return error;
    counter_add(&stream->loop->written_bytes, (int64_t)queued);
    stream->read -= left;
    stream->written += queued;
    stream->transport = transport;
    weir__stream_reopen(stream);
    weir__stream_stop_waiting(stream);
    stream->obstacle = OBSTACLE_NONE;
    stream->fullness = NOT_FULL;
    stream_touch(stream);
    return 0;
}

weir_chain *weir_stream_output(weir_stream *stream)
{
    if (!stream_takes_output(stream)) {
        errno = EPIPE;
        return NULL;
    }
    /* Its producer doesn't wait for on_drain, so waiting in a lane would only let it pile up. */
    if (stream->in_lane && stream_is_open(stream) && length_of(stream->output) > SHORT_WORK_MOST) {
        stream_leave_lane(stream);
        stream->passes_lane = true;
    }
    if (stream->member)
        weir__budget_note_loan(stream);
    stream_touch(stream);
    return loop_lend_chain(stream->loop, &stream->output);
}

int weir_stream_write(weir_stream *stream, const void *bytes, size_t length)
{
    weir_chain *output = weir_stream_output(stream);

    return output ? weir_chain_append(output, bytes, length) : -errno;
}

weir_chain *weir_stream_input(weir_stream *stream)
{
    if (!length_of(stream->input))
        return NULL;
    stream_touch(stream);
    return stream->input;
}

size_t weir_stream_queued(const weir_stream *stream)
{
    return stream->state.life == LIFE_DESTROYED ? 0 : stream_queued(stream);
}

size_t weir_stream_room(weir_stream *stream)
{
    if (!stream_takes_output(stream))
        return 0;
    if (!stream->in_turn)
        weir__memory_measure(stream->loop);
    if (stream->member && !stream->in_turn)
        weir__budget_measure(stream);
    const size_t high = stream_high_watermark(stream);

    return high -
           smaller(stream_is_lost(stream) ? length_of(stream->output) : stream_queued(stream),
                   high);
}

int weir_stream_set_watermarks(weir_stream *stream, size_t low, size_t high)
{
    if (low >= high)
        return -EINVAL;
    stream->low_watermark = (uint32_t)smaller(low, WATERMARK_MAX - 1);
    stream->reads_when_full = high == SIZE_MAX;
    if (high == SIZE_MAX)
        high = larger(2 * (size_t)stream->low_watermark, DEFAULT_HIGH_WATERMARK);
    stream->high_watermark = (uint32_t)smaller(high, WATERMARK_MAX);
    stream_end_fullness(stream); /* The turn judges it afresh. */
    stream_touch(stream);
    return 0;
}

void weir_stream_set_input_limit(weir_stream *stream, size_t limit)
{
    stream->input_limit = (uint64_t)limit >> 32 ? 0 : (uint32_t)limit;
    stream_touch(stream);
}

void weir_stream_pause(weir_stream *stream)
{
    stream->paused = true;
    stream_touch(stream);
}

void weir_stream_resume(weir_stream *stream)
{
    if (stream->obstacle == OBSTACLE_PROGRAM)
        stream->obstacle = OBSTACLE_NONE;
    else if (!stream->paused)
        return;
    stream->paused = false;
    stream->offer_due = true;
    stream_touch(stream);
}

void weir_stream_hold(weir_stream *stream)
{
    stream->holds++;
    stream_touch(stream);
}

void weir_stream_unhold(weir_stream *stream)
{
    if (!stream->holds || --stream->holds)
        return;
    stream->offer_due = true;
    stream_touch(stream);
}

int weir_stream_set_handlers(weir_stream *stream, const weir_stream_handlers *handlers,
                             void *context)
{
    if (!are_valid(handlers))
        return -EINVAL;
    /* What the former protocol left may be all that the new one will get. */
    stream->offer_due |= handlers->on_read != stream->handlers->on_read;
    stream->handlers = handlers;
    stream->context = context;
    stream_touch(stream);
    return 0;
}

void *weir_stream_context(const weir_stream *stream)
{
    return stream->context;
}

weir_transport *weir_stream_transport(const weir_stream *stream)
{
    return stream->transport;
}

weir_totals weir_stream_totals(const weir_stream *stream)
{
    return (weir_totals){stream->read, stream->written};
}
