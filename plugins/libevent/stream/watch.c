/* How a stream hears of its socket: by a libevent event, or by a look when its alarm rings.
 *
 * A stream that isn't reading can't watch for input in the usual way, since bytes that it leaves in
 * the socket would wake it without end. Yet libevent reports a reset only as input. Most such
 * spells are short, so the stream watches nothing at first. If one lasts, it watches
 * edge-triggered, or goes on looking where libevent's backend can't do that.
 */
#include <errno.h>
#include <poll.h>

#include "kernel.h"
#include "state.h"

enum {
    UNWATCHED_MS = 50,
    LOOK_AGAIN_MS = 1000,
    /* Time for a peer nearby to read its reply and close. */
    FIRST_READ_MS = 4,
    WATCH_FOR_RESET = EV_READ | EV_ET
};

int weir__stream_watch(weir_stream *stream, uint8_t events)
{
    if (stream->watched)
        event_del(&stream->event);
    stream->watched = 0;
    if (!events)
        return 0;
    event_assign(&stream->event, stream->loop->base, stream->transport->fd,
                 (short)(events | EV_PERSIST), stream->loop->on_socket, stream);
    errno = 0;
    if (event_add(&stream->event, NULL))
        return errno ? -errno : -ENOMEM;
    stream->watched = events;
    return 0;
}

static void watch_only_for_reset(weir_stream *stream, bool alarm_rang)
{
    /* These have no reset to learn of, or will find it as soon as their wait is over. */
    if (stream->failed || stream->opening) {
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

void weir__stream_update_watch(weir_stream *stream, bool reading, bool alarm_rang)
{
    uint8_t wanted = reading ? EV_READ : 0;

    if (stream->obstacle == OBSTACLE_SOCKET)
        wanted |= stream->transport->flags & WEIR_TRANSPORT_NEEDS_INPUT ? EV_READ : EV_WRITE;
    /* Most pauses end before more bytes come, so reading is watched until that is a nuisance. */
    const bool harmless = !stream->readable && !stream->input_ended;

    if ((wanted && stream->watched == wanted) ||
        (harmless && stream->watched == (wanted | EV_READ)))
        return;
    if (!wanted) {
        watch_only_for_reset(stream, alarm_rang);
    } else if (stream->is_new && stream->closing && stream->shut_down) {
        /* It has answered one request and waits for the peer's close. One read, a little later,
         * usually finds that, and the socket need never enter epoll. */
        stream->read_later = true;
        weir__stream_ring_in(stream, FIRST_READ_MS);
    } else {
        const int error = weir__stream_watch(stream, wanted);

        if (error == -ENOMEM || error == -ENOSPC)
            weir__stream_wait(stream, WAIT_REFUSED);
        else if (error)
            weir__stream_end(stream, error);
    }
}

static void take_error(weir_stream *stream, int events)
{
    /* Once we have shut down, the error's number no longer tells whether the peer's bytes were
     * complete. A read does, as long as the error is left for it. */
    if (stream->shut_down && !stream->input_ended && !stream->closing) {
        if (events & POLLHUP)
            weir__stream_fail(stream, -ECONNRESET, false);
        return;
    }
    const int error = weir__kernel_take_error(stream->transport->fd);

    if (error)
        weir__stream_fail(stream, error, true);
}

void weir__stream_look(weir_stream *stream)
{
    const int fd = stream->transport->fd;
    const int events = weir__kernel_poll(fd);
    uint32_t unused;

    stream->readable |= (events & (POLLIN | POLLHUP | POLLERR)) != 0;
    /* A socket is writable only once much of its buffer is free. For TCP the kernel can say whether
     * the peer is reading all the same. For others, the way to find out is to try a write. */
    if (stream->obstacle == OBSTACLE_SOCKET &&
        (events & POLLOUT || !weir__kernel_taken_ago(fd, &unused)))
        stream->obstacle = OBSTACLE_NONE;
    if (events & POLLERR && !stream->opening && !stream->failed)
        take_error(stream, events);
}
