/* A read that goes straight on to another stream, through a pipe and with no copy.
 *
 * The pipe is empty again before the read returns: what the other socket doesn't take is moved to
 * the reader's input, into room that was reserved first, and goes on from there as any input does.
 * So quotas, the cap and every rule of endings see all the bytes that a stream holds, and one pipe
 * serves a whole loop.
 */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "../../../lib/common/read_room.h"
#include "state.h"

void weir__splice_close_pipe(weir_loop *loop)
{
    if (!loop->pipe.opened_by)
        return;
    close(loop->pipe.fds[0]);
    close(loop->pipe.fds[1]);
    loop->pipe.opened_by = 0;
}

/* A forked child opens its own, or it could take its parent's bytes. */
static bool open_pipe(weir_loop *loop)
{
    const pid_t self = getpid();

    if (loop->pipe.opened_by == self)
        return true;
    weir__splice_close_pipe(loop);
    if (pipe2(loop->pipe.fds, O_NONBLOCK | O_CLOEXEC))
        return false;
    (void)fcntl(loop->pipe.fds[1], F_SETPIPE_SZ, PIPE_BYTES); /* A smaller one works too. */
    loop->pipe.opened_by = self;
    return true;
}

/* Returns how many of the pipe's `length` bytes are gone. */
static size_t send_from_pipe(weir_stream *to, int pipe, size_t length)
{
    weir__queues_before_write(to, length);

    const ssize_t result = to->transport->ops->write_from_pipe(to->transport, pipe, length);

    if (result > 0) {
        stream_count_written(to, (size_t)result);
        return (size_t)result;
    }
    /* Any refusal that loses nothing leaves the bytes to an ordinary write. */
    if (result && result != -ENOTSUP && result != -EAGAIN && result != -ENOMEM) {
        to->dropped_output = true;
        (void)weir__stream_check_sent(to, result);
        stream_touch(to);
    }
    return 0;
}

ssize_t weir__stream_splice(weir_stream *from, weir_stream *to, size_t most)
{
    const struct splice_pipe *pipe = &from->loop->pipe;
    void *room;

    if (!open_pipe(from->loop))
        return -ENOTSUP;
    ssize_t result = reserve_read_room(from->input, most, &room);

    if (result < 0)
        return result;
    result = from->transport->ops->read_to_pipe(from->transport, pipe->fds[1], (size_t)result);

    const size_t length = result > 0 ? (size_t)result : 0;
    const size_t left = length ? length - send_from_pipe(to, pipe->fds[0], length) : 0;
    /* A pipe gives all that it has at once. It has less only if a write that failed took some. */
    const ssize_t kept = left ? read(pipe->fds[0], room, left) : 0;

    (void)weir_chain_commit(from->input, kept > 0 ? (size_t)kept : 0);
    from->ties->forward.left -= length - length_of(from->input);
    return result;
}
