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

enum {
    /* The kernel counts this in pages, and a packet may use little of its last one. */
    PIPE_BYTES = 1024 * 1024
};

static bool open_pipe(struct splice_pipe *pipe)
{
    if (pipe->is_open)
        return true;
    pipe->is_open = pipe2(pipe->fds, O_NONBLOCK | O_CLOEXEC) == 0;
    if (pipe->is_open)
        (void)fcntl(pipe->fds[1], F_SETPIPE_SZ, PIPE_BYTES); /* A smaller one works too. */
    return pipe->is_open;
}

void weir__splice_close_pipe(weir_loop *loop)
{
    if (!loop->pipe.is_open)
        return;
    close(loop->pipe.fds[0]);
    close(loop->pipe.fds[1]);
    loop->pipe.is_open = false;
}

/* True if bytes that are sent now pass none that came before, and would be sent now anyway. */
static bool is_way_clear(const weir_stream *from, const weir_stream *to)
{
    return OPTIONAL_OP(from->transport, read_to_pipe) && !length_of(from->input) &&
           stream_wants_input(from) && OPTIONAL_OP(to->transport, write_from_pipe) &&
           stream_takes_output(to) && stream_is_open(to) && !stream_is_lost(to) &&
           !stream_queued(to);
}

/* Returns how many of the pipe's `length` bytes are gone. */
static size_t send_from_pipe(weir_stream *to, int pipe, size_t length)
{
    const ssize_t result = to->transport->ops->write_from_pipe(to->transport, pipe, length);

    if (result > 0) {
        stream_count_written(to, (size_t)result);
        return (size_t)result;
    }
    if (result != -ENOTSUP) {
        to->dropped_output = true;
        (void)weir__stream_check_sent(to, result);
        stream_touch(to);
    }
    return 0;
}

ssize_t weir__stream_splice(weir_stream *from, weir_stream *to, size_t most)
{
    struct splice_pipe *pipe = &from->loop->pipe;
    void *room;

    if (!is_way_clear(from, to) || !open_pipe(pipe))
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
    return result;
}
