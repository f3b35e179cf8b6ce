/* Moving a stream to another loop: the first and last of the steps that mailbox.h describes. */
#include <errno.h>

#include "mailbox.h"

static void arrive(weir_mailbox *mailbox)
{
    weir_stream *stream = mailbox->stream;

    stream->loop = mailbox->inbox->loop;
    stream->ended = false;
    stream->offer_due = true;

    const int error = weir__stream_enrol(stream);

    if (error) {
        weir__stream_end(stream, error);
        return;
    }
    stream->loop->now = clock_ms();
    weir__stream_run_timeouts(stream, stream->running);
    if (mailbox->on_arrival)
        mailbox->on_arrival(stream, stream->context);
}

/* Makes the stream a user of the inbox that `to` has now. Returns 0 or a negative errno. */
static int join_inbox_of(weir_mailbox *to, const weir_stream *stream, struct inbox **inbox)
{
    int error = 0;

    pthread_mutex_lock(&to->lock);
    *inbox = to->inbox;
    if ((*inbox)->pool != stream->loop->pool)
        error = -EINVAL;
    else if (!weir__inbox_join(*inbox))
        error = -EPIPE;
    pthread_mutex_unlock(&to->lock);
    return error;
}

int weir_stream_move(weir_stream *stream, weir_mailbox *to, weir_stream_fn *on_arrival)
{
    struct inbox *destination;
    int error = stream->relayed ? -EINVAL : join_inbox_of(to, stream, &destination);

    if (error)
        return error;
    error = weir__stream_provide_mailbox(stream);
    if (error) {
        weir__inbox_leave(destination);
        return error;
    }
    stream->mailbox->destination = destination;
    stream->mailbox->arrive = arrive;
    stream->mailbox->on_arrival = on_arrival;
    /* It tries again on the other loop, and waits there if it must. */
    if (stream_is_waiting(stream) && !stream->queued_to_open)
        weir__stream_wake(stream);
    weir__stream_withdraw(stream);
    stream->ended = true;
    stream_touch(stream);
    return 0;
}
