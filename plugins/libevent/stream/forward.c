/* Forwarding: passing a stream's input to another's output, in place of on_read.
 *
 * One rule bounds it: a full destination holds back its source. So neither stream is held back by
 * its own full output meanwhile, or two peers that both write before they read would wait for each
 * other. The hold is apart from the program's pause and holds, and ends in the destination's turn.
 *
 * A destination that can take no more holds nothing back. The program hears of that at once, and
 * the rest of the count is discarded, so that on_read never takes a part of one message for the
 * start of the next.
 */
#include <errno.h>
#include <stdlib.h>

#include "state.h"

/* ---- Ties ---- */

struct ties *weir__stream_tie(weir_stream *stream)
{
    if (!stream->ties) {
        stream->ties = calloc(1, sizeof *stream->ties);
        stream->loop->tied_count += stream->ties != NULL;
    }
    return stream->ties;
}

static void wake(weir_stream *source)
{
    source->offer_due |= source->ties->forward.is_blocked;
    source->ties->forward.is_blocked = false;
    stream_touch(source);
}

void weir__forward_stop(weir_stream *from)
{
    weir_stream *to = stream_destination(from);

    if (to)
        to->ties->source = NULL;
    from->ties->forward = (struct forward){0};
}

void weir__stream_untie(weir_stream *stream)
{
    weir_stream *source = stream->ties->source;

    if (source) {
        source->ties->forward.to = NULL;
        wake(source);
    }
    weir__forward_stop(stream);
    weir__dial_destroy(stream);
    free(stream->ties);
    stream->ties = NULL;
    if (!--stream->loop->tied_count)
        weir__splice_close_pipe(stream->loop);
}

/* ---- Beginning ---- */

static bool refuses(const weir_stream *to)
{
    return !to || !stream_takes_output(to) || stream_is_lost(to);
}

static void note_fullness(struct forward *forward)
{
    forward->is_blocked =
        !refuses(forward->to) && stream_update_full(forward->to) && forward->to->fullness;
}

int weir_stream_forward(weir_stream *from, weir_stream *to, uint64_t count, weir_forward_fn *then)
{
    if (!stream_is_live(from) || stream_is_closing(from))
        return -EPIPE;
    if (!to || to == from || to->loop != from->loop)
        return -EINVAL;
    if (stream_forwards(from) || stream_source(to))
        return -EBUSY;
    if (!stream_is_live(to))
        to = NULL;
    if (!weir__stream_tie(from) || (to && !weir__stream_tie(to)))
        return -ENOMEM;
    from->ties->forward = (struct forward){.is_on = true, .to = to, .left = count, .then = then};
    if (to) {
        to->ties->source = from;
        stream_touch(to); /* Its own output no longer holds it back. */
    }
    note_fullness(&from->ties->forward);
    from->offer_due = true;
    stream_touch(from);
    return 0;
}

/* ---- In the source's turn ---- */

void weir__forward_pass(weir_stream *from)
{
    struct forward *forward = &from->ties->forward;
    const size_t length = smaller(length_of(from->input), forward->left);

    if (!length || !stream_wants_new_input(from))
        return;
    if (refuses(forward->to)) {
        if (forward->to && stream_is_lost(forward->to))
            forward->to->dropped_output = true;
        weir_chain_drain(from->input, length);
    } else {
        weir_chain *output = weir_stream_output(forward->to);

        if (!output || weir_chain_move(output, from->input, length)) {
            weir_stream_wait_for_memory(from);
            return;
        }
    }
    forward->left -= length;
    note_fullness(forward);
}

static bool is_over(const weir_stream *from)
{
    return !from->ties->forward.left && !stream_waits_for_room(from);
}

bool weir__forward_is_due(const weir_stream *from)
{
    const struct forward *forward = &from->ties->forward;

    return is_over(from) || stream_is_closing(from) || (forward->then && refuses(forward->to));
}

void weir__forward_review(weir_stream *from)
{
    if (!weir__forward_is_due(from))
        return;
    struct forward *forward = &from->ties->forward;
    weir_forward_fn *then = stream_is_closing(from) ? NULL : forward->then;
    const int error = refuses(forward->to) ? -EPIPE : 0;

    forward->then = NULL;
    if (is_over(from) || stream_is_closing(from))
        weir__forward_stop(from);
    from->offer_due = true;
    if (then)
        then(from, error, from->context);
}

/* ---- In the destination's turn ---- */

void weir__forward_wake_source(const weir_stream *to)
{
    weir_stream *source = to->ties->source;
    const struct forward *forward = &source->ties->forward;
    const bool has_room = forward->is_blocked && !to->fullness;
    const bool has_refused = (forward->is_blocked || forward->then) && refuses(to);
    /* A read for a stream that isn't open waits for more memory than any other. */
    const bool may_have_opened = source->wait == WAIT_TO_READ_AND_KEEP && stream_is_open(to);

    if (has_room || has_refused)
        wake(source);
    else if (may_have_opened)
        stream_touch(source);
}
