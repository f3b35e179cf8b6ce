/* The plain transport for a socket. On a stream socket it keeps no bytes of its own, and every call
 * is one system call unless it sends from a file.
 *
 * recv and send rather than readv and writev: they take flags, so the socket's own blocking mode
 * and SIGPIPE don't matter, and they skip the kernel's file layer.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>
#include <weir/transport.h>

#include "../buffer/links.h"
#include "../common/read_room.h"
#include "../common/socket_calls.h"
#include "pipe.h"
#include "sigpipe.h"

enum {
    SEND_FLAGS = MSG_DONTWAIT | MSG_NOSIGNAL,
    SEND_VECTORS = 256,
    /* A peer that reads as fast as one call writes would otherwise have the thread to itself. Less
     * would cost more: a megabyte in eight calls takes 1.4 to 1.7 times the CPU. */
    SEND_MOST = 2 * 1024 * 1024
};

struct socket_transport {
    weir_transport transport;
    bool connected; /* It was so when the transport was made. */
    bool shut_down;
    bool has_nodelay; /* This transport has turned Nagle's algorithm off. */
};

/* For SOCK_SEQPACKET and SOCK_DGRAM, where the kernel drops the part of a message that a read has
 * no room for. The last `unread` of the first `length` bytes in `message` are yet to be read. */
struct message_transport {
    struct socket_transport socket;
    weir_buf *message; /* NULL while nothing is unread. */
    size_t length;
    int error; /* Such a socket reports an error ahead of the messages that came before it. */
};

/* What one system call is to send. */
struct gathered {
    struct iovec vectors[SEND_VECTORS];
    size_t count;
    size_t length;
    uint8_t from_files[FILE_PIECE];
    size_t from_files_length;
};

/* ---- Any socket ---- */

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
                                  socket_receive(transport->fd, &nothing, 1, MSG_PEEK) > 0))
        return (int)note_loss(transport, result);
    return result == -EPIPE ? check_connected(transport->fd) : (int)result;
}

/* ENOTCONN: the peer is gone, so there is nobody to tell. A read reports how it went. */
static int socket_shutdown(weir_transport *transport)
{
    if (shutdown(transport->fd, SHUT_WR))
        return errno == ENOTCONN ? 0 : (int)note_loss(transport, -errno);
    ((struct socket_transport *)transport)->shut_down = true;
    return 0;
}

/* Returns none of TCP's states if the kernel won't say. */
static uint8_t tcp_state(int fd)
{
    const int info = socket_option(fd, IPPROTO_TCP, TCP_INFO);

    return *(const uint8_t *)&info; /* The struct begins with it. */
}

/* For a kernel that doesn't count: TCP reaches these states only once its end is acknowledged. */
static bool is_known_delivered(int fd)
{
    const uint8_t state = tcp_state(fd);

    return state == TCP_FIN_WAIT2 || state == TCP_TIME_WAIT ||
           socket_option(fd, SOL_SOCKET, SO_TYPE) == SOCK_DGRAM;
}

static size_t socket_unacknowledged(weir_transport *transport)
{
    /* TCP counts the end of the output as a byte. */
    const int end = ((struct socket_transport *)transport)->shut_down;
    int count = 0;
    const bool is_counted = ioctl(transport->fd, SIOCOUTQ, &count) == 0;

    if (is_counted && count <= end)
        return 0;
    /* A local socket counts what its peer has not read, though the peer's system has it all. */
    const int family = socket_option(transport->fd, SOL_SOCKET, SO_DOMAIN);

    if (family >= 0 && family != AF_INET && family != AF_INET6)
        return 0;
    if (is_counted)
        return (size_t)(count - end);
    return is_known_delivered(transport->fd) ? 0 : INT_MAX;
}

static void socket_destroy(weir_transport *transport)
{
    close(transport->fd);
    free(transport);
}

/* Adds up to `most` bytes of a link, reading them if they are in a file. Returns true if that was
 * all of it. If a file gave fewer than there was space for, errno says why. */
static bool gather(struct gathered *front, const struct link *link, size_t most)
{
    struct iovec vector = {link->data, smaller(link->length, most)};

    if (front->count == SEND_VECTORS)
        return false;
    if (link_is_file(link)) {
        vector.iov_base = front->from_files + front->from_files_length;
        vector.iov_len =
            weir__link_read(link, 0, vector.iov_base,
                            smaller(vector.iov_len, FILE_PIECE - front->from_files_length));
        front->from_files_length += vector.iov_len;
    }
    if (vector.iov_len)
        front->vectors[front->count++] = vector;
    front->length += vector.iov_len;
    return vector.iov_len == link->length;
}

static ssize_t send_gathered(int fd, struct gathered *front)
{
    return front->count ? send_vectors(fd, front->vectors, front->count, 0) : -errno;
}

static ssize_t finish_write(weir_transport *transport, weir_chain *from, ssize_t result)
{
    if (result > 0)
        weir_chain_drain(from, (size_t)result);
    return note_loss(transport, result);
}

/* ---- Stream sockets ---- */

static ssize_t socket_read(weir_transport *transport, weir_chain *to, size_t most)
{
    void *room;
    ssize_t result = reserve_read_room(to, most, &room);

    if (result < 0)
        return result;
    result = socket_receive(transport->fd, room, (size_t)result, 0);
    /* Can't fail: the chain is as the reservation left it. */
    (void)weir_chain_commit(to, result > 0 ? (size_t)result : 0);
    return result;
}

/* sendfile and splice take no flags for the socket, so they would wait on one that blocks. */
static bool may_block(int fd)
{
    return !(fcntl(fd, F_GETFL) & O_NONBLOCK);
}

/* A call of sendfile or splice that sends. Either may raise SIGPIPE, and hide a loss. */
struct kernel_send {
    int hangups; /* Before the call. */
    struct sigpipe_guard guard;
};

/* Returns false if the bytes must be copied instead. */
static bool begin_kernel_send(struct kernel_send *send, int fd)
{
    send->hangups = may_block(fd) ? POLLHUP : poll_hangups(fd);
    /* send reports a loss exactly, where these calls' error could be their source's. */
    if (send->hangups & POLLHUP)
        return false;
    send->guard = weir__sigpipe_block();
    return true;
}

/* Returns `result`, which is the call's for `length` bytes, or the loss that it hid. */
static ssize_t end_kernel_send(const struct kernel_send *send, int fd, ssize_t result,
                               size_t length)
{
    weir__sigpipe_restore(send->guard, result, length);
    /* A call that meets the loss half way returns its count and drops the error. A read would then
     * take input that was cut for input that ended, so give the error that the kernel had. */
    if (result >= 0 && (size_t)result < length && poll_hangups(fd) & POLLHUP)
        return send->hangups & POLLRDHUP ? -EPIPE : -ECONNRESET;
    return result;
}

/* Sends `front`, and then has the kernel send the file link that follows it. Returns how many bytes
 * went; -ENOTSUP if none did, and the file must be read; or an error. */
static ssize_t send_by_kernel(int fd, struct gathered *front, const struct link *file)
{
    struct kernel_send send;

    if (!begin_kernel_send(&send, fd))
        return -ENOTSUP;
    const ssize_t before =
        front->count ? send_vectors(fd, front->vectors, front->count, MSG_MORE) : 0;
    const size_t most = before == (ssize_t)front->length ? smaller(file->length, SEND_MOST) : 0;
    const ssize_t result =
        end_kernel_send(&send, fd, most ? weir__link_send(file, fd, most) : 0, most);

    /* The socket tells of a loss only once. A file's failure comes again in the next call. */
    if (result < 0)
        return before && !is_loss(fd, result) ? before : result;
    return before + result;
}

/* For a short range, one read and one send cost less than the calls around sendfile. Not inlined,
 * so that other writes need no stack for those bytes. */
__attribute__((noinline)) static ssize_t send_with_files(int fd, const weir_chain *from)
{
    struct gathered front;

    front.count = front.length = front.from_files_length = 0;
    for (const struct link *link = from->first; link < from->end; link++) {
        const bool is_long_file = link_is_file(link) && link->length > FILE_PIECE;
        const ssize_t result = is_long_file ? send_by_kernel(fd, &front, link) : -ENOTSUP;

        if (result != -ENOTSUP)
            return result;
        if (!gather(&front, link, SIZE_MAX))
            break;
    }
    return send_gathered(fd, &front);
}

static ssize_t send_memory(int fd, const weir_chain *from)
{
    struct iovec vectors[SEND_VECTORS];

    return send_vectors(fd, vectors, weir_chain_iovecs(from, 0, SEND_MOST, vectors, SEND_VECTORS),
                        0);
}

static ssize_t socket_write(weir_transport *transport, weir_chain *from, size_t room)
{
    struct socket_transport *socket = (struct socket_transport *)transport;

    (void)room;
    if (!from || !from->length)
        return 0;
    const ssize_t result =
        from->file_length ? send_with_files(transport->fd, from) : send_memory(transport->fd, from);

    /* Nagle's algorithm would keep the rest back until the peer's delayed acknowledgement. */
    if (result > 0 && (size_t)result < from->length && !socket->has_nodelay) {
        socket->has_nodelay = true;
        (void)setsockopt(transport->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    }
    return finish_write(transport, from, result);
}

/* Returns a count above 0; -ENOTSUP if the ordinary call should be made; or the socket's error,
 * which it gives only once. Only recv knows the end of input, since splice stops at urgent data. */
static ssize_t splice_or_decline(int from, int to, size_t most)
{
    const ssize_t result = splice(from, NULL, to, NULL, most, SPLICE_F_NONBLOCK);

    if (result > 0)
        return result;
    const bool is_declined = !result || errno == EAGAIN || errno == EINTR || errno == ENOMEM ||
                             errno == EINVAL || errno == ENOSYS || errno == EPERM;

    return is_declined ? -ENOTSUP : -errno;
}

static ssize_t socket_read_to_pipe(weir_transport *transport, int pipe, size_t most)
{
    return may_block(transport->fd) ? -ENOTSUP : splice_or_decline(transport->fd, pipe, most);
}

static ssize_t socket_write_from_pipe(weir_transport *transport, int pipe, size_t length)
{
    const int fd = transport->fd;
    struct kernel_send send;

    if (!begin_kernel_send(&send, fd))
        return -ENOTSUP;
    const ssize_t result = end_kernel_send(&send, fd, splice_or_decline(pipe, fd, length), length);

    return result == -ENOTSUP ? result : note_loss(transport, result);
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
    .read_to_pipe = socket_read_to_pipe,
    .write_from_pipe = socket_write_from_pipe,
};

/* ---- Sockets that carry messages ---- */

/* As socket_receive, but keeps an error of the connection for after the last message. */
static ssize_t receive_message(struct message_transport *messages, void *bytes, size_t most,
                               int flags)
{
    const int fd = messages->socket.transport.fd;
    const ssize_t result = socket_receive(fd, bytes, most, flags);

    if (result >= 0 || result == -EAGAIN || result == -ENOMEM || messages->error)
        return result;
    messages->error = (int)result;
    return socket_receive(fd, bytes, most, flags);
}

/* An empty message reads like the end of input. */
static bool is_at_end(int fd)
{
    int queued = 0;

    return poll_hangups(fd) & POLLRDHUP && !ioctl(fd, FIONREAD, &queued) && !queued;
}

/* Takes the next message from the kernel, whole. Returns as a read does. */
static ssize_t take_message(struct message_transport *messages, weir_pool *pool)
{
    weir_transport *transport = &messages->socket.transport;
    ssize_t result = receive_message(messages, NULL, 0, MSG_PEEK | MSG_TRUNC);

    if (result == 0 && !is_at_end(transport->fd)) {
        (void)receive_message(messages, NULL, 0, 0);
        return -EAGAIN;
    }
    if (result <= 0)
        return messages->error && result != -ENOMEM ? messages->error : result;
    weir_buf *message = weir_buf_alloc(pool, (size_t)result);

    if (!message)
        return -ENOMEM;
    result = receive_message(messages, weir_buf_data(message), (size_t)result, 0);
    if (result > 0) {
        messages->message = message;
        messages->length = transport->unread = (size_t)result;
    } else {
        weir_buf_release(message);
    }
    return result;
}

/* Appends more of the message that has been taken. Returns as a read does. */
static ssize_t hand_over(struct message_transport *messages, weir_chain *to, size_t most)
{
    size_t *unread = &messages->socket.transport.unread;
    const uint8_t *bytes = weir_buf_data(messages->message);
    const weir_slice piece = {messages->message, bytes + messages->length - *unread,
                              smaller(smaller(most, *unread), chain_allowance(to))};
    const int error = piece.length ? weir_chain_append_slice(to, piece) : -EMSGSIZE;

    if (error)
        return error;
    *unread -= piece.length;
    if (!*unread) {
        weir_buf_release(messages->message);
        messages->message = NULL;
    }
    return (ssize_t)piece.length;
}

static ssize_t message_read(weir_transport *transport, weir_chain *to, size_t most)
{
    struct message_transport *messages = (struct message_transport *)transport;
    ssize_t result = messages->message ? 0 : take_message(messages, to->pool);

    if (messages->message)
        result = hand_over(messages, to, most);
    transport->flags &= ~(unsigned)WEIR_TRANSPORT_HAS_INPUT;
    if (messages->message || messages->error)
        transport->flags |= WEIR_TRANSPORT_HAS_INPUT;
    return result;
}

/* Sends one message: all that is queued or, if the socket takes none so long, a part. */
static ssize_t message_write(weir_transport *transport, weir_chain *from, size_t room)
{
    ssize_t result = -EMSGSIZE;
    struct gathered front;

    (void)room;
    if (!from || !from->length)
        return 0;
    for (size_t most = from->length; most && result == -EMSGSIZE; most = front.length / 2) {
        const struct link *link = from->first;

        front.count = front.length = front.from_files_length = 0;
        while (link < from->end && gather(&front, link, most - front.length))
            link++;
        result = send_gathered(transport->fd, &front);
    }
    return finish_write(transport, from, result);
}

static void message_destroy(weir_transport *transport)
{
    weir_buf_release(((struct message_transport *)transport)->message);
    socket_destroy(transport);
}

static const weir_transport_ops message_ops = {
    .size = sizeof message_ops,
    .open = socket_open,
    .read = message_read,
    .write = message_write,
    .shutdown = socket_shutdown,
    .destroy = message_destroy,
    .self = &message_ops,
    .takes_files = true,
    .is_plain_socket = true,
    .unacknowledged = socket_unacknowledged,
};

/* ---- Creation ---- */

static weir_transport *create(int fd, int type, bool connected)
{
    const bool is_stream = type == SOCK_STREAM;
    struct socket_transport *socket =
        is_stream ? malloc(sizeof *socket) : calloc(1, sizeof(struct message_transport));

    if (!socket)
        return NULL;
    *socket = (struct socket_transport){{.ops = is_stream ? &socket_ops : &message_ops, .fd = fd},
                                        .connected = connected};
    return &socket->transport;
}

weir_transport *weir_socket_transport_create(int fd)
{
    const uint8_t state = tcp_state(fd); /* For most sockets, this one call tells all. */

    if (state == TCP_ESTABLISHED || state == TCP_SYN_SENT)
        return create(fd, SOCK_STREAM, state == TCP_ESTABLISHED);
    const int type = socket_option(fd, SOL_SOCKET, SO_TYPE);

    if (type < 0)
        return errno == ENOTSOCK ? weir__pipe_transport_create(fd) : NULL;
    if (socket_option(fd, SOL_SOCKET, SO_ACCEPTCONN) > 0) {
        errno = EINVAL;
        return NULL;
    }
    return create(fd, type, check_connected(fd) == 0);
}

void weir_transport_destroy(weir_transport *transport)
{
    const int saved_errno = errno;

    if (transport)
        transport->ops->destroy(transport);
    errno = saved_errno;
}
