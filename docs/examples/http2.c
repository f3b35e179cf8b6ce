/* HTTP/2 in the clear, on nghttp2. GET /large is 64 MiB, of which no byte is copied: every reply
 * shares one buffer. GET / is a greeting.
 *
 *   cc http2.c -o http2 $(pkg-config --cflags --libs weir-libevent libnghttp2)
 *   WEIR_OPTIONS=hard_cap=64M ./http2 8000
 *   curl --http2-prior-knowledge http://127.0.0.1:8000/
 *
 * Port 0 picks a free one. SIGTERM ends it.
 */
#include <nghttp2/nghttp2.h>
#include <sys/queue.h>

#include "serve.h"

enum {
    FRAME_HEAD = 9,
    BLOCK = 16 * 1024, /* The largest frame that every client takes. */
    LARGE = 64 * 1024 * 1024,
    REQUESTS_MAX = 100,
    IDLE_MS = 60 * 1000,
    LINGER_MS = 2000
};

struct request {
    LIST_ENTRY(request) link;
    const char *status;
    const weir_chain *block; /* The body is this, again and again. */
    size_t sent, length;
    bool is_get;
};

struct connection {
    weir_stream *stream;
    nghttp2_session *session;
    LIST_HEAD(, request) requests; /* nghttp2 says nothing of those that are open at the end. */
    bool lacks_memory;
};

static struct server server;
static nghttp2_session_callbacks *callbacks;
static weir_chain *greeting, *alphabet;

/* ---- Requests ---- */

static int on_begin(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    struct connection *connection = context;

    if (frame->headers.cat != NGHTTP2_HCAT_REQUEST)
        return 0;
    struct request *request = malloc(sizeof *request);

    if (!request)
        return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    *request = (struct request){.status = "404"};
    LIST_INSERT_HEAD(&connection->requests, request, link);
    return nghttp2_session_set_stream_user_data(session, frame->hd.stream_id, request);
}

static bool is(const uint8_t *bytes, size_t length, const char *text)
{
    return length == strlen(text) && !memcmp(bytes, text, length);
}

static int on_field(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                    size_t name_length, const uint8_t *value, size_t length, uint8_t flags,
                    void *unused)
{
    struct request *request = nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);
    const bool is_path = is(name, name_length, ":path");

    (void)flags, (void)unused;
    if (request && is(name, name_length, ":method"))
        request->is_get = is(value, length, "GET");
    if (request && is_path && (is(value, length, "/") || is(value, length, "/large"))) {
        request->status = "200";
        request->block = length == 1 ? greeting : alphabet;
        request->length = length == 1 ? weir_chain_length(greeting) : LARGE;
    }
    return 0;
}

static ssize_t measure_frame(nghttp2_session *session, int32_t id, uint8_t *unused, size_t most,
                             uint32_t *flags, nghttp2_data_source *source, void *context)
{
    const struct request *request = source->ptr;
    const size_t block = weir_chain_length(request->block), left = request->length - request->sent;
    const size_t in_block = block - request->sent % block;
    const size_t length = in_block < most ? in_block : most;

    (void)session, (void)id, (void)unused, (void)context;
    *flags = NGHTTP2_DATA_FLAG_NO_COPY | (length == left ? NGHTTP2_DATA_FLAG_EOF : 0);
    return (ssize_t)length;
}

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *unused)
{
    struct request *request = nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);

    (void)unused;
    if (!request || frame->hd.type > NGHTTP2_HEADERS ||
        !(frame->hd.flags & NGHTTP2_FLAG_END_STREAM))
        return 0;
    const char *status = request->is_get ? request->status : "405";
    const nghttp2_nv field = {(uint8_t *)":status", (uint8_t *)status, 7, 3, NGHTTP2_NV_FLAG_NONE};
    const nghttp2_data_provider body = {{.ptr = request}, measure_frame};

    return nghttp2_submit_response(session, frame->hd.stream_id, &field, 1,
                                   request->is_get && request->block ? &body : NULL);
}

static int on_request_end(nghttp2_session *session, int32_t id, uint32_t error, void *unused)
{
    struct request *request = nghttp2_session_get_stream_user_data(session, id);

    (void)error, (void)unused;
    if (request)
        LIST_REMOVE(request, link);
    free(request);
    return 0;
}

/* ---- Sending. Frames stay in nghttp2 until there is room, so a PING passes a download. ---- */

/* Queues all of `bytes` and then the request's next `length`, or nothing. */
static int queue(struct connection *connection, const uint8_t *bytes, size_t count,
                 struct request *request, size_t length)
{
    if (!weir_stream_room(connection->stream))
        return NGHTTP2_ERR_WOULDBLOCK;
    weir_chain *output = weir_stream_output(connection->stream);
    const size_t before = output ? weir_chain_length(output) : 0;

    connection->lacks_memory =
        !output || weir_chain_append(output, bytes, count) ||
        (request && weir_chain_share(output, request->block,
                                     request->sent % weir_chain_length(request->block), length));
    if (output && connection->lacks_memory)
        weir_chain_truncate(output, before);
    else if (output && request)
        request->sent += length;
    return connection->lacks_memory ? NGHTTP2_ERR_WOULDBLOCK : 0;
}

static ssize_t send_frame(nghttp2_session *session, const uint8_t *bytes, size_t count, int flags,
                          void *connection)
{
    const int error = queue(connection, bytes, count, NULL, 0);

    (void)session, (void)flags;
    return error ? error : (ssize_t)count;
}

static int send_data(nghttp2_session *session, nghttp2_frame *frame, const uint8_t *head,
                     size_t length, nghttp2_data_source *source, void *connection)
{
    (void)session, (void)frame;
    return queue(connection, head, FRAME_HEAD, source->ptr, length);
}

/* ---- Handlers ---- */

static void on_drain(weir_stream *stream, void *context)
{
    struct connection *connection = context;
    nghttp2_session *session = connection->session;

    connection->lacks_memory = false;
    if (nghttp2_session_send(session))
        weir_stream_reset(stream, -EPROTO);
    else if (connection->lacks_memory)
        weir_stream_wait_for_memory(stream);
    else if (!nghttp2_session_want_read(session) && !nghttp2_session_want_write(session))
        weir_stream_close(stream, LINGER_MS);
}

static void on_read(weir_stream *stream, weir_chain *input, void *context)
{
    const struct connection *connection = context;

    for (weir_slice slice; (slice = weir_chain_slice_at(input, 0)).length;) {
        if (nghttp2_session_mem_recv(connection->session, slice.data, slice.length) < 0) {
            weir_stream_reset(stream, -EPROTO);
            return;
        }
        weir_chain_drain(input, slice.length);
    }
    on_drain(stream, context);
}

static void on_close(weir_stream *stream, int error, void *context)
{
    struct connection *connection = context;

    (void)stream, (void)error;
    nghttp2_session_del(connection->session);
    for (struct request *request = LIST_FIRST(&connection->requests), *next; request;
         request = next) {
        next = LIST_NEXT(request, link);
        free(request);
    }
    free(connection);
}

static void welcome(weir_stream *stream, const struct sockaddr_in *peer)
{
    static const weir_stream_handlers handlers = {.size = sizeof handlers,
                                                  .on_open = on_drain,
                                                  .on_read = on_read,
                                                  .on_drain = on_drain,
                                                  .on_close = on_close};
    const nghttp2_settings_entry limit = {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, REQUESTS_MAX};
    struct connection *connection = calloc(1, sizeof *connection);

    (void)peer;
    if (!connection) {
        weir_stream_destroy(stream);
        return;
    }
    connection->stream = stream;
    weir_stream_set_handlers(stream, &handlers, connection);
    weir_stream_set_timeout(stream, WEIR_TIMEOUT_IDLE, IDLE_MS);
    if (nghttp2_session_server_new(&connection->session, callbacks, connection) ||
        nghttp2_submit_settings(connection->session, NGHTTP2_FLAG_NONE, &limit, 1))
        weir_stream_reset(stream, -ENOMEM);
}

static weir_chain *chain_of(const char *bytes, size_t length)
{
    weir_chain *chain = weir_chain_create(server.pool);

    need(chain && !weir_chain_append(chain, bytes, length), "make a body");
    return chain;
}

int main(int argc, char **argv)
{
    char letters[BLOCK];

    server.welcome = welcome;
    server_open(&server, "http2", argc == 2 ? argv[1] : NULL, NULL);
    for (size_t i = 0; i < BLOCK; i++)
        letters[i] = (char)('a' + i % 26);
    alphabet = chain_of(letters, BLOCK);
    greeting = chain_of("Hello, World!", strlen("Hello, World!"));
    need(!nghttp2_session_callbacks_new(&callbacks), "set up nghttp2");
    nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_begin);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_field);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_request_end);
    nghttp2_session_callbacks_set_send_callback(callbacks, send_frame);
    nghttp2_session_callbacks_set_send_data_callback(callbacks, send_data);
    event_base_dispatch(server.base);

    weir_chain_destroy(alphabet);
    weir_chain_destroy(greeting);
    server_close(&server);
    nghttp2_session_callbacks_del(callbacks);
    return EXIT_SUCCESS;
}
