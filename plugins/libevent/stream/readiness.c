/* How a stream hears of its socket: by a libevent event, or by a look when its alarm rings.
 *
 * A change to what epoll watches costs more than a read, so a stream makes one only when it must:
 *
 *   - A request often comes with its connection, so a new socket is read before it is watched.
 *   - Most pauses end before more bytes come, so reading stays watched until that is a nuisance.
 *   - One that is still unwatched when it only awaits the peer's close looks a little later first.
 *     So a connection of one request never enters epoll.
 *   - One whose input waits in a lane is read with no event. It stays watched for the first poll,
 *     and after that is left out, or each poll would report the whole queue.
 *
 * A stream that isn't reading can't watch for input in the usual way, since bytes that it leaves in
 * the socket would wake it without end. Yet libevent reports a reset only as input. Most such
 * spells are short, so the stream watches nothing at first. If one lasts, it watches
 * edge-triggered, or goes on looking where libevent's backend can't do that.
 */
#include <errno.h>
#include <poll.h>

#include "kernel.h"
#include "lifecycle.h"

enum {
    UNWATCHED_MS = 50,
    LOOK_AGAIN_MS = 1000,
    /* Time for a peer nearby to read its reply and close. */
    PEER_CLOSE_MS = 4,
    WATCH_FOR_RESET = EV_READ | EV_ET
};

static void on_socket(evutil_socket_t fd, short events, void *stream)
{
    (void)fd;
    weir__stream_turn(stream, events);
}

int weir__stream_watch(weir_stream *stream, uint8_t events)
{
    if (stream->watched)
        event_del(&stream->event);
    stream->watched = 0;
    if (!events)
        return 0;
    event_assign(&stream->event, stream->loop->base, stream->transport->fd,
                 (short)(events | EV_PERSIST), on_socket, stream);
    errno = 0;
    if (event_add(&stream->event, NULL))
        return errno ? -errno : -ENOMEM;
    stream->watched = events;
    return 0;
}

/* `event` is first assigned when the socket first enters epoll. */
static bool awaits_close_unwatched(const weir_stream *stream)
{
    return stream->state.intent == INTENT_CLOSE && stream_is_shut(stream) &&
           !event_initialized(&stream->event);
}

/* ---- At the start of a turn ---- */

static void take_error(weir_stream *stream, int events)
{
    /* Once we have shut down, the error's number no longer tells whether the peer's bytes were
     * complete. A read does, as long as the error is left for it. */
    if (stream_is_shut(stream) && stream->state.input == INPUT_OPEN && !stream_is_closing(stream)) {
        if (events & POLLHUP)
            weir__stream_lose(stream, -ECONNRESET, LINK_LOST);
        return;
    }
    const int error = weir__kernel_take_error(stream->transport->fd);

    if (error)
        weir__stream_lose(stream, error, LINK_LOST_ERROR_TAKEN);
}

/* Asks the kernel how the socket stands now, and notes what an event would have announced. */
static void look(weir_stream *stream)
{
    const int fd = stream->transport->fd;
    uint32_t unused;

    if (awaits_close_unwatched(stream) && weir__stream_settle_if_over(stream))
        return;
    const int events = weir__kernel_poll(fd);

    stream->readable |= (events & (POLLIN | POLLHUP | POLLERR)) != 0;
    /* A socket is writable only once much of its buffer is free. For TCP the kernel can say whether
     * the peer is reading all the same. For others, the way to find out is to try a write. */
    if (stream->obstacle == OBSTACLE_SOCKET &&
        (events & POLLOUT || !weir__kernel_ms_since_peer_progress(fd, &unused)))
        stream->obstacle = OBSTACLE_NONE;
    /* The next step of opening, if there is one, finds the error for itself. */
    if (events & POLLERR && !stream_is_lost(stream) &&
        (stream_is_open(stream) || stream_is_shut(stream)))
        take_error(stream, events);
}

void weir__stream_take_events(weir_stream *stream, short events, bool timeout_is_due)
{
    stream->readable |= (events & EV_READ) != 0;
    /* Input that a write needs may have come by way of a read, so that case is always tried. */
    const bool may_have_input = stream->readable || stream_is_open(stream);

    if (stream->obstacle == OBSTACLE_SOCKET &&
        (events & EV_WRITE ||
         (stream->transport->flags & WEIR_TRANSPORT_NEEDS_INPUT && may_have_input)))
        stream->obstacle = OBSTACLE_NONE;

    /* Only a look tells a stream that isn't reading of a reset. And if a slow callback held the
     * loop up, the peer may have moved since libevent last polled. */
    const bool has_edge = events && stream->watched & EV_ET;
    const bool rang_unwatched = events & EV_TIMEOUT && !stream->watched;

    if (has_edge || rang_unwatched || timeout_is_due)
        look(stream);
}

/* ---- At the end of a turn ---- */

static void watch_only_for_reset(weir_stream *stream, bool alarm_rang)
{
    /* These have no reset to learn of, or will find it as soon as their wait is over. */
    if (stream_is_lost(stream) || !stream_is_open(stream) || stream->in_lane) {
        (void)weir__stream_watch(stream, 0);
        return;
    }
    if (stream->watched == WATCH_FOR_RESET)
        return;
    const bool by_edge = alarm_rang && event_base_get_features(stream->loop->base) & EV_FEATURE_ET;

    (void)weir__stream_watch(stream, by_edge ? WATCH_FOR_RESET : 0);
    if (!stream->watched)
        weir__stream_ring_in(stream, alarm_rang ? LOOK_AGAIN_MS : UNWATCHED_MS);
}

void weir__stream_update_watch(weir_stream *stream, bool reading, bool alarm_rang, bool is_fresh)
{
    uint8_t wanted = reading && !stream_has_long_read(stream) ? EV_READ : 0;

    if (stream->obstacle == OBSTACLE_SOCKET && !stream_is_shut(stream))
        wanted |= stream->transport->flags & WEIR_TRANSPORT_NEEDS_INPUT ? EV_READ : EV_WRITE;
    const bool reading_is_harmless =
        (!stream->readable || is_fresh) && stream->state.input == INPUT_OPEN;

    if ((wanted && stream->watched == wanted) ||
        (reading_is_harmless && stream->watched == (wanted | EV_READ)))
        return;
    if (!wanted) {
        watch_only_for_reset(stream, alarm_rang);
    } else if (awaits_close_unwatched(stream) && !alarm_rang) {
        weir__stream_ring_in(stream, PEER_CLOSE_MS);
    } else {
        const int error = weir__stream_watch(stream, wanted);

        if (error == -ENOMEM || error == -ENOSPC)
            weir__memory_retry_later(stream);
        else if (error)
            weir__stream_end(stream, error);
    }
}
