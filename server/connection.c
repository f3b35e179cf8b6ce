/* Joins a stream to an HTTP session or to itself, and keeps its time limits. Backpressure and the
 * shrinking room near the hard cap come from the stream.
 */
#include "connection.h"

#include <errno.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>

#include "http/session.h"

enum {
    /* How long a client has to read its last reply before bytes that it still sends reset it. */
    LINGER_MS = 2000,
    /* The idle timeout while draining: long enough for bytes that are already on their way. */
    DRAIN_IDLE_MS = 250,
    /* The same for a client that has sent nothing yet. It connected in order to ask, and unlike one
     * that reuses a connection, it won't ask again elsewhere. */
    DRAIN_FIRST_BYTE_MS = 3000,
    /* More than the system of a client that never reads would take for it. */
    BURST_BYTES = 256 * 1024
};

struct connection {
    struct service *service;
    struct session session;
    bool hurried;
    bool echoes;
    bool shaking_hands;
    bool has_deadline; /* For a head, or for the TLS handshake. */
    bool reads_in_bursts;
    bool paused;
    bool closing;
};

static void set_deadline(weir_stream *stream, struct connection *connection, bool on)
{
    if (on || connection->has_deadline)
        weir_stream_set_timeout(stream, WEIR_TIMEOUT_DEADLINE,
                                on ? connection->service->options->head_timeout_ms : 0);
    connection->has_deadline = on;
}

static void set_paused(weir_stream *stream, struct connection *connection, bool paused)
{
    if (paused && !connection->paused)
        weir_stream_pause(stream);
    else if (!paused && connection->paused)
        weir_stream_resume(stream);
    connection->paused = paused;
}

/* Sends what is queued, for as long as the write timeout allows, and closes. */
static void finish(weir_stream *stream, struct connection *connection, uint32_t linger_ms)
{
    connection->closing = true;
    set_deadline(stream, connection, false);
    weir_stream_set_timeout(stream, WEIR_TIMEOUT_IDLE, 0);
    weir_stream_close(stream, linger_ms);
    if (connection->hurried)
        weir_stream_close(stream, linger_ms); /* Asked twice, it watches for the client's close. */
}

/* Returns the thread's site, ready to reply. */
static struct site *dated_site(const struct connection *connection)
{
    struct site *site = &connection->service->site;

    date_set(&site->date, time(NULL));
    return site;
}

/* As finish, but first answers a request that is under way with `status`. */
static void abandon(weir_stream *stream, struct connection *connection, enum status status)
{
    weir_chain *output = connection->session.exchange ? weir_stream_output(stream) : NULL;

    if (output)
        session_abandon(&connection->session, dated_site(connection), output, status);
    finish(stream, connection, output ? LINGER_MS : 0);
}

static void on_echo_read(weir_stream *stream, weir_chain *input, void *context)
{
    weir_chain *output = weir_stream_output(stream);

    (void)context;
    if (!output || weir_chain_move(output, input, weir_chain_length(input)) != 0)
        weir_stream_wait_for_memory(stream);
}

static void on_http_read(weir_stream *stream, weir_chain *input, void *context)
{
    struct connection *connection = context;
    weir_chain *output = weir_stream_output(stream);
    enum need need = NEED_MEMORY;

    if (output)
        need = session_serve(&connection->session, dated_site(connection), input, output,
                             weir_stream_room(stream));

    if (need != NEED_MORE_HEAD)
        set_deadline(stream, connection, need == NEED_HEAD);
    set_paused(stream, connection, need == NEED_ROOM || need == NEED_MEMORY);
    if (need == NEED_MEMORY)
        weir_stream_wait_for_memory(stream);
    else if (need == NEED_CLOSE)
        finish(stream, connection, LINGER_MS);
}

static void on_http_drain(weir_stream *stream, void *context)
{
    const struct connection *connection = context;

    if (connection->paused)
        on_http_read(stream, weir_stream_input(stream), context);
}

static void on_open(weir_stream *stream, void *context)
{
    struct connection *connection = context;

    if (connection->shaking_hands)
        tls_finish_handshake(weir_stream_transport(stream));
    connection->shaking_hands = false;
    set_deadline(stream, connection, false);
}

static void on_eof(weir_stream *stream, void *context)
{
    abandon(stream, context, STATUS_BAD_REQUEST);
}

static void time_out(weir_stream *stream, struct connection *connection, enum timeout timeout)
{
    counter_add(&connection->service->site.counters->timeouts[timeout]);
    abandon(stream, connection, STATUS_REQUEST_TIMEOUT);
}

static void on_idle(weir_stream *stream, struct connection *connection)
{
    if (weir_stream_queued(stream) > 0)
        return; /* That is for the write timeout to judge. */
    if (!connection->service->site.closing)
        time_out(stream, connection, TIMEOUT_IDLE);
    else if (!connection->session.exchange && !weir_stream_input(stream))
        finish(stream, connection, 0);
}

/* An echo has no requests, so it is taken to be in use until it has been idle for the drain. */
static bool is_transferring(weir_stream *stream, const struct connection *connection)
{
    return weir_stream_queued(stream) > 0 || connection->session.exchange ||
           (connection->echoes && !connection->closing);
}

static void give_up_place(struct service *service)
{
    counter_add(&service->site.counters->closed);
    vacancy_announce(service->vacancy);
}

static void on_close(weir_stream *stream, int error, void *context)
{
    struct connection *connection = context;
    struct counters *counters = connection->service->site.counters;

    if (error == -ETIMEDOUT) {
        counter_add(&counters->timeouts[TIMEOUT_WRITE]);
        /* If the kernel has the whole reply, it may yet deliver it. */
        if (weir_stream_queued(stream) > 0)
            weir_stream_reset(stream, error);
    }
    if (error == -ECANCELED && is_transferring(stream, connection))
        counter_add(&counters->cut);
    if (connection->shaking_hands)
        counter_add(&counters->failed_handshakes);
    give_up_place(connection->service);
    session_clear(&connection->session);
    free(connection);
}

static uint64_t bytes_taken(const weir_stream *stream)
{
    struct tcp_info info = {0};
    socklen_t length = sizeof(info);

    (void)getsockopt(weir_stream_transport(stream)->fd, IPPROTO_TCP, TCP_INFO, &info, &length);
    return info.tcpi_bytes_acked;
}

static void on_stall(weir_stream *stream, struct connection *connection)
{
    const uint32_t longer_ms = connection->service->options->burst_timeout_ms;

    if (connection->reads_in_bursts || !longer_ms || bytes_taken(stream) < BURST_BYTES) {
        weir_stream_reset(stream, -ETIMEDOUT);
        return;
    }
    connection->reads_in_bursts = true;
    weir_stream_set_timeout(stream, WEIR_TIMEOUT_WRITE, longer_ms);
}

static void on_timeout(weir_stream *stream, weir_timeout timeout, void *context)
{
    struct connection *connection = context;

    if (timeout == WEIR_TIMEOUT_IDLE)
        on_idle(stream, connection);
    else if (timeout == WEIR_TIMEOUT_DEADLINE)
        time_out(stream, connection, TIMEOUT_HEAD);
    else
        on_stall(stream, connection);
}

static const weir_stream_handlers echo_handlers = {
    .size = sizeof(weir_stream_handlers),
    .on_open = on_open,
    .on_read = on_echo_read,
    .on_eof = on_eof,
    .on_timeout = on_timeout,
    .on_close = on_close,
};

static const weir_stream_handlers http_handlers = {
    .size = sizeof(weir_stream_handlers),
    .on_open = on_open,
    .on_read = on_http_read,
    .on_drain = on_http_drain,
    .on_eof = on_eof,
    .on_timeout = on_timeout,
    .on_close = on_close,
};

void connection_open(struct service *service, struct arrival arrival)
{
    const struct protocol *protocol = arrival.protocol;
    struct connection *connection = malloc(sizeof(*connection));
    if (!connection) {
        close(arrival.fd);
        give_up_place(service);
        return;
    }

    *connection = (struct connection){.service = service,
                                      .hurried = arrival.hurried,
                                      .echoes = !protocol->http,
                                      .shaking_hands = protocol->tls};
    weir_stream *stream = weir_stream_open(
        service->loop, arrival.fd, protocol->http ? &http_handlers : &echo_handlers, connection);
    if (!stream) {
        on_close(NULL, 0, connection);
        return;
    }
    weir_stream_set_timeout(stream, WEIR_TIMEOUT_IDLE, service->options->idle_timeout_ms);
    weir_stream_set_timeout(stream, WEIR_TIMEOUT_WRITE, service->options->write_timeout_ms);
    set_deadline(stream, connection, protocol->tls);
    if (protocol->tls)
        tls_accept(service->tls, service->site.pool, stream, protocol->http);
}

static void shorten_idle_timeout(weir_stream *stream, void *unused)
{
    const struct connection *connection = weir_stream_context(stream);

    (void)unused;
    if (!connection->closing)
        weir_stream_set_timeout(stream, WEIR_TIMEOUT_IDLE,
                                weir_stream_totals(stream).read_bytes ? DRAIN_IDLE_MS
                                                                      : DRAIN_FIRST_BYTE_MS);
}

void connections_drain(struct service *service)
{
    service->site.closing = true;
    weir_loop_visit(service->loop, shorten_idle_timeout, NULL);
}
