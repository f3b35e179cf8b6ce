/* Opening a stream: connecting, a transport's handshake, and changing to another transport.
 *
 * A step of a handshake costs as much as hundreds of requests. So a loop takes only a few between
 * two polls, and the other streams that want one queue up, first come first served. Handshakes that
 * have begun hold memory until they are done, so they don't queue behind new ones.
 */
#include <errno.h>

#include "state.h"

/* Returns true if the stream may take a step of its handshake now. Otherwise it is queued. */
static bool take_handshake_step(weir_stream *stream)
{
    weir_loop *loop = stream->loop;
    struct handshake_queue *queue =
        stream->transport->unread ? &loop->begun_handshakes : &loop->new_handshakes;

    if (queue->steps == HANDSHAKE_STEPS_A_POLL) {
        stream->queued_to_open = true;
        list_append(&queue->streams, &stream->in_waiting);
        return false;
    }
    if (!queue->steps++)
        weir__loop_arm(&loop->handshake_event, 0);
    return true;
}

/* Returns true once the transport is open. */
static bool advance(weir_stream *stream)
{
    weir_transport *transport = stream->transport;
    const bool shakes_hands = transport->ops->open && !OPTIONAL_OP(transport, is_plain_socket);

    if (stream->obstacle || stream_is_waiting(stream) ||
        !weir__stream_admit(stream, shakes_hands ? WAIT_TO_SHAKE_HANDS : WAIT_TO_START) ||
        (shakes_hands && !take_handshake_step(stream)))
        return false;
    if (!transport->ops->open)
        return true;
    if (stream->readable)
        stream_note_progress(stream, WEIR_TIMEOUT_READ);

    const size_t unsent = transport->unsent;
    const int result = transport->ops->open(transport);

    /* After an upgrade, it first sends the output that it took over. */
    if (transport->unsent < unsent) {
        stream_note_progress(stream, WEIR_TIMEOUT_WRITE);
        stream->written_at = stream_now(stream);
    }
    /* A handshake has taken what was readable. A socket that was reset before we looked at it had
     * been connected, and has input like any other. */
    stream->readable &= !shakes_hands && !result;
    return weir__stream_went_through(stream, result) || stream->failed;
}

void weir__stream_open(weir_stream *stream)
{
    if (!advance(stream))
        return;
    stream->opening = false;
    stream->holding_since = stream_now(stream); /* What its handshake held is gone. */
    if (stream->handlers->on_open && !stream->closing)
        stream->handlers->on_open(stream, stream->context);
}

int weir_stream_upgrade(weir_stream *stream, weir_transport *transport)
{
    if (stream->ended || stream->failed || stream->output_ended)
        return -EPIPE;
    if (!transport || !transport->ops || !OPTIONAL_OP(transport, take_over) ||
        !OPTIONAL_OP(stream->transport, is_plain_socket))
        return -EINVAL;
    const size_t queued = length_of(stream->output);
    const int error =
        transport->ops->take_over(transport, stream->transport, stream->input, stream->output);

    if (error)
        return error;
    counter_add(&stream->loop->written_bytes, (int64_t)queued);
    stream->wrote |= queued > 0;
    stream->transport = transport;
    stream->opening = true;
    stream->obstacle = OBSTACLE_NONE;
    /* If the socket's input has ended, the handshake finds that out for itself. */
    stream->input_ended = stream->eof_due = stream->full = stream->is_new = false;
    stream_touch(stream);
    return 0;
}
