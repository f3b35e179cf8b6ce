/* Relays. A stream is paused while the other's output is full, and never for its own: two peers
 * that both write before they read would otherwise wait for each other.
 *
 * When one connection breaks, the other stream still sends all that came from it. Then it closes if
 * those bytes were complete, and resets if they were cut. Either way it reads no more, so a stream
 * that still reads has a partner.
 */
#include <errno.h>
#include <stdlib.h>

#include "state.h"

/* Returns false if there is no memory to pass `input` on. */
static bool pass_on(weir_chain *input, weir_stream *to)
{
    weir_chain *output = weir_stream_output(to);

    return output && weir_chain_move(output, input, weir_chain_length(input)) == 0;
}

static void on_read(weir_stream *stream, weir_chain *input, void *relay)
{
    weir_stream *to = stream_partner(stream);

    (void)relay;
    if (to->failed || to->ended) {
        to->dropped_output = true;
        weir_chain_drain(input, SIZE_MAX);
    } else if (!pass_on(input, to)) {
        weir_stream_wait_for_memory(stream);
    } else if (!weir_stream_room(to)) {
        weir_stream_pause(stream);
    }
}

static void on_drain(weir_stream *stream, void *relay)
{
    (void)relay;
    weir_stream_resume(stream_partner(stream));
}

static void on_eof(weir_stream *stream, void *relay)
{
    (void)relay;
    weir_stream_shutdown(stream_partner(stream));
}

static void reset_streams(weir_relay *relay)
{
    for (size_t i = 0; i < 2; i++) {
        if (relay->streams[i])
            weir_stream_reset(relay->streams[i], -ECANCELED);
        weir_stream_destroy(relay->streams[i]);
    }
}

/* Has `survivor` finish sending what came from a stream whose connection broke. */
static void wind_up(weir_stream *survivor, weir_stream *broken)
{
    const bool passed_all = !length_of(broken->input) || pass_on(broken->input, survivor);

    if (passed_all && broken->input_ended)
        weir_stream_close(survivor, GRACE_MS);
    else
        weir__stream_abort(survivor);
}

static void on_close(weir_stream *stream, int error, void *context)
{
    weir_relay *relay = context;
    weir_stream *partner = stream_partner(stream);

    if (!relay->error)
        relay->error = error;
    /* A stream that only gave up waiting for an acknowledgement has cut nothing. The kernel has all
     * its output and may yet deliver it, which a reset would prevent. */
    const bool has_cut = error && !(error == -ETIMEDOUT && stream->awaits_delivery &&
                                    !stream->broken && !stream->aborting);

    if (partner && (!has_cut || stream->broken)) {
        relay->streams[relay->streams[1] == stream] = NULL;
        if (has_cut) {
            /* Its peer may still be there, as after a damaged TLS record. */
            weir_stream_reset(stream, error);
            wind_up(partner, stream);
        }
        return;
    }
    if (has_cut)
        reset_streams(relay);
    relay->done = true;
    if (relay->on_done)
        relay->on_done(relay, relay->error, relay->context);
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
