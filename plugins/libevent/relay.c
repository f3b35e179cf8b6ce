/* Relays: two streams that forward to each other without end, and the rules for how they end.
 *
 * When one connection breaks, the other stream still sends all that came from it. Then it closes if
 * those bytes were complete, and resets if they were cut. Either way it reads no more, so a stream
 * that still reads has a partner.
 */
#include <errno.h>
#include <stdlib.h>

#include "stream/lifecycle.h"

enum {
    /* A slow reader's progress shows only in steps, which can be over a second apart. */
    PATIENCE_MS = 2000
};

struct weir_relay {
    struct stream_owner owner;
    weir_stream *streams[2]; /* NULL once ended. */
    weir_totals totals[2];   /* Of those that have. */
    weir_relay_fn *on_done;
    void *context;
    int error; /* The first that either stream ended with. */
    bool done;
};

static weir_relay *relay_of(const weir_stream *stream)
{
    return CONTAINER_OF(stream_owner(stream), weir_relay, owner);
}

/* Returns the stream that this one's input goes to, or NULL if that has ended. */
static weir_stream *partner_of(const weir_stream *stream)
{
    const weir_relay *relay = relay_of(stream);

    return relay->streams[relay->streams[0] == stream];
}

static void on_eof(weir_stream *stream, void *unused)
{
    (void)unused;
    weir_stream_shutdown(partner_of(stream));
}

/* ---- Ending ---- */

/* How long a stream's peer may take nothing, once a reset is all that will follow. */
static uint32_t patience_with(const weir_stream *stream)
{
    const uint32_t ms = stream->timeout_ms[WEIR_TIMEOUT_WRITE];

    return ms ? ms : PATIENCE_MS;
}

static uint32_t ms_left_to_resume(const weir_stream *stream)
{
    const weir_stream *partner = partner_of(stream);

    if (!partner)
        return 0;
    /* After EPIPE the input wasn't cut, and is passed on however slowly. */
    if (stream->link_error == -EPIPE)
        return FOR_GOOD;
    const uint32_t patience = patience_with(partner);

    return patience - (uint32_t)smaller(weir__stream_ms_since_peer_progress(partner), patience);
}

static weir_stream *let_go(weir_relay *relay, size_t which)
{
    weir_stream *stream = relay->streams[which];

    relay->totals[which] = weir_stream_totals(stream);
    relay->streams[which] = NULL;
    return stream;
}

static void reset_streams(weir_relay *relay)
{
    for (size_t i = 0; i < 2; i++) {
        if (!relay->streams[i])
            continue;
        weir_stream *stream = let_go(relay, i);

        weir_stream_reset(stream, -ECANCELED);
        weir_stream_destroy(stream);
    }
}

/* Has `survivor` finish sending what came from a stream whose connection broke. */
static void wind_up(weir_stream *survivor, weir_stream *broken)
{
    const size_t left = length_of(broken->input);
    weir_chain *output = left ? weir_stream_output(survivor) : NULL;
    const bool passed_all = !left || (output && !weir_chain_move(output, broken->input, left));

    if (passed_all && broken->state.input != INPUT_OPEN)
        weir_stream_close(survivor, GRACE_MS);
    else
        weir__stream_abort(survivor, patience_with(survivor));
}

/* Such a stream has cut nothing. The kernel has all its output and may yet deliver it, which a
 * reset would prevent. */
static bool only_gave_up_on_ack(const weir_stream *stream)
{
    return stream->error == -ETIMEDOUT && stream->state.life == LIFE_ENDED &&
           stream->state.output == OUTPUT_AWAITING_ACK && stream->state.intent != INTENT_ABORT;
}

static void on_close(weir_stream *stream, int error, void *unused)
{
    weir_relay *relay = relay_of(stream);
    weir_stream *partner = partner_of(stream);
    const bool has_cut = error && !only_gave_up_on_ack(stream);

    (void)unused;
    if (!relay->error)
        relay->error = error;
    if (partner && (!has_cut || stream->state.life == LIFE_BROKEN)) {
        let_go(relay, relay->streams[1] == stream);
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

/* ---- A relay's life ---- */

static bool can_relay(const weir_stream *stream)
{
    return stream && stream_takes_output(stream) && !stream_owner(stream) &&
           !stream_is_linked(stream);
}

/* Both streams have ties, so this can't fail. */
static void take_over(weir_relay *relay, weir_stream *stream, weir_stream *partner)
{
    static const weir_stream_handlers handlers = {
        .size = sizeof handlers, .on_eof = on_eof, .on_close = on_close};

    stream->ties->owner = &relay->owner;
    stream->paused = false;
    stream->holds = 0;
    weir__stream_report_end_again(stream);
    weir_stream_set_input_limit(stream, 0);
    weir_stream_set_handlers(stream, &handlers, stream->context);
    (void)weir_stream_forward(stream, partner, UINT64_MAX, NULL);
}

weir_relay *weir_relay_create(weir_stream *first, weir_stream *second, weir_relay_fn *on_done,
                              void *context)
{
    if (!can_relay(first) || !can_relay(second) || first == second || first->loop != second->loop) {
        errno = EINVAL;
        return NULL;
    }
    weir_relay *relay = malloc(sizeof *relay);

    if (!relay || !weir__stream_tie(first) || !weir__stream_tie(second) ||
        weir__budget_pair(first, second)) {
        free(relay);
        errno = ENOMEM;
        return NULL;
    }
    *relay = (weir_relay){.owner = {ms_left_to_resume},
                          .streams = {first, second},
                          .on_done = on_done,
                          .context = context};
    take_over(relay, first, second);
    take_over(relay, second, first);
    return relay;
}

void weir_relay_destroy(weir_relay *relay)
{
    if (!relay || relay->done)
        return;
    reset_streams(relay);
    free(relay);
}

weir_totals weir_relay_totals(const weir_relay *relay, bool of_second)
{
    const weir_stream *stream = relay->streams[of_second];

    return stream ? weir_stream_totals(stream) : relay->totals[of_second];
}
