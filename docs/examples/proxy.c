/* An HTTP/1.1 reverse proxy to one upstream. It keeps upstream connections alive, streams bodies
 * both ways, relays after an Upgrade, gives each client address a budget, and drains on SIGTERM.
 *
 *   cc proxy.c -o proxy $(pkg-config --cflags --libs weir-libevent weir-openssl libllhttp)
 *   WEIR_OPTIONS=hard_cap=64M ./proxy 8000 localhost:8080 [cert.pem key.pem]
 *
 * Port 0 picks a free one. It logs each client's address and totals. It retries no request.
 */
#include <inttypes.h>
#include <netdb.h>

#include "proxy_head.h"
#include "serve_tls.h"

enum {
    SPARES_MAX = 1024,
    TENANT_SLOTS = 1024,
    TENANTS_TO_FILL_THE_CAP = 4,
    CONNECT_MS = 5000,
    HEAD_MS = 30 * 1000,
    UPSTREAM_IDLE_MS = 30 * 1000,
    CLIENT_IDLE_MS = 60 * 1000,
    LINGER_MS = 2000,
    DRAIN_HEAD_MS = 250, /* For a request that is on its way already. */
    DRAIN_SECONDS = 10
};

/* What a side's on_read gets next, after any bytes that are being forwarded. */
enum stage {
    HEAD,
    CHUNK_SIZE,
    CHUNK_END,
    TRAILER,
    DONE,
    UNTIL_EOF, /* A reply with no length. */
    UNWANTED   /* The rest of a request that the upstream won't take. */
};

struct side {
    weir_stream *stream;
    enum stage stage;
    bool keeps_alive;
};

struct tenant {
    struct tenant *next;
    struct in_addr address;
    size_t sessions;
    weir_budget *budget;
    char field[sizeof "X-Forwarded-For: 255.255.255.255\r\n"];
};

struct session {
    struct side client, upstream; /* There is an upstream only during a request. */
    struct tenant *tenant;
    bool is_request_sent, is_reply_begun, wants_no_body, may_upgrade;
};

static struct server server;
static SSL_CTX *tls;
static struct addrinfo *upstream_addresses;
static weir_stream *spares[SPARES_MAX];
static struct tenant *tenants[TENANT_SLOTS];
static size_t spare_count, session_count;

static const weir_stream_handlers upstream_handlers;

/* ---- Tenants ---- */

static struct tenant **find_tenant(struct in_addr address)
{
    struct tenant **link = &tenants[ntohl(address.s_addr) % TENANT_SLOTS];

    while (*link && (*link)->address.s_addr != address.s_addr)
        link = &(*link)->next;
    return link;
}

static struct tenant *join_tenant(struct in_addr address)
{
    struct tenant **link = find_tenant(address);

    if (!*link) {
        const weir_budget_limits limits = {.size = sizeof limits,
                                           .held_bytes = weir_pool_hard_cap(server.pool) /
                                                         TENANTS_TO_FILL_THE_CAP};
        weir_budget *budget = weir_budget_create(&limits);

        if (!budget || !(*link = malloc(sizeof **link))) {
            weir_budget_release(budget);
            return NULL;
        }
        **link = (struct tenant){.address = address, .budget = budget};
        sprintf((*link)->field, "X-Forwarded-For: %s\r\n", inet_ntoa(address));
    }
    (*link)->sessions++;
    return *link;
}

static void leave_tenant(struct tenant *tenant)
{
    if (!tenant || --tenant->sessions)
        return;
    *find_tenant(tenant->address) = tenant->next;
    weir_budget_release(tenant->budget);
    free(tenant);
}

/* ---- Upstream connections between requests ---- */

static void forget_spare(weir_stream *stream, void *unused)
{
    size_t place = 0;

    (void)unused;
    while (spares[place] != stream)
        place++;
    spares[place] = spares[--spare_count];
    weir_stream_destroy(stream);
}

static void on_spare_read(weir_stream *stream, weir_chain *input, void *unused)
{
    (void)input;
    forget_spare(stream, unused);
}

static void on_spare_close(weir_stream *stream, int error, void *unused)
{
    (void)error;
    forget_spare(stream, unused);
}

static bool take_upstream(struct session *session)
{
    weir_stream *stream =
        spare_count ? spares[--spare_count]
                    : weir_stream_connect(server.loop, upstream_addresses, CONNECT_MS, NULL, NULL);

    session->upstream = (struct side){.stream = stream};
    if (!stream)
        return false;
    weir_stream_set_handlers(stream, &upstream_handlers, session);
    weir_stream_set_timeout(stream, WEIR_TIMEOUT_IDLE, UPSTREAM_IDLE_MS);
    return !weir_stream_set_budget(stream, session->tenant->budget);
}

static void drop_upstream(struct session *session, bool is_reusable)
{
    static const weir_stream_handlers spare_handlers = {.size = sizeof spare_handlers,
                                                        .on_read = on_spare_read,
                                                        .on_eof = forget_spare,
                                                        .on_close = on_spare_close};
    weir_stream *stream = session->upstream.stream;

    session->upstream.stream = NULL;
    if (is_reusable && spare_count < SPARES_MAX) {
        weir_stream_set_handlers(stream, &spare_handlers, NULL);
        weir_stream_set_budget(stream, NULL);
        spares[spare_count++] = stream;
    } else if (stream) {
        weir_stream_reset(stream, 0);
        weir_stream_destroy(stream);
    }
}

/* ---- The end of a request ---- */

/* A reply that has begun is left unfinished, which its length or its chunks show. */
static void give_up(struct session *session, const char *status)
{
    weir_stream *client = session->client.stream;
    weir_chain *output = session->is_reply_begun ? NULL : weir_stream_output(client);

    if (output)
        weir_chain_printf(output, "HTTP/1.1 %s\r\nContent-Length: 0\r\nConnection: close\r\n\r\n",
                          status);
    if (session->upstream.stage == UNTIL_EOF)
        weir_stream_reset(client, -ECONNRESET);
    weir_stream_close(client, LINGER_MS);
    drop_upstream(session, false);
}

static void await_request(struct session *session)
{
    *session = (struct session){.client.stream = session->client.stream, .tenant = session->tenant};
    weir_stream_set_timeout(session->client.stream, WEIR_TIMEOUT_DEADLINE,
                            server.listener ? HEAD_MS : DRAIN_HEAD_MS);
}

static void finish_reply(struct session *session)
{
    const bool goes_on = session->is_request_sent && session->client.keeps_alive;

    drop_upstream(session, session->is_request_sent && session->upstream.keeps_alive &&
                               !weir_stream_input(session->upstream.stream));
    if (!goes_on) {
        weir_stream_close(session->client.stream, LINGER_MS);
        return;
    }
    await_request(session);
    weir_stream_unhold(session->client.stream);
}

static void end_session(struct session *session, weir_totals totals)
{
    if (session->tenant)
        printf("%s sent %" PRIu64 " and got %" PRIu64 "\n", inet_ntoa(session->tenant->address),
               totals.read_bytes, totals.written_bytes);
    leave_tenant(session->tenant);
    free(session);
    if (!--session_count && !server.listener)
        event_base_loopbreak(server.base);
}

static void on_relay_done(weir_relay *relay, int error, void *session)
{
    (void)error;
    end_session(session, weir_relay_totals(relay, false));
}

/* ---- Passing a message on ---- */

static void on_request_passed(weir_stream *client, int error, void *context)
{
    struct session *session = context;

    if (error) {
        session->client.stage = UNWANTED; /* The upstream may still have a reply to read. */
    } else if (session->client.stage == DONE) {
        session->is_request_sent = true;
        weir_stream_hold(client);
    }
}

static void on_reply_passed(weir_stream *upstream, int error, void *context)
{
    struct session *session = context;

    if (error)
        weir_stream_reset(upstream, error);
    else if (session->upstream.stage == DONE)
        finish_reply(session);
}

/* What to do with the front of a side's input. */
struct step {
    size_t taken;     /* These bytes go, */
    struct text text; /* this is sent in their place, */
    uint64_t count;   /* and so many more follow as they are. */
    enum stage next;
    bool starts_relay;
};

/* Returns as the read_ functions do. */
static int take_step(struct session *session, struct side *from, weir_chain *input,
                     struct step step)
{
    const bool is_request = from == &session->client;
    weir_stream *to = is_request ? session->upstream.stream : session->client.stream;

    if (weir_stream_write(to, step.text.at, step.text.length) == -ENOMEM)
        return -ENOMEM;
    weir_chain_drain(input, step.taken);
    from->stage = step.next;
    session->is_reply_begun |= !is_request && step.next != HEAD;
    if (step.starts_relay)
        return weir_relay_create(to, from->stream, on_relay_done, session) ? 0 : -EPROTO;
    return weir_stream_forward(from->stream, to, step.count,
                               is_request ? on_request_passed : on_reply_passed)
               ? -EPROTO
               : 0;
}

/* The read_ functions return 0; -EAGAIN or -ENOMEM, to be called again; or -EPROTO. This one finds
 * the bytes up to and including `ending`. */
static int read_through(weir_chain *input, const char *ending, struct text *found)
{
    const ssize_t place = weir_chain_find(input, 0, ending, strlen(ending));

    found->length = place < 0 ? weir_chain_length(input) : (size_t)place + strlen(ending);
    if (found->length > HEAD_MAX)
        return -EPROTO;
    if (place < 0)
        return -EAGAIN;
    found->at = weir_chain_pullup(input, found->length);
    return found->at ? 0 : -ENOMEM;
}

static void plan_reply(struct session *session, const struct head *head, struct step *step)
{
    const unsigned status = head->parser.status_code;

    if (status < 200 || status == 204 || status == 304 || session->wants_no_body)
        *step = (struct step){.next = status < 200 && status != 101 ? HEAD : DONE,
                              .starts_relay = status == 101};
    else if (!head->is_chunked && !head->has_length)
        *step = (struct step){.count = UINT64_MAX, .next = UNTIL_EOF};
    if (step->next == UNTIL_EOF || !server.listener)
        session->client.keeps_alive = false;
}

static int read_head(struct session *session, struct side *from, weir_chain *input)
{
    const bool is_request = from == &session->client;
    char out[2 * HEAD_MAX];
    struct head head;
    struct text bytes;
    const int error = read_through(input, "\r\n\r\n", &bytes);

    if (error || !parse_head(&head, is_request, bytes))
        return error ? error : -EPROTO;
    struct step step = {.count = head.is_chunked ? 0 : head.length,
                        .next = head.is_chunked ? CHUNK_SIZE : DONE};
    const char *more = session->tenant->field;

    from->keeps_alive = head.keeps_alive;
    if (is_request) {
        session->wants_no_body = head.parser.method == HTTP_HEAD;
        session->may_upgrade = head.upgrades;
        weir_stream_set_timeout(from->stream, WEIR_TIMEOUT_DEADLINE, 0);
        if (!session->upstream.stream && !take_upstream(session))
            return -ECONNREFUSED;
    } else {
        plan_reply(session, &head, &step);
        if (step.starts_relay && !(session->may_upgrade && session->is_request_sent))
            return -EPROTO;
        more = session->client.keeps_alive || head.parser.status_code < 200
                   ? ""
                   : "Connection: close\r\n";
    }
    step.taken = bytes.length;
    step.text = (struct text){out, write_head(out, &head, more)};
    return take_step(session, from, input, step);
}

/* The chunks are framed afresh, with no extensions or trailer fields. */
static int read_chunk_line(struct session *session, struct side *from, weir_chain *input)
{
    char out[sizeof "ffffffffffffffff\r\n"];
    struct text line;
    const int error = read_through(input, "\r\n", &line);

    if (error)
        return error;
    struct step step = {line.length, TEXT("\r\n"),
                        .next = from->stage == TRAILER ? DONE : CHUNK_SIZE};

    if (from->stage == CHUNK_SIZE) {
        const size_t digits = strspn(line.at, "0123456789abcdefABCDEF"); /* It ends at the CR. */

        if (!digits || digits >= 16 || (line.at[digits] != ';' && digits + 2 != line.length))
            return -EPROTO;
        step.count = strtoull(line.at, NULL, 16);
        step.text = (struct text){out, (size_t)sprintf(out, "%" PRIx64 "\r\n", step.count)};
        step.next = step.count ? CHUNK_END : TRAILER;
    } else if (line.length > step.text.length) {
        if (from->stage == CHUNK_END)
            return -EPROTO;
        step = (struct step){line.length, TEXT(""), .next = TRAILER};
    }
    return take_step(session, from, input, step);
}

/* ---- Handlers ---- */

static void on_read(weir_stream *stream, weir_chain *input, void *context)
{
    struct session *session = context;
    struct side *from = stream == session->client.stream ? &session->client : &session->upstream;
    int error = 0;

    if (from->stage == UNWANTED)
        weir_chain_drain(input, SIZE_MAX);
    else
        error = (from->stage == HEAD ? read_head : read_chunk_line)(session, from, input);
    if (error == -ENOMEM)
        weir_stream_wait_for_memory(stream);
    else if (error == -EPROTO && from == &session->client)
        give_up(session, "400 Bad Request");
    else if (error && error != -EAGAIN)
        give_up(session, "502 Bad Gateway");
}

static void on_upstream_eof(weir_stream *stream, void *context)
{
    struct session *session = context;

    if (session->upstream.stage != UNTIL_EOF) {
        weir_stream_reset(stream, -ECONNRESET);
        return;
    }
    session->upstream.keeps_alive = false;
    finish_reply(session);
}

static void on_upstream_close(weir_stream *stream, int error, void *session)
{
    (void)stream;
    give_up(session, error == -ETIMEDOUT ? "504 Gateway Timeout" : "502 Bad Gateway");
}

static void on_client_eof(weir_stream *stream, void *context)
{
    const struct session *session = context;

    if (session->client.stage != UNWANTED)
        weir_stream_close(stream, 0);
}

static void on_client_timeout(weir_stream *stream, weir_timeout timeout, void *unused)
{
    (void)unused;
    if (timeout == WEIR_TIMEOUT_DEADLINE)
        weir_stream_close(stream, 0);
    else
        weir_stream_reset(stream, -ETIMEDOUT);
}

static void on_client_close(weir_stream *stream, int error, void *session)
{
    (void)error;
    drop_upstream(session, false);
    end_session(session, weir_stream_totals(stream));
}

static const weir_stream_handlers upstream_handlers = {.size = sizeof upstream_handlers,
                                                       .on_read = on_read,
                                                       .on_eof = on_upstream_eof,
                                                       .on_close = on_upstream_close};
static const weir_stream_handlers client_handlers = {.size = sizeof client_handlers,
                                                     .on_read = on_read,
                                                     .on_eof = on_client_eof,
                                                     .on_timeout = on_client_timeout,
                                                     .on_close = on_client_close};

static void welcome(weir_stream *stream, const struct sockaddr_in *peer)
{
    struct session *session = calloc(1, sizeof *session);

    if (!session) {
        weir_stream_destroy(stream);
        return;
    }
    session_count++;
    session->client.stream = stream;
    session->tenant = join_tenant(peer->sin_addr);
    weir_stream_set_handlers(stream, &client_handlers, session);
    weir_stream_set_timeout(stream, WEIR_TIMEOUT_IDLE, CLIENT_IDLE_MS);
    await_request(session);
    if (!session->tenant || weir_stream_set_budget(stream, session->tenant->budget))
        weir_stream_reset(stream, -ENOMEM);
    else if (tls)
        start_tls(stream, server.pool, tls);
}

/* ---- Starting and draining ---- */

static void hurry(weir_stream *stream, void *unused)
{
    const struct session *session = weir_stream_context(stream);

    (void)unused;
    if (session && session->client.stage == HEAD)
        weir_stream_set_timeout(stream, WEIR_TIMEOUT_DEADLINE, DRAIN_HEAD_MS);
}

static void drain(void)
{
    weir_listener_finish(server.listener);
    server.listener = NULL;
    weir_loop_visit(server.loop, hurry, NULL);
    event_base_loopexit(server.base, &(struct timeval){.tv_sec = DRAIN_SECONDS});
    if (session_count)
        event_base_dispatch(server.base);
}

int main(int argc, char **argv)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    char *colon = argc == 3 || argc == 5 ? strrchr(argv[2], ':') : NULL;

    if (!colon) {
        fprintf(stderr, "usage: proxy PORT HOST:PORT [CERT KEY]\n");
        return EXIT_FAILURE;
    }
    *colon = 0;

    const int error = getaddrinfo(argv[2], colon + 1, &hints, &upstream_addresses);

    if (error) {
        fprintf(stderr, "can't find %s: %s\n", argv[2], gai_strerror(error));
        return EXIT_FAILURE;
    }
    tls = argc == 5 ? load_tls(argv[3], argv[4]) : NULL;
    server.welcome = welcome;
    server_open(&server, "proxy", argv[1], NULL);
    event_base_dispatch(server.base);
    drain();

    server_close(&server);
    SSL_CTX_free(tls);
    freeaddrinfo(upstream_addresses);
    return EXIT_SUCCESS;
}
