/* The plain transport for a socket. It keeps no bytes of its own, and every call is one system call
 * unless it sends from a file.
 *
 * recv and send rather than readv and writev: they take flags, so the socket's own blocking mode
 * and SIGPIPE don't matter, and they skip the kernel's file layer.
 */
#include <errno.h>
#include <fcntl.h>
#include <linux/sockios.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>
#include <weir/transport.h>

#include "../buffer/links.h"
#include "../common/read_room.h"
#include "pipe.h"
#include "sigpipe.h"

enum {
    SEND_FLAGS = MSG_DONTWAIT | MSG_NOSIGNAL,
    SEND_VECTORS = 256,
    /* A peer that reads as fast as sendfile writes would otherwise have the thread to itself. */
    SENDFILE_MAX = 2 * 1024 * 1024
};

struct socket_transport {
    weir_transport transport;
    bool connected; /* It was so when the transport was made. */
    bool shut_down;
};

static ssize_t send_vectors(int fd, struct iovec *vectors, size_t count, int flags)
{
    /* The count is a size_t in glibc and an int in musl: a short suits both, and IOV_MAX. */
    const struct msghdr message = {.msg_iov = vectors, .msg_iovlen = (unsigned short)count};
    ssize_t result;

    do
        result = count == 1 ? send(fd, vectors->iov_base, vectors->iov_len, SEND_FLAGS | flags)
                            : sendmsg(fd, &message, SEND_FLAGS | flags);
    while (result < 0 && errno == EINTR);
    return result < 0 ? -errno : result;
}

static int check_connected(int fd)
{
    struct sockaddr_storage peer;
    socklen_t length = sizeof peer;

    return getpeername(fd, (struct sockaddr *)&peer, &length) ? -errno : 0;
}

/* Returns POLLRDHUP if no more input will come, and with it POLLHUP if the connection is over. */
static int poll_hangups(int fd)
{
    struct pollfd one = {.fd = fd, .events = POLLRDHUP};

    /* A signal interrupts even a poll that doesn't wait, but only if there is nothing to report. */
    return poll(&one, 1, 0) == 1 ? one.revents : 0;
}

/* True if a call failed because the connection is lost and not, say, because a file can't be read.
 * The number alone doesn't tell: when TCP gives up, it reports whatever ICMP last told it. */
static bool is_loss(int fd, ssize_t result)
{
    if (result >= 0 || result == -EAGAIN || result == -ENOMEM)
        return false;
    return result == -EPIPE || result == -ECONNRESET || poll_hangups(fd) & POLLHUP;
}

/* Returns `result`. After a loss it marks the transport: Linux still hands over the bytes that had
 * arrived. */
static ssize_t note_loss(weir_transport *transport, ssize_t result)
{
    if (is_loss(transport->fd, result))
        transport->flags |= WEIR_TRANSPORT_STILL_READS;
    return result;
}

/* Sending no bytes tells connected from connecting from failed, in one call. */
static int socket_open(weir_transport *transport)
{
    char nothing = 0;

    if (((struct socket_transport *)transport)->connected)
        return 0;
    const ssize_t result = send_vectors(transport->fd, &(struct iovec){&nothing, 0}, 1, 0);

    /* A peer that has gone already may have left bytes to read. */
    if (result == -ECONNRESET || (is_loss(transport->fd, result) &&
                                  recv(transport->fd, &nothing, 1, MSG_PEEK | MSG_DONTWAIT) > 0))
        return (int)note_loss(transport, result);
    return result == -EPIPE ? check_connected(transport->fd) : (int)result;
}

static ssize_t socket_read(weir_transport *transport, weir_chain *to, size_t most)
{
    void *room;
    ssize_t result = reserve_read_room(to, most, &room);

    if (result < 0)
        return result;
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

/* Sends `count` vectors of `length` bytes, and then has the kernel send the file link that follows
 * them. Returns how many bytes went; -ENOTSUP if none did, and the file must be read; or an error.
 */
static ssize_t send_by_kernel(int fd, struct iovec *vectors, size_t count, size_t length,
                              const struct link *file)
{
    /* sendfile takes no flags, so it would wait on a socket that blocks. */
    if (!(fcntl(fd, F_GETFL) & O_NONBLOCK))
        return -ENOTSUP;
    const int hangups = poll_hangups(fd);

    /* send reports a loss exactly, where sendfile's error could be the file's. */
    if (hangups & POLLHUP)
        return -ENOTSUP;
    const ssize_t before = count ? send_vectors(fd, vectors, count, MSG_MORE) : 0;

    if (before != (ssize_t)length)
        return before;
    const size_t most = smaller(file->length, SENDFILE_MAX);
    const struct sigpipe_guard guard = weir__sigpipe_block();
    const ssize_t result = weir__link_send(file, fd, most);

    weir__sigpipe_restore(guard, result, most);
    /* The socket tells of a loss only once. A file's failure comes again in the next call. */
    if (result < 0)
        return before && !is_loss(fd, result) ? before : result;
    /* A sendfile that meets the loss half way returns its count and drops the error. A read would
     * then take input that was cut for input that ended, so give the error that the kernel had. */
    if ((size_t)result < most && poll_hangups(fd) & POLLHUP)
        return hangups & POLLRDHUP ? -EPIPE : -ECONNRESET;
    return before + result;
}

/* Sends the bytes in memory at the front of the chain and, if a file link is next, some of that.
 * Not inlined, so that other writes need no stack for the piece. */
__attribute__((noinline)) static ssize_t send_with_file(int fd, const weir_chain *from)
{
    struct iovec vectors[SEND_VECTORS + 1];
    size_t count = weir_chain_iovecs(from, 0, SIZE_MAX, vectors, SEND_VECTORS);
    const struct link *file = from->first + count;
    uint8_t piece[FILE_PIECE];

    if (!link_is_file(file))
        return send_vectors(fd, vectors, count, 0);
    /* For a short range, one read and one send cost less than the calls around sendfile. */
    if (file->length > sizeof piece) {
        const ssize_t result =
            send_by_kernel(fd, vectors, count, chain_offset_of(from, file), file);

        if (result != -ENOTSUP)
            return result;
    }
    const size_t length = weir__link_read(file, 0, piece, smaller(file->length, sizeof piece));

    if (length)
        vectors[count++] = (struct iovec){piece, length};
    return count ? send_vectors(fd, vectors, count, 0) : -errno;
}

static ssize_t send_memory(int fd, const weir_chain *from)
{
    struct iovec vectors[SEND_VECTORS];

    return send_vectors(fd, vectors, weir_chain_iovecs(from, 0, SIZE_MAX, vectors, SEND_VECTORS),
                        0);
}

static ssize_t socket_write(weir_transport *transport, weir_chain *from, size_t room)
{
    if (!from || !from->length)
        return 0;
    const ssize_t result =
        from->file_length ? send_with_file(transport->fd, from) : send_memory(transport->fd, from);

    (void)room;
    if (result > 0)
        weir_chain_drain(from, (size_t)result);
    return note_loss(transport, result);
}

/* ENOTCONN: the peer is gone, so there is nobody to tell. A read reports how it went. */
static int socket_shutdown(weir_transport *transport)
{
    if (shutdown(transport->fd, SHUT_WR))
        return errno == ENOTCONN ? 0 : (int)note_loss(transport, -errno);
    ((struct socket_transport *)transport)->shut_down = true;
    return 0;
}

static size_t socket_unacknowledged(weir_transport *transport)
{
    /* TCP counts the end of the output as a byte. */
    const int end = ((struct socket_transport *)transport)->shut_down;
    int count = 0, family = 0;
    socklen_t length = sizeof family;

    if (ioctl(transport->fd, SIOCOUTQ, &count) || count <= end)
        return 0;
    /* A local socket counts what its peer has not read, though the peer's system has it all. */
    if (getsockopt(transport->fd, SOL_SOCKET, SO_DOMAIN, &family, &length) ||
        (family != AF_INET && family != AF_INET6))
        return 0;
    return (size_t)(count - end);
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
    .self = &socket_ops,
    .takes_files = true,
    .is_plain_socket = true,
    .unacknowledged = socket_unacknowledged,
};

static bool is_listening(int fd)
{
    int listens = 0;
    socklen_t length = sizeof listens;

    return !getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listens, &length) && listens;
}

weir_transport *weir_socket_transport_create(int fd)
{
    const int error = check_connected(fd);

    if (error == -ENOTSOCK)
        return weir__pipe_transport_create(fd);
    if (error == -EBADF || (error && is_listening(fd))) {
        errno = error == -EBADF ? EBADF : EINVAL;
        return NULL;
    }
    struct socket_transport *plain = malloc(sizeof *plain);

    if (!plain)
        return NULL;
    *plain = (struct socket_transport){{.ops = &socket_ops, .fd = fd}, .connected = !error};
    return &plain->transport;
}

void weir_transport_destroy(weir_transport *transport)
{
    const int saved_errno = errno;

    if (transport)
        transport->ops->destroy(transport);
    errno = saved_errno;
}
