/* Accepting connections. Unless it is paused, a listener either watches its socket or rests on a
 * timer: a socket that can't be accepted from stays readable, and watching it would spin.
 */
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#include "../../../lib/common/socket_calls.h"
#include "../stream/loop.h"

enum {
    ACCEPTS_A_TURN = 32,
    REST_MS = 50,
    /* Far more than a queue holds, so that only a flood which outruns on_accept is cut off. */
    ACCEPTS_TO_FINISH = 1 << 17
};

struct weir_listener {
    struct event socket_event;
    struct event rest_event;
    weir_loop *loop;
    weir_accept_fn *on_accept;
    void *context;
    int fd;
    bool paused;
    bool destroyed;
    unsigned accepting; /* Calls under way. The last frees the listener if it was `destroyed`. */
    /* Connections inherit TCP_NODELAY, except those that were queued before it was set. */
    bool queue_lacks_nodelay;
};

static int set_nodelay(int fd)
{
    const int on = 1;

    return setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
}

static void rest(weir_listener *listener)
{
    event_del(&listener->socket_event);
    weir__loop_arm(&listener->rest_event, REST_MS);
}

static void watch(weir_listener *listener)
{
    if (event_add(&listener->socket_event, NULL))
        rest(listener);
}

static void on_rested(evutil_socket_t fd, short events, void *listener)
{
    (void)fd, (void)events;
    watch(listener);
}

/* Returns 0 if there may be more to accept, and otherwise a negative errno. */
static int accept_one(weir_listener *listener)
{
    struct sockaddr_storage storage;
    struct sockaddr *peer = (struct sockaddr *)&storage;
    socklen_t length = sizeof storage;
    const int fd = accept4(listener->fd, peer, &length, SOCK_NONBLOCK | SOCK_CLOEXEC);

    if (fd >= 0) {
        if (listener->queue_lacks_nodelay)
            (void)set_nodelay(fd);
        listener->on_accept(listener, fd, peer, length, listener->context);
        return 0;
    }
    const int error = errno;

    if (error == EINTR || error == ECONNABORTED)
        return 0;
    if (error == EMFILE || error == ENFILE || error == ENOMEM || error == ENOBUFS)
        counter_add(&listener->loop->accept_failures, 1);
    if (error == EAGAIN)
        listener->queue_lacks_nodelay = false;
    else
        rest(listener);
    return -error;
}

static void free_if_destroyed(weir_listener *listener)
{
    if (listener->destroyed && !listener->accepting)
        free(listener);
}

static void on_socket(evutil_socket_t fd, short events, void *context)
{
    weir_listener *listener = context;
    unsigned left = ACCEPTS_A_TURN;

    (void)fd, (void)events;
    listener->accepting++;
    while (left && !listener->paused && !accept_one(listener))
        left--;
    listener->accepting--;
    free_if_destroyed(listener);
}

/* Returns 0 or a negative errno. */
static int check_listening(int fd)
{
    const int listening = socket_option(fd, SOL_SOCKET, SO_ACCEPTCONN);

    if (listening < 0)
        return -errno;
    return listening ? 0 : -EINVAL;
}

weir_listener *weir_listener_create(weir_loop *loop, int fd, weir_accept_fn *on_accept,
                                    void *context)
{
    const int error = loop && on_accept ? check_listening(fd) : -EINVAL;

    if (error) {
        errno = -error;
        return NULL;
    }
    weir_listener *listener = malloc(sizeof *listener);

    if (!listener)
        return NULL;
    *listener = (weir_listener){.loop = loop, .on_accept = on_accept, .context = context, .fd = fd};
    /* Can't fail on a descriptor that is known to be a socket. */
    (void)fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
    listener->queue_lacks_nodelay = set_nodelay(fd) == 0;
    event_assign(&listener->socket_event, loop->base, fd, EV_READ | EV_PERSIST, on_socket,
                 listener);
    event_assign(&listener->rest_event, loop->base, -1, 0, on_rested, listener);
    watch(listener);
    return listener;
}

void weir_listener_destroy(weir_listener *listener)
{
    if (!listener)
        return;
    weir_listener_pause(listener);
    close(listener->fd);
    listener->destroyed = true;
    free_if_destroyed(listener);
}

int weir_listener_finish(weir_listener *listener)
{
    int error = 0;

    if (!listener)
        return 0;
    listener->accepting++;
    for (unsigned left = ACCEPTS_TO_FINISH; left && !error && !listener->destroyed; left--)
        error = accept_one(listener);
    listener->accepting--;
    if (listener->destroyed)
        free_if_destroyed(listener);
    else
        weir_listener_destroy(listener);
    return error == -EAGAIN ? 0 : error;
}

void weir_listener_pause(weir_listener *listener)
{
    listener->paused = true;
    event_del(&listener->socket_event);
    event_del(&listener->rest_event);
}

void weir_listener_resume(weir_listener *listener)
{
    if (!listener->paused)
        return;
    listener->paused = false;
    watch(listener);
}
