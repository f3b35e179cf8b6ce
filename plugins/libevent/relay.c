/* Relays. A stream is paused while the other's output is full, and never for its own: two peers
 * that both write before they read would otherwise wait for each other.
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
    weir_loop *loop;
    weir_stream *streams[2]; /* NULL once ended. */
    weir_relay_fn *on_done;
    void *context;
    int error; /* The first that either stream ended with. */
    bool done;
};

static weir_relay *relay_of(const weir_stream *stream)
{
    return CONTAINER_OF(stream->owner, weir_relay, owner);
}

/* Returns the stream that this one's input goes to, or NULL if that has ended. */
static weir_stream *partner_of(const weir_stream *stream)
{
    const weir_relay *relay = relay_of(stream);

    return relay->streams[relay->streams[0] == stream];
}

/* ---- Passing bytes on ---- */

/* Returns false if there is no memory to pass `input` on. */
static bool pass_on(weir_chain *input, weir_stream *to)
{
    weir_chain *output = weir_stream_output(to);

    return output && weir_chain_move(output, input, weir_chain_length(input)) == 0;
}

/* The partner may be waiting for memory that it no longer needs to keep. */
static void on_open(weir_stream *stream, void *unused)
{
    weir_stream *partner = partner_of(stream);

    (void)unused;
    if (partner && stream_is_waiting(partner))
        stream_touch(partner);
}

static void on_read(weir_stream *stream, weir_chain *input, void *unused)
{
    weir_stream *to = partner_of(stream);

    (void)unused;
    if (stream_is_lost(to) || !stream_is_live(to)) {
        to->dropped_output = true;
        weir_chain_drain(input, SIZE_MAX);
    } else if (!pass_on(input, to)) {
        weir_stream_wait_for_memory(stream);
    } else if (!weir_stream_room(to)) {
        weir_stream_pause(stream);
    }
}

static void on_drain(weir_stream *stream, void *unused)
{
    (void)unused;
    weir_stream_resume(partner_of(stream));
}

static void on_eof(weir_stream *stream, void *unused)
{
    (void)unused;
    weir_stream_shutdown(partner_of(stream));
}

/* ---- What the streams ask of their owner ---- */

/* The partner's peer may not read until it has finished sending, so its bytes are discarded. */
static void on_lost(weir_stream *stream)
{
    if (partner_of(stream))
        weir_stream_resume(partner_of(stream));
}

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

/* ---- Ending ---- */

static void free_relay(weir_relay *relay)
{
    if (!--relay->loop->relay_count)
        weir__splice_close_pipe(relay->loop);
    free(relay);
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
    free_relay(relay);
}

/* ---- A relay's life ---- */

static const weir_stream_handlers handlers = {
    .size = sizeof handlers,
    .on_open = on_open,
    .on_read = on_read,
    .on_drain = on_drain,
    .on_eof = on_eof,
    .on_close = on_close,
};

static bool can_relay(const weir_stream *stream)
{
    return stream && stream_takes_output(stream) && !stream->owner;
}

static void take_over(weir_relay *relay, weir_stream *stream)
{
    stream->owner = &relay->owner;
    weir__stream_report_end_again(stream);
    weir_stream_set_input_limit(stream, 0);
    weir_stream_set_handlers(stream, &handlers, stream->context);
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

    if (!relay || weir__budget_pair(first, second)) {
        free(relay);
        errno = ENOMEM;
        return NULL;
    }
    *relay = (weir_relay){.owner = {on_lost, partner_of, ms_left_to_resume},
                          .loop = first->loop,
                          .streams = {first, second},
                          .on_done = on_done,
                          .context = context};
    relay->loop->relay_count++;
    take_over(relay, first);
    take_over(relay, second);
    return relay;
}

void weir_relay_destroy(weir_relay *relay)
{
    if (!relay || relay->done)
        return;
    reset_streams(relay);
    free_relay(relay);
}
