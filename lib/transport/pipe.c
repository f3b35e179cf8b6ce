/* The plain transport for a pipe or a terminal.
 *
 * Neither can be half-closed: only closing the descriptor ends the other side's input. So where
 * there is nothing to read, a shutdown ends our own input too, which finishes the stream and has it
 * close the descriptor.
 *
 * Their reads and writes take no flags, so they need O_NONBLOCK. That belongs to the open file,
 * which other processes share: they don't expect it, and may clear it. So the transport opens a
 * pipe afresh. Where it can't, it checks the flag before each call, and undoes it at the end. The
 * same goes for a terminal, since opening that again would drop the program's locks on it.
 */
#include "pipe.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../common/read_room.h"
#include "sigpipe.h"

struct pipe_transport {
    weir_transport transport;
    bool write_only;
    bool is_terminal;
    bool shut_down;
    bool shares_file;
    bool made_nonblocking; /* The file that it shares. */
};

static void keep_nonblocking(struct pipe_transport *pipe)
{
    const int flags = pipe->shares_file ? fcntl(pipe->transport.fd, F_GETFL) : O_NONBLOCK;

    if (!(flags & O_NONBLOCK))
        pipe->made_nonblocking |= !fcntl(pipe->transport.fd, F_SETFL, flags | O_NONBLOCK);
}

static bool other_side_has_left(int fd)
{
    /* With no events asked for, poll reports only a hang-up or an error. */
    return poll(&(struct pollfd){.fd = fd}, 1, 0) > 0;
}

/* The input of a descriptor that only writes has no bytes, and ends when its reader leaves. */
static ssize_t read_nothing(struct pipe_transport *pipe)
{
    pipe->transport.flags &= ~(unsigned)WEIR_TRANSPORT_HAS_INPUT;
    return pipe->shut_down || other_side_has_left(pipe->transport.fd) ? 0 : -EAGAIN;
}

static ssize_t pipe_read(weir_transport *transport, weir_chain *to, size_t most)
{
    struct pipe_transport *pipe = (struct pipe_transport *)transport;
    void *room;

    if (pipe->write_only)
        return read_nothing(pipe);
    ssize_t result = reserve_read_room(to, most, &room);

    if (result < 0)
        return result;
    most = (size_t)result;
    keep_nonblocking(pipe);
    do
        result = read(transport->fd, room, most);
    while (result < 0 && errno == EINTR);
    /* EIO is how Linux tells a pseudo-terminal's master that the other side has closed. */
    if (result < 0)
        result = errno == EIO && pipe->is_terminal ? 0 : -errno;
    (void)weir_chain_commit(to, result > 0 ? (size_t)result : 0);
    return result;
}

static ssize_t pipe_write(weir_transport *transport, weir_chain *from, size_t room)
{
    struct pipe_transport *pipe = (struct pipe_transport *)transport;

    (void)room;
    if (!from || !weir_chain_length(from))
        return 0;
    keep_nonblocking(pipe);

    const size_t length = weir_chain_length(from);
    const struct sigpipe_guard guard = weir__sigpipe_block();
    const ssize_t result = weir_chain_write(from, transport->fd, length);

    weir__sigpipe_restore(guard, result, length);
    /* A terminal that has hung up gives EIO or, at a master, EAGAIN for ever. What the other side
     * wrote before it left can still be read. */
    if (pipe->is_terminal && (result == -EAGAIN || result == -EIO) &&
        other_side_has_left(transport->fd)) {
        transport->flags |= WEIR_TRANSPORT_STILL_READS;
        return -EPIPE;
    }
    return result;
}

static int pipe_shutdown(weir_transport *transport)
{
    struct pipe_transport *pipe = (struct pipe_transport *)transport;

    pipe->shut_down = true;
    if (pipe->write_only)
        transport->flags |= WEIR_TRANSPORT_HAS_INPUT;
    return 0;
}

static void pipe_destroy(weir_transport *transport)
{
    if (((struct pipe_transport *)transport)->made_nonblocking)
        (void)fcntl(transport->fd, F_SETFL, fcntl(transport->fd, F_GETFL) & ~O_NONBLOCK);
    close(transport->fd);
    free(transport);
}

static const weir_transport_ops pipe_ops = {
    .size = sizeof pipe_ops,
    .read = pipe_read,
    .write = pipe_write,
    .shutdown = pipe_shutdown,
    .destroy = pipe_destroy,
    .self = &pipe_ops,
    .takes_files = true,
};

/* Puts a new, non-blocking open file behind `fd`. Returns false, and changes nothing, if it can't.
 */
static bool open_afresh(int fd, int flags)
{
    char path[32];

    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);

    const int fresh = open(path, (flags & O_ACCMODE) | O_NONBLOCK | O_CLOEXEC);

    if (fresh < 0)
        return false;
    /* A named pipe reports no hang-up of a writer that left before it was opened. */
    const bool replaced = !other_side_has_left(fd) && !fcntl(fresh, F_SETFL, flags | O_NONBLOCK) &&
                          dup3(fresh, fd, fcntl(fd, F_GETFD) & FD_CLOEXEC ? O_CLOEXEC : 0) == fd;

    close(fresh);
    return replaced;
}

weir_transport *weir__pipe_transport_create(int fd)
{
    const int flags = fcntl(fd, F_GETFL);
    struct stat status;

    if (flags < 0 || fstat(fd, &status))
        return NULL;
    const bool is_terminal = S_ISCHR(status.st_mode) && isatty(fd);

    if (flags & O_PATH || !(is_terminal || S_ISFIFO(status.st_mode))) {
        errno = ENOTSOCK;
        return NULL;
    }
    struct pipe_transport *pipe = malloc(sizeof *pipe);

    if (!pipe)
        return NULL;
    *pipe = (struct pipe_transport){
        .transport = {.ops = &pipe_ops, .fd = fd},
        .write_only = (flags & (O_WRONLY | O_RDWR)) == O_WRONLY,
        .is_terminal = is_terminal,
        .shares_file = is_terminal || !open_afresh(fd, flags),
    };
    keep_nonblocking(pipe);
    return &pipe->transport;
}
