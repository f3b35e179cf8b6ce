/* A proxy as libevent's users write it, with TLS on both sides: `tls-proxy CERTIFICATE KEY PORT`.
 *
 * Each client gets a connection to PORT on loopback, whose certificate isn't checked. A side stops
 * reading while the other has too much to send, and either side's end closes both.
 */
#include <event2/buffer.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <event2/listener.h>
#include <openssl/ssl.h>

#include "bench.h"
#include "net.h"

enum {
    MOST_UNSENT = 512 * 1024
};

static SSL_CTX *server_context, *client_context;
static size_t backend_port;

static void on_read(struct bufferevent *bev, void *other)
{
    if (bufferevent_write_buffer(other, bufferevent_get_input(bev)))
        die("can't queue bytes");
    if (evbuffer_get_length(bufferevent_get_output(other)) >= MOST_UNSENT)
        bufferevent_disable(bev, EV_READ);
}

static void on_drained(struct bufferevent *bev, void *other)
{
    (void)bev;
    if (!(bufferevent_get_enabled(other) & EV_READ))
        bufferevent_enable(other, EV_READ);
}

static void on_event(struct bufferevent *bev, short events, void *other)
{
    if (events & (BEV_EVENT_EOF | BEV_EVENT_ERROR)) {
        bufferevent_free(bev);
        bufferevent_free(other);
    }
}

static struct bufferevent *secure(struct event_base *base, int fd, SSL_CTX *context,
                                  enum bufferevent_ssl_state role)
{
    SSL *ssl = SSL_new(context);
    struct bufferevent *bev =
        ssl ? bufferevent_openssl_socket_new(base, fd, ssl, role, BEV_OPT_CLOSE_ON_FREE) : NULL;

    if (!bev || bufferevent_enable(bev, EV_READ))
        die("can't make a bufferevent");
    return bev;
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *address,
                      int address_length, void *base)
{
    struct bufferevent *client = secure(base, fd, server_context, BUFFEREVENT_SSL_ACCEPTING);
    struct bufferevent *backend =
        secure(base, connect_to_loopback(backend_port), client_context, BUFFEREVENT_SSL_CONNECTING);

    (void)listener;
    (void)address;
    (void)address_length;
    bufferevent_setcb(client, on_read, on_drained, on_event, backend);
    bufferevent_setcb(backend, on_read, on_drained, on_event, client);
}

int main(int argc, char **argv)
{
    if (argc != 4)
        die("usage: CERTIFICATE KEY PORT");
    backend_port = parse_count(argv[3]);
    server_context = SSL_CTX_new(TLS_server_method());
    client_context = SSL_CTX_new(TLS_client_method());
    if (!server_context || !client_context ||
        SSL_CTX_use_certificate_chain_file(server_context, argv[1]) != 1 ||
        SSL_CTX_use_PrivateKey_file(server_context, argv[2], SSL_FILETYPE_PEM) != 1)
        die("can't set up TLS");

    struct event_base *base = event_base_new();

    if (!base || !evconnlistener_new(base, on_accept, base, 0, 0, listen_on_loopback("https")))
        die("can't set up libevent");
    return event_base_dispatch(base);
}
