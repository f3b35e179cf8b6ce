/* Writing a stream's output to a transport that knows nothing of bytes in files. It gets a chain of
 * its own that has only bytes in memory, so whichever calls it looks at them with, it sees them
 * all.
 */
#include <errno.h>

#include "state.h"

enum {
    PIECE_MAX = 64 * 1024,
    VECTORS = 256
};

/* Returns how many bytes at the front are in memory, as far as one write is likely to look. */
static size_t length_in_memory(const weir_chain *chain)
{
    struct iovec vectors[VECTORS];
    size_t length = 0;

    for (size_t count = weir_chain_iovecs(chain, 0, SIZE_MAX, vectors, VECTORS); count;)
        length += vectors[--count].iov_len;
    return length;
}

/* Shares the front of the output with `front`, first reading a piece if it is in a file. The piece
 * stays in the output, so what the transport leaves is the same next time. Returns 0 or an error.
 */
static int share_front(weir_chain *front, weir_chain *output, size_t room)
{
    const size_t piece = smaller(weir_chain_length(output), smaller(room, PIECE_MAX));

    if (!weir_chain_slice_at(output, 0).length && !weir_chain_pullup(output, piece))
        return -errno;
    return weir_chain_share(front, output, 0, length_in_memory(output));
}

static ssize_t write_without_files(weir_stream *stream, size_t room)
{
    weir_chain *front = NULL;

    if (!loop_lend_chain(stream->loop, &front))
        return -ENOMEM;
    ssize_t result = share_front(front, stream->output, room);
    const size_t offered = weir_chain_length(front);

    if (result == 0)
        result = stream->transport->ops->write(stream->transport, front, room);
    weir_chain_drain(stream->output, offered - weir_chain_drain(front, SIZE_MAX));
    loop_reclaim_chain(stream->loop, &front);
    return result;
}

ssize_t weir__stream_write_output(weir_stream *stream, size_t room)
{
    weir_transport *transport = stream->transport;

    if (OPTIONAL_OP(transport, takes_files) || !stream->output ||
        !weir_chain_file_length(stream->output))
        return transport->ops->write(transport, stream->output, room);
    return write_without_files(stream, room);
}
