/* The plain transport. It keeps no bytes of its own, and every call is one system call.
 *
 * recv and send rather than readv and writev: they take flags, so the socket's own blocking mode
 * and SIGPIPE don't matter, and they skip the kernel's file layer.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>
#include <weir/transport.h>

enum {
    SEND_FLAGS = MSG_DONTWAIT | MSG_NOSIGNAL,
    SEND_VECTORS = 256
};

static ssize_t send_vectors(int fd, struct iovec *vectors, size_t count)
{
    const struct msghdr message = {.msg_iov = vectors, .msg_iovlen = count};
    ssize_t result;

    do
        result = count == 1 ? send(fd, vectors->iov_base, vectors->iov_len, SEND_FLAGS)
                            : sendmsg(fd, &message, SEND_FLAGS);
    while (result < 0 && errno == EINTR);
    return result < 0 ? -errno : result;
}

/* Sending no bytes tells connected from connecting from failed, in one call. */
static int socket_open(weir_transport *transport)
{
    struct sockaddr_storage peer;
    socklen_t length = sizeof peer;
    const ssize_t result = send_vectors(transport->fd, &(struct iovec){&peer, 0}, 1);

    if (result != -EPIPE)
        return (int)result;
    /* A local peer that has closed already may have left bytes to read. */
    return getpeername(transport->fd, (struct sockaddr *)&peer, &length) ? -errno : 0;
}

static ssize_t socket_read(weir_transport *transport, weir_chain *to, size_t most)
{
    void *room;
    ssize_t result = weir_chain_reserve(to, most, &room);

    if (result == -ENOMEM || result == -EMSGSIZE)
        result = weir_chain_reserve(to, 1, &room);
    if (result < 0)
        return result;
    if ((size_t)result < most)
        most = (size_t)result;
    do
        result = recv(transport->fd, room, most, MSG_DONTWAIT);
    while (result < 0 && errno == EINTR);
    if (result < 0)
        result = -errno;
    /* Can't fail: the chain is as the reservation left it. */
    (void)weir_chain_commit(to, result > 0 ? (size_t)result : 0);
    return result;
}

static ssize_t socket_write(weir_transport *transport, weir_chain *from, size_t room)
{
    struct iovec vectors[SEND_VECTORS];
    const size_t count = from ? weir_chain_iovecs(from, 0, SIZE_MAX, vectors, SEND_VECTORS) : 0;
    const ssize_t result = count ? send_vectors(transport->fd, vectors, count) : 0;

    (void)room;
    if (result > 0)
        weir_chain_drain(from, (size_t)result);
    return result;
}

/* ENOTCONN: the peer is gone, so there is nobody to tell. A read reports how it went. */
static int socket_shutdown(weir_transport *transport)
{
    return shutdown(transport->fd, SHUT_WR) == 0 || errno == ENOTCONN ? 0 : -errno;
}

static void socket_destroy(weir_transport *transport)
{
    close(transport->fd);
    free(transport);
}

static const weir_transport_ops socket_ops = {
    .size = sizeof socket_ops,
    .open = socket_open,
    .read = socket_read,
    .write = socket_write,
    .shutdown = socket_shutdown,
    .destroy = socket_destroy,
};

weir_transport *weir_socket_transport_create(int fd)
{
    if (fd < 0) {
        errno = EBADF;
        return NULL;
    }
    weir_transport *transport = malloc(sizeof *transport);

    if (transport)
        *transport = (weir_transport){.ops = &socket_ops, .fd = fd};
    return transport;
}

void weir_transport_destroy(weir_transport *transport)
{
    const int saved_errno = errno;

    if (transport)
        transport->ops->destroy(transport);
    errno = saved_errno;
}
