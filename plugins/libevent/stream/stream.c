/* A stream's life, and the calls that steer it. None does I/O: see state.h. */
#include <errno.h>
#include <stdlib.h>

#include "state.h"

enum {
    DEFAULT_LOW_WATERMARK = 32 * 1024,
    DEFAULT_HIGH_WATERMARK = 64 * 1024,
    DEFAULT_INPUT_LIMIT = 1024 * 1024
};

#define WATERMARK_MAX (UINT32_C(1) << 31)

static bool are_valid(const weir_stream_handlers *handlers)
{
    return handlers && handlers->size >= sizeof *handlers;
}

static bool is_drivable(const weir_transport *transport)
{
    const weir_transport_ops *ops = transport ? transport->ops : NULL;

    return ops && ops->size >= sizeof *ops && ops->read && ops->write && ops->shutdown &&
           ops->destroy && transport->fd >= 0;
}

/* Returns 0, or a negative errno and leaves no trace in the loop. */
static int enrol(weir_stream *stream)
{
    weir_loop *loop = stream->loop;
    int error = weir__alarms_add(&loop->alarms, &stream->alarm);

    if (error)
        return error;
    error = weir__stream_watch(stream, EV_READ);
    if (error) {
        weir__alarms_remove(&loop->alarms, stream->alarm);
        return error;
    }
    node_init(&stream->in_ready);
    node_init(&stream->in_waiting);
    node_insert_before(loop->streams.next, &stream->in_loop);
    counter_add(&loop->stream_count, 1);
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
        .opening = true,
    };
    const int error = enrol(stream);

    if (error) {
        free(stream);
        errno = -error;
        return NULL;
    }
    return stream;
}

static void withdraw(weir_stream *stream)
{
    weir_loop *loop = stream->loop;

    (void)weir__stream_watch(stream, 0);
    weir__stream_stop_waiting(stream);
    weir__alarms_remove(&loop->alarms, stream->alarm);
    if (loop->next_to_visit == &stream->in_loop)
        loop->next_to_visit = stream->in_loop.next;
    node_remove(&stream->in_loop);
    node_remove(&stream->in_ready);
    loop->holders -= stream->holds;
    counter_add(&loop->stream_count, -1);
    if (!node_is_linked(&loop->streams)) {
        /* So that event_base_dispatch returns. */
        event_del(&loop->alarm_event);
        event_del(&loop->memory_event);
        loop->alarm_event_due = NEVER;
        loop->memory_event_ms = 0;
    }
}

void weir__stream_drop_bytes(weir_stream *stream)
{
    weir_chain_destroy(stream->input);
    weir_chain_destroy(stream->output);
    stream->input = stream->output = NULL;
}

/* In the stream's own turn, its memory and its chains stay until the turn calls this again. */
void weir_stream_destroy(weir_stream *stream)
{
    if (!stream)
        return;
    if (stream->transport) {
        withdraw(stream);
        weir_transport_destroy(stream->transport);
        stream->transport = NULL;
        stream->ended = true;
    }
    if (!stream->in_turn) {
        weir__stream_drop_bytes(stream);
        free(stream);
    }
}

void weir__stream_end(weir_stream *stream, int error)
{
    if (stream->ended)
        return;
    stream->ended = true;
    /* All was sent: how the lingering stops is of no interest. */
    stream->error = stream->closing && stream->shut_down ? 0 : error;
    stream_touch(stream);
}

void weir_stream_reset(weir_stream *stream, int error)
{
    const struct linger at_once = {.l_onoff = 1};

    if (!stream->transport)
        return;
    (void)setsockopt(stream->transport->fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    stream->shut_down = false; /* What the kernel still holds will be lost. */
    weir__stream_end(stream, error < 0 ? error : -ECANCELED);
}

void weir_stream_close(weir_stream *stream, uint32_t linger_ms)
{
    if (stream->closing || stream->ended)
        return;
    weir_stream_set_timeout(stream, WEIR_TIMEOUT_READ, linger_ms);
    stream->running &= (uint8_t) ~(1U << WEIR_TIMEOUT_READ);
    stream->closing = true;
    /* Discarding input needs next to no memory, and frees some. */
    if (stream->obstacle != OBSTACLE_MEMORY)
        weir__stream_stop_waiting(stream);
    weir_stream_shutdown(stream);
}

void weir_stream_shutdown(weir_stream *stream)
{
    stream->output_ended = true;
    stream_touch(stream);
}

weir_chain *weir_stream_output(weir_stream *stream)
{
    if (stream->output_ended || stream->ended) {
        errno = EPIPE;
        return NULL;
    }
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
    return stream->transport ? stream_queued(stream) : 0;
}

size_t weir_stream_room(weir_stream *stream)
{
    if (stream->output_ended || stream->ended)
        return 0;
    if (!stream->in_turn)
        weir__loop_measure(stream->loop);
    const size_t high = stream_high_watermark(stream);

    return high - smaller(stream_queued(stream), high);
}

int weir_stream_set_watermarks(weir_stream *stream, size_t low, size_t high)
{
    if (low >= high)
        return -EINVAL;
    stream->low_watermark = (uint32_t)smaller(low, WATERMARK_MAX - 1);
    stream->reads_when_full = high == SIZE_MAX || stream->relayed;
    if (high == SIZE_MAX)
        high = larger(2 * (size_t)stream->low_watermark, DEFAULT_HIGH_WATERMARK);
    stream->high_watermark = (uint32_t)smaller(high, WATERMARK_MAX);
    if (stream->full) {
        /* The turn judges it afresh. */
        stream->full = false;
        stream->offer_due = true;
    }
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
    if (!stream->paused)
        return;
    stream->paused = false;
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
