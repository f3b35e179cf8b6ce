/* Relays. A stream is paused while the other's output is full, and never for its own: two peers
 * that both write before they read would otherwise wait for each other.
 *
 * A stream ends cleanly only after both inputs have ended, so one that still reads has a partner.
 */
#include <errno.h>
#include <stdlib.h>

#include "state.h"

struct weir_relay {
    weir_stream *streams[2]; /* NULL once ended. */
    weir_relay_fn *on_done;
    void *context;
    bool done;
};

static weir_stream *partner(const weir_relay *relay, const weir_stream *stream)
{
    return relay->streams[relay->streams[0] == stream];
}

static void on_read(weir_stream *stream, weir_chain *input, void *relay)
{
    weir_stream *to = partner(relay, stream);
    weir_chain *output = weir_stream_output(to);

    /* If the partner has failed, its on_close is on the way, and this wait ends with it. */
    if (!output || weir_chain_move(output, input, weir_chain_length(input)))
        weir_stream_wait_for_memory(stream);
    else if (!weir_stream_room(to))
        weir_stream_pause(stream);
}

static void on_drain(weir_stream *stream, void *relay)
{
    weir_stream_resume(partner(relay, stream));
}

static void on_eof(weir_stream *stream, void *relay)
{
    weir_stream_shutdown(partner(relay, stream));
}

static void reset_streams(weir_relay *relay)
{
    for (size_t i = 0; i < 2; i++) {
        if (relay->streams[i])
            weir_stream_reset(relay->streams[i], -ECANCELED);
        weir_stream_destroy(relay->streams[i]);
    }
}

static void on_close(weir_stream *stream, int error, void *context)
{
    weir_relay *relay = context;

    if (error) {
        reset_streams(relay);
    } else if (partner(relay, stream)) {
        relay->streams[relay->streams[1] == stream] = NULL;
        return;
    }
    relay->done = true;
    if (relay->on_done)
        relay->on_done(relay, error, relay->context);
    free(relay);
}

static const weir_stream_handlers handlers = {
    .size = sizeof handlers,
    .on_read = on_read,
    .on_drain = on_drain,
    .on_eof = on_eof,
    .on_close = on_close,
};

static bool can_relay(const weir_stream *stream)
{
    return stream && !stream->ended && !stream->output_ended && !stream->relayed;
}

static void take_over(weir_relay *relay, weir_stream *stream)
{
    stream->relayed = stream->reads_when_full = true;
    stream->eof_due = stream->input_ended;
    weir_stream_set_input_limit(stream, 0);
    weir_stream_set_handlers(stream, &handlers, relay);
    weir_stream_resume(stream);
}

weir_relay *weir_relay_create(weir_stream *first, weir_stream *second, weir_relay_fn *on_done,
                              void *context)
{
    if (!can_relay(first) || !can_relay(second) || first == second || first->loop != second->loop) {
        errno = EINVAL;
        return NULL;
    }
    weir_relay *relay = malloc(sizeof *relay);

    if (!relay)
        return NULL;
    *relay = (weir_relay){.streams = {first, second}, .on_done = on_done, .context = context};
    take_over(relay, first);
    take_over(relay, second);
    return relay;
}

void weir_relay_destroy(weir_relay *relay)
{
    if (!relay || relay->done)
        return;
    reset_streams(relay);
    free(relay);
}
