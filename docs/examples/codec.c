/* A length-prefixed codec: each frame is a 4-byte big-endian length, then that many bytes.
 *
 *   codec encode    makes a frame of each line of standard input
 *   codec decode    makes a line of each frame
 *
 * Frames may arrive in pieces of any size. A long payload is never copied: it leaves from the
 * buffers that it was read into.
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <weir.h>

enum {
    PREFIX_WIDTH = 4,
    PAYLOAD_MAX = 1024 * 1024,
    READ_SIZE = 64 * 1024
};

/* Moves the first `length` bytes of `payload` to `wire` as one frame, or changes neither. */
static int encode_frame(weir_chain *wire, weir_chain *payload, size_t length)
{
    const size_t start = weir_chain_length(wire);
    weir_cursor cursor = {wire, start};

    if (length > PAYLOAD_MAX)
        return -EMSGSIZE;
    int error = weir_cursor_write_be(&cursor, PREFIX_WIDTH, length);

    if (!error)
        error = weir_chain_move(wire, payload, length);
    if (error)
        weir_chain_truncate(wire, start);
    return error;
}

/* Moves the payload of the first frame in `wire` to `payload`, or changes neither.
 * Returns -EAGAIN until the frame is complete. */
static int decode_frame(weir_chain *payload, weir_chain *wire)
{
    weir_cursor cursor = {wire, 0};
    uint64_t length;

    if (weir_cursor_read_be(&cursor, PREFIX_WIDTH, &length))
        return -EAGAIN;
    if (length > PAYLOAD_MAX) /* Refuse it now, not after holding gigabytes for it. */
        return -EMSGSIZE;
    if (weir_cursor_skip(&cursor, (size_t)length))
        return -EAGAIN;
    const int error = weir_chain_share(payload, wire, PREFIX_WIDTH, (size_t)length);

    if (!error)
        weir_chain_drain(wire, cursor.position);
    return error;
}

/* A step converts the first message of `in`, and returns 0 or a negative errno. */
typedef int step_fn(weir_chain *out, weir_chain *in);

static int line_to_frame(weir_chain *out, weir_chain *in)
{
    size_t length;

    if (weir_chain_find_line(in, WEIR_EOL_LF, &length) < 0)
        return weir_chain_length(in) > PAYLOAD_MAX ? -EMSGSIZE : -EAGAIN;
    const int error = encode_frame(out, in, length);

    if (!error)
        weir_chain_drain(in, 1);
    return error;
}

static int frame_to_line(weir_chain *out, weir_chain *in)
{
    const int error = decode_frame(out, in);

    return error ? error : weir_chain_append(out, "\n", 1);
}

static int convert(step_fn *step, weir_chain *out, weir_chain *in)
{
    ssize_t count;

    while ((count = weir_chain_read(in, STDIN_FILENO, READ_SIZE)) > 0) {
        int error;

        do
            error = step(out, in);
        while (!error);
        while (weir_chain_length(out)) {
            count = weir_chain_write(out, STDOUT_FILENO, SIZE_MAX);
            if (count < 0)
                return (int)count;
        }
        if (error != -EAGAIN)
            return error;
    }
    if (count < 0)
        return (int)count;
    return weir_chain_length(in) ? -EBADMSG : 0; /* The input ended inside a message. */
}

int main(int argc, char **argv)
{
    const bool encoding = argc == 2 && strcmp(argv[1], "encode") == 0;

    if (!encoding && (argc != 2 || strcmp(argv[1], "decode") != 0)) {
        fputs("usage: codec encode|decode\n", stderr);
        return 2;
    }
    weir_pool *pool = weir_pool_create(NULL);
    weir_chain *in = pool ? weir_chain_create(pool) : NULL;
    weir_chain *out = in ? weir_chain_create(pool) : NULL;
    const int error = out ? convert(encoding ? line_to_frame : frame_to_line, out, in) : -errno;

    if (error)
        fprintf(stderr, "codec: %s\n", strerror(-error));
    weir_chain_destroy(out);
    weir_chain_destroy(in);
    weir_pool_destroy(pool);
    return error ? 1 : 0;
}
