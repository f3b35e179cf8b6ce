/* The transport that a program's filter makes of another: a stage for each direction.
 *
 * Between calls it shows the inner transport's flags and counts with its own added, so that the
 * stream never waits for a socket when it is the filter that has work:
 *   unsent > 0 while the encoder may have more to add, or has added what isn't sent
 *   HAS_INPUT is set while the decoder may have more to add, or has added what isn't read
 */
#include <errno.h>
#include <stdlib.h>
#include <weir/filter.h>

#include "lifecycle.h"

enum {
    LEFT_MOST = 1024 * 1024
};

struct stage {
    weir_transform_fn *transform;
    weir_chain *from, *to;
    bool is_busy; /* It hasn't come to rest since it was last given something. */
    bool at_end;
    int error; /* That it has failed with, for good. */
};

struct filter {
    weir_transport transport;
    weir_transport *inner;
    const weir_filter *table;
    void *state;
    struct stage decoder, encoder;
    size_t as_is; /* Output that was queued before the filter came, and is yet to be taken. */
};

/* ---- A stage ---- */

static int pass_unchanged(weir_chain *to, weir_chain *from, size_t most, bool at_end, void *state)
{
    (void)at_end, (void)state;
    return weir_chain_move(to, from, smaller(most, weir_chain_length(from)));
}

static bool stage_init(struct stage *stage, weir_pool *pool, weir_transform_fn *transform)
{
    stage->transform = transform ? transform : pass_unchanged;
    stage->from = weir_chain_create(pool);
    stage->to = weir_chain_create(pool);
    return stage->from && stage->to;
}

static void stage_clear(const struct stage *stage)
{
    weir_chain_destroy(stage->from);
    weir_chain_destroy(stage->to);
}

static void come_to_rest(struct stage *stage)
{
    const size_t left = weir_chain_length(stage->from);

    stage->is_busy = false;
    if (left && stage->at_end)
        stage->error = -EPROTO;
    else if (left > LEFT_MOST)
        stage->error = -EMSGSIZE;
    weir_chain_compact(stage->from);
}

/* Transforms until `to` has `most` bytes, or nothing moves. Returns 0 or a negative errno. */
static int run(struct stage *stage, size_t most, void *state)
{
    while (stage->is_busy && !stage->error && weir_chain_length(stage->to) < most) {
        const size_t given = weir_chain_length(stage->from), made = weir_chain_length(stage->to);
        const int result =
            stage->transform(stage->to, stage->from, most - made, stage->at_end, state);

        if (result == -ENOMEM)
            return result;
        /* The stream would take -EAGAIN for the socket's. */
        if (result < 0 && result != -EAGAIN)
            stage->error = result;
        else if (weir_chain_length(stage->from) == given && weir_chain_length(stage->to) == made)
            come_to_rest(stage);
    }
    return stage->error;
}

static void mark_end(struct stage *stage)
{
    stage->is_busy |= !stage->at_end;
    stage->at_end = true;
}

/* ---- What the stream sees ---- */

static size_t own_unsent(const struct filter *filter)
{
    const struct stage *encoder = &filter->encoder;

    return weir_chain_length(encoder->to) +
           (encoder->is_busy ? larger(weir_chain_length(encoder->from), 1) : 0);
}

/* Brings the transport's public members up to date, and returns `result`. */
static ssize_t finish(struct filter *filter, ssize_t result)
{
    const struct stage *decoder = &filter->decoder;
    const size_t decoded = weir_chain_length(decoder->to);
    /* An end or a failure that follows bytes is for the next read to report. */
    const bool has_input = decoded || decoder->is_busy || decoder->at_end || decoder->error;

    filter->transport.flags = filter->inner->flags | (has_input ? WEIR_TRANSPORT_HAS_INPUT : 0);
    filter->transport.unsent = filter->inner->unsent + own_unsent(filter);
    filter->transport.unread = filter->inner->unread + weir_chain_length(decoder->from) + decoded;
    return result;
}

static int filter_open(weir_transport *transport)
{
    struct filter *filter = (struct filter *)transport;

    return (int)finish(filter,
                       filter->inner->ops->open ? filter->inner->ops->open(filter->inner) : 0);
}

/* Reads once from the inner transport, if the decoder needs that. Returns 0 or a negative errno. */
static ssize_t decode(struct filter *filter, size_t most)
{
    struct stage *decoder = &filter->decoder;
    const int error = run(decoder, most, filter->state);

    if (error || weir_chain_length(decoder->to) || decoder->at_end)
        return error;
    const ssize_t result = filter->inner->ops->read(filter->inner, decoder->from, most);

    if (result < 0)
        return result;
    decoder->is_busy = true;
    decoder->at_end = !result;
    return run(decoder, most, filter->state);
}

static ssize_t filter_read(weir_transport *transport, weir_chain *to, size_t most)
{
    struct filter *filter = (struct filter *)transport;
    const ssize_t error = decode(filter, most);
    const size_t length = smaller(weir_chain_length(filter->decoder.to), most);

    if (!length)
        return finish(filter, error ? error : filter->decoder.at_end ? 0 : -EAGAIN);
    const int refusal = weir_chain_move(to, filter->decoder.to, length);

    return finish(filter, refusal ? refusal : (ssize_t)length);
}

/* Takes about `room` from `from`, and encodes. Adds what it took to `*taken`. */
static int encode(struct filter *filter, weir_chain *from, size_t room, size_t *taken)
{
    struct stage *encoder = &filter->encoder;
    int error = run(encoder, room, filter->state);

    if (error || encoder->is_busy || weir_chain_length(encoder->to) >= room || !length_of(from))
        return error;
    const size_t length =
        smaller(length_of(from), filter->as_is ? smaller(filter->as_is, room) : room);

    error = weir_chain_move(filter->as_is ? encoder->to : encoder->from, from, length);
    if (error)
        return error;
    *taken += length;
    if (filter->as_is)
        filter->as_is -= length;
    else
        encoder->is_busy = true;
    return run(encoder, room, filter->state);
}

static ssize_t filter_write(weir_transport *transport, weir_chain *from, size_t room)
{
    struct filter *filter = (struct filter *)transport;
    weir_chain *encoded = filter->encoder.to;
    size_t taken = 0;
    ssize_t result = encode(filter, from, larger(room, 1), &taken);

    if (!filter->encoder.error && (weir_chain_length(encoded) || filter->inner->unsent))
        result = filter->inner->ops->write(filter->inner, encoded, room);
    if (result >= 0 || (taken && (result == -EAGAIN || result == -ENOMEM)))
        result = (ssize_t)taken;
    return finish(filter, result);
}

static int filter_shutdown(weir_transport *transport)
{
    struct filter *filter = (struct filter *)transport;
    ssize_t result = 0;

    mark_end(&filter->encoder);
    while (result >= 0 && own_unsent(filter))
        result = filter_write(transport, NULL, LEAST_QUOTA);
    return (int)finish(filter, result < 0 ? result : filter->inner->ops->shutdown(filter->inner));
}

static size_t filter_unacknowledged(weir_transport *transport)
{
    const struct filter *filter = (struct filter *)transport;
    weir_transport *inner = filter->inner;

    /* A stream may close with no shutdown, and so with no end for the encoder. */
    return own_unsent(filter) + weir_chain_length(filter->encoder.from) +
           (OPTIONAL_OP(inner, unacknowledged) ? inner->ops->unacknowledged(inner) : inner->unsent);
}

static weir_transport *filter_inner(const weir_transport *transport)
{
    return ((const struct filter *)transport)->inner;
}

static void free_filter(struct filter *filter)
{
    stage_clear(&filter->decoder);
    stage_clear(&filter->encoder);
    free(filter);
}

static void filter_destroy(weir_transport *transport)
{
    struct filter *filter = (struct filter *)transport;

    if (filter->table->destroy)
        filter->table->destroy(filter->state);
    weir_transport_destroy(filter->inner);
    free_filter(filter);
}

static const weir_transport_ops filter_ops = {
    .size = sizeof filter_ops,
    .open = filter_open,
    .read = filter_read,
    .write = filter_write,
    .shutdown = filter_shutdown,
    .destroy = filter_destroy,
    .self = &filter_ops,
    .unacknowledged = filter_unacknowledged,
    .inner = filter_inner,
};

const weir_transport *weir__under_filters(const weir_transport *transport)
{
    while (transport->ops == &filter_ops)
        transport = filter_inner(transport);
    return transport;
}

/* ---- Adding one ---- */

int weir_stream_add_filter(weir_stream *stream, const weir_filter *table, void *state)
{
    if (!stream_takes_output(stream))
        return -EPIPE;
    if (!table || !SIZED_HAS(table, destroy) || !SIZED_IS_UNDERSTOOD(table))
        return -EINVAL;
    const size_t left = length_of(stream->input);
    weir_pool *pool = stream->loop->pool;
    struct filter *filter = malloc(sizeof *filter);

    if (!filter)
        return -ENOMEM;
    *filter = (struct filter){.transport = {.ops = &filter_ops, .fd = stream->transport->fd},
                              .inner = stream->transport,
                              .table = table,
                              .state = state,
                              .decoder.is_busy = left > 0,
                              .as_is = length_of(stream->output)};
    if (!stage_init(&filter->decoder, pool, table->decode) ||
        !stage_init(&filter->encoder, pool, table->encode) ||
        (left && weir_chain_move(filter->decoder.from, stream->input, left))) {
        free_filter(filter);
        return -ENOMEM;
    }
    if (stream->state.input != INPUT_OPEN)
        mark_end(&filter->decoder);
    finish(filter, 0);
    stream->transport = &filter->transport;
    stream->read -= left;
    weir__stream_read_again(stream);
    stream_touch(stream);
    return 0;
}
