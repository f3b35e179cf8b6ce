/* An echo through a filter: each direction is one zlib stream, in the clear or over TLS.
 *
 *   cc deflate.c -o deflate $(pkg-config --cflags --libs weir-libevent weir-openssl zlib)
 *   WEIR_OPTIONS=hard_cap=64M ./deflate 7000 [cert.pem key.pem]
 *
 * Port 0 picks a free one. SIGTERM ends it. zlib's own state, some 300 KB a client, is from malloc.
 */
#define ZLIB_CONST
#include <zlib.h>

#include "serve_tls.h"

enum {
    PIECE = 16 * 1024,
    IDLE_MS = 60 * 1000
};

struct codec {
    z_stream inflater, deflater;
};

static struct server server;
static SSL_CTX *tls;

/* Runs zlib once, from the first slice of `from` into a piece of `to`, and returns what it said. */
static int step(z_stream *zlib, int (*run)(z_stream *, int), int flush, weir_chain *to,
                weir_chain *from, size_t most)
{
    const weir_slice slice = weir_chain_slice_at(from, 0);
    const size_t size = most < PIECE ? most : PIECE;
    void *room;

    if (weir_chain_reserve(to, size, &room) < 0)
        return Z_MEM_ERROR;
    zlib->next_in = slice.data;
    zlib->avail_in = (uInt)slice.length;
    zlib->next_out = room;
    zlib->avail_out = (uInt)size;

    const int result = run(zlib, slice.length < weir_chain_length(from) ? Z_NO_FLUSH : flush);

    weir_chain_commit(to, size - zlib->avail_out);
    weir_chain_drain(from, slice.length - zlib->avail_in);
    return result;
}

static int errno_of(int result)
{
    return result == Z_MEM_ERROR ? -ENOMEM : result >= 0 || result == Z_BUF_ERROR ? 0 : -EPROTO;
}

static int decode(weir_chain *to, weir_chain *from, size_t most, bool at_end, void *state)
{
    const int result =
        step(&((struct codec *)state)->inflater, inflate, Z_NO_FLUSH, to, from, most);
    const bool is_cut = at_end && result == Z_BUF_ERROR;

    return is_cut || result == Z_NEED_DICT ? -EPROTO : errno_of(result);
}

static int encode(weir_chain *to, weir_chain *from, size_t most, bool at_end, void *state)
{
    /* With less room than this, zlib may repeat the mark of a flush without end. */
    const size_t least = 64;

    return errno_of(step(&((struct codec *)state)->deflater, deflate,
                         at_end ? Z_FINISH : Z_SYNC_FLUSH, to, from, most > least ? most : least));
}

static void destroy(void *state)
{
    struct codec *codec = state;

    if (!codec)
        return;
    inflateEnd(&codec->inflater);
    deflateEnd(&codec->deflater);
    free(codec);
}

static void welcome(weir_stream *stream, const struct sockaddr_in *peer)
{
    static const weir_filter filter = {sizeof filter, decode, encode, destroy};
    struct codec *codec = calloc(1, sizeof *codec);

    (void)peer;
    weir_stream_set_timeout(stream, WEIR_TIMEOUT_IDLE, IDLE_MS);
    if (tls)
        start_tls(stream, server.pool, tls);
    if (!codec || inflateInit(&codec->inflater) || deflateInit(&codec->deflater, Z_BEST_SPEED) ||
        weir_stream_add_filter(stream, &filter, codec)) {
        destroy(codec);
        weir_stream_reset(stream, -ENOMEM);
    }
}

static void on_read(weir_stream *stream, weir_chain *input, void *unused)
{
    weir_chain *output = weir_stream_output(stream);

    (void)unused;
    if (!output || weir_chain_move(output, input, weir_chain_length(input)))
        weir_stream_wait_for_memory(stream);
}

int main(int argc, char **argv)
{
    static const weir_stream_handlers handlers = {.size = sizeof handlers, .on_read = on_read};

    if (argc != 2 && argc != 4) {
        fprintf(stderr, "usage: deflate PORT [CERT KEY]\n");
        return EXIT_FAILURE;
    }
    tls = argc == 4 ? load_tls(argv[2], argv[3]) : NULL;
    server.welcome = welcome;
    server_open(&server, "deflate", argv[1], &handlers);
    event_base_dispatch(server.base);

    server_close(&server);
    SSL_CTX_free(tls);
    return EXIT_SUCCESS;
}
