/* Asking for something to run later: one of the loop's own timers, or a stream's turn.
 *
 * Streams that become ready in a callback have their turns before the next poll, so that a write
 * to another stream isn't delayed. Those that become ready during those turns wait until after it,
 * so that no amount of work keeps the other sockets from being served.
 */
#include "state.h"

void weir__loop_arm(struct event *timer, uint64_t ms)
{
    const struct timeval wait = {(time_t)(ms / 1000), (suseconds_t)(ms % 1000 * 1000)};

    if (event_add(timer, &wait) == 0)
        return;
    /* libevent had no memory for a timer. Running early is harmless, and tries again. But libevent
     * runs active events until none is left, so it must be told to poll first. */
    event_active(timer, EV_TIMEOUT, 0);
    event_base_loopcontinue(event_get_base(timer));
}

void weir__stream_schedule(weir_stream *stream)
{
    weir_loop *loop = stream->loop;

    if (list_empty(&stream->in_ready))
        list_append(&loop->ready, &stream->in_ready);
    if (!loop->ready_event_due) {
        loop->ready_event_due = true;
        event_active(&loop->ready_event, EV_TIMEOUT, 0);
    }
}
