/* An evhttp server that keeps one document in a chain. PUT replaces it, and every GET shares its
 * buffers: a thousand downloads at once hold one copy.
 *
 *   cc evhttp_handler.c -o evhttp_handler $(pkg-config --cflags --libs weir-libevent)
 *   ./evhttp_handler 8080
 *   curl -T FILE 127.0.0.1:8080/ && curl 127.0.0.1:8080/
 *
 * With no port it picks a free one. SIGTERM ends it.
 */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <weir/event.h>

enum {
    LONGEST_HEAD = 64 * 1024,
    LONGEST_DOCUMENT = 64 * 1024 * 1024
};

static weir_pool *pool;
static weir_chain *document;

/* Downloads that are under way keep the buffers of the document that they began with. */
static int replace_document(struct evbuffer *body)
{
    weir_chain *next = weir_chain_create(pool);

    if (!next || weir_chain_move_from_evbuffer(next, body, evbuffer_get_length(body)) < 0) {
        weir_chain_destroy(next);
        return HTTP_SERVUNAVAIL;
    }
    weir_chain_destroy(document);
    document = next;
    return HTTP_NOCONTENT;
}

static int share_document(struct evbuffer *body)
{
    if (!document)
        return HTTP_NOTFOUND;

    const size_t length = weir_chain_length(document);
    weir_chain *view = weir_chain_create(pool);
    const bool shared = view && weir_chain_share(view, document, 0, length) == 0 &&
                        weir_chain_move_to_evbuffer(body, view, length) == 0;

    weir_chain_destroy(view);
    return shared ? HTTP_OK : HTTP_SERVUNAVAIL;
}

static void handle(struct evhttp_request *request, void *unused)
{
    const int status = evhttp_request_get_command(request) == EVHTTP_REQ_PUT
                           ? replace_document(evhttp_request_get_input_buffer(request))
                           : share_document(evhttp_request_get_output_buffer(request));

    (void)unused;
    evhttp_send_reply(request, status, NULL, NULL);
}

/* evhttp asks for each connection's bufferevent here, and sets its descriptor later. */
static struct bufferevent *new_boosted(struct event_base *base, void *unused)
{
    struct bufferevent *bev = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);

    (void)unused;
    weir_bufferevent_boost(bev, pool);
    return bev;
}

static void on_term(evutil_socket_t signal_number, short events, void *base)
{
    (void)signal_number;
    (void)events;
    event_base_loopbreak(base);
}

static void need(bool done, const char *what)
{
    if (!done) {
        fprintf(stderr, "evhttp_handler: can't %s\n", what);
        exit(EXIT_FAILURE);
    }
}

static void listen_on(struct evhttp *http, const char *port_text)
{
    char *end;
    const unsigned long port = strtoul(port_text, &end, 10);
    struct sockaddr_in address = {0};

    need(end != port_text && !*end && port <= UINT16_MAX, "read the port");

    struct evhttp_bound_socket *bound =
        evhttp_bind_socket_with_handle(http, "127.0.0.1", (uint16_t)port);

    need(bound != NULL, "listen on the port");
    getsockname(evhttp_bound_socket_get_fd(bound), (struct sockaddr *)&address,
                &(socklen_t){sizeof address});
    printf("listening http 127.0.0.1:%d\n", ntohs(address.sin_port));
    fflush(stdout);
}

int main(int argc, char **argv)
{
    pool = weir_pool_create(NULL);
    need(pool != NULL, "create a pool");

    const int installed = weir_event_install(pool);

    if (installed < 0)
        fprintf(stderr, "evhttp_handler: evbuffers stay on malloc: %s\n", strerror(-installed));

    struct event_base *base = event_base_new();
    weir_maintainer *maintainer = weir_maintainer_create(base, pool);

    need(maintainer != NULL, "start the event loop");

    struct evhttp *http = evhttp_new(base);
    struct event *term = evsignal_new(base, SIGTERM, on_term, base);

    need(http && term && evsignal_add(term, NULL) == 0, "start evhttp");
    evhttp_set_allowed_methods(http, EVHTTP_REQ_GET | EVHTTP_REQ_PUT);
    evhttp_set_max_headers_size(http, LONGEST_HEAD);
    evhttp_set_max_body_size(http, LONGEST_DOCUMENT);
    evhttp_set_bevcb(http, new_boosted, NULL);
    evhttp_set_gencb(http, handle, NULL);
    signal(SIGPIPE, SIG_IGN);
    listen_on(http, argc > 1 ? argv[1] : "0");
    event_base_dispatch(base);

    evhttp_free(http);
    event_free(term);
    weir_chain_destroy(document);
    weir_maintainer_destroy(maintainer);
    event_base_free(base);
    return EXIT_SUCCESS;
}
