/* A TCP relay: each connection to FROM is joined to a new one to TO.
 *
 *   cc relay.c -o relay $(pkg-config --cflags --libs weir-libevent)
 *   WEIR_OPTIONS=hard_cap=64M ./relay 127.0.0.1:8080 127.0.0.1:9000
 *
 * The arguments are TO, then FROM. With no FROM it picks a free port. SIGTERM ends it.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <event2/event.h>
#include <netdb.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <weir/event.h>

enum {
    IDLE_MS = 60 * 1000
};

struct route {
    weir_loop *loop;
    struct sockaddr_in to;
};

static void complain(const char *what, int error)
{
    fprintf(stderr, "relay: %s: %s\n", what, strerror(error));
}

static void on_done(weir_relay *relay, int error, void *unused)
{
    (void)relay, (void)unused;
    if (error && error != -ECANCELED)
        complain("connection", -error);
}

static void on_accept(weir_listener *listener, int fd, const struct sockaddr *peer,
                      socklen_t peer_length, void *context)
{
    struct route *route = context;
    const struct addrinfo to = {.ai_addr = (struct sockaddr *)&route->to,
                                .ai_addrlen = sizeof route->to};
    weir_stream *client = weir_stream_open(route->loop, fd, NULL, NULL);
    weir_stream *server = client ? weir_stream_connect(route->loop, &to, 0, NULL, NULL) : NULL;

    (void)listener, (void)peer, (void)peer_length;
    if (!server || !weir_relay_create(client, server, on_done, NULL)) {
        complain("connection", errno);
        weir_stream_destroy(client);
        weir_stream_destroy(server);
        return;
    }
    weir_stream_set_timeout(client, WEIR_TIMEOUT_IDLE, IDLE_MS);
    weir_stream_set_timeout(server, WEIR_TIMEOUT_IDLE, IDLE_MS);
}

static bool parse(const char *text, struct sockaddr_in *address)
{
    int length = sizeof *address;

    return evutil_parse_sockaddr_port(text, (struct sockaddr *)address, &length) == 0;
}

static weir_listener *listen_on(struct sockaddr_in from, struct route *route)
{
    socklen_t length = sizeof from;
    int fd;
    const int error = weir_socket_listen((struct sockaddr *)&from, length, 0, &fd, 1);
    weir_listener *listener =
        error ? NULL : weir_listener_create(route->loop, fd, on_accept, route);

    if (!listener) {
        complain("can't listen", error ? -error : errno);
        exit(EXIT_FAILURE);
    }
    getsockname(fd, (struct sockaddr *)&from, &length);
    printf("listening relay %s:%d\n", inet_ntoa(from.sin_addr), ntohs(from.sin_port));
    fflush(stdout);
    return listener;
}

static void stop(evutil_socket_t signal_number, short events, void *base)
{
    (void)signal_number, (void)events;
    event_base_loopbreak(base);
}

int main(int argc, char **argv)
{
    struct sockaddr_in from = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    struct route route;

    if (argc < 2 || argc > 3 || !parse(argv[1], &route.to) ||
        (argc > 2 && !parse(argv[2], &from))) {
        fprintf(stderr, "usage: relay TO [FROM], each an IPv4 ADDRESS:PORT\n");
        return EXIT_FAILURE;
    }
    struct event_base *base = event_base_new();
    weir_pool *pool = weir_pool_create(NULL);
    weir_maintainer *maintainer = weir_maintainer_create(base, pool);
    struct event *term = maintainer ? evsignal_new(base, SIGTERM, stop, base) : NULL;

    route.loop = term && evsignal_add(term, NULL) == 0 ? weir_loop_create(base, pool) : NULL;
    if (!route.loop) {
        complain("can't start", errno);
        exit(EXIT_FAILURE);
    }
    weir_listener *listener = listen_on(from, &route);

    event_base_dispatch(base);

    weir_listener_destroy(listener);
    weir_loop_destroy(route.loop);
    event_free(term);
    weir_maintainer_destroy(maintainer);
    weir_pool_destroy(pool);
    event_base_free(base);
    return EXIT_SUCCESS;
}
