/* What most of the examples have in common: a pool and a loop that give each
 * connection to 127.0.0.1:PORT a stream, until SIGTERM. chat.c shows the same steps in one file.
 */
#ifndef EXAMPLES_SERVE_H
#define EXAMPLES_SERVE_H

#include <arpa/inet.h>
#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <weir/event.h>

struct server {
    const weir_stream_handlers *handlers;
    void (*welcome)(weir_stream *stream, const struct sockaddr_in *peer); /* May be NULL. */
    struct event_base *base;
    weir_pool *pool;
    weir_maintainer *maintainer;
    weir_loop *loop;
    weir_listener *listener;
    struct event *term;
};

static inline void need(bool done, const char *what)
{
    if (!done) {
        fprintf(stderr, "can't %s: %s\n", what, strerror(errno));
        exit(EXIT_FAILURE);
    }
}

/* A stream's context starts as NULL. */
static inline void server_accept(weir_listener *listener, int fd, const struct sockaddr *peer,
                                 socklen_t peer_length, void *context)
{
    const struct server *server = context;
    weir_stream *stream = weir_stream_open(server->loop, fd, server->handlers, NULL);

    (void)listener, (void)peer_length;
    if (stream && server->welcome)
        server->welcome(stream, (const struct sockaddr_in *)peer);
}

static inline void server_stop(evutil_socket_t signal_number, short events, void *base)
{
    (void)signal_number, (void)events;
    event_base_loopbreak(base);
}

/* Exits if it can't listen on `port`, or that is NULL. */
static inline void server_open(struct server *server, const char *name, const char *port,
                               const weir_stream_handlers *handlers)
{
    char *end = NULL;
    const unsigned long number = port ? strtoul(port, &end, 10) : 0;
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)number),
                                  .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address;
    int fd;

    if (!end || end == port || *end || number > UINT16_MAX) {
        fprintf(stderr, "usage: %s PORT\n", name);
        exit(EXIT_FAILURE);
    }
    server->handlers = handlers;
    need((server->base = event_base_new()), "create an event base");
    need((server->pool = weir_pool_create(NULL)), "create a pool");
    need((server->maintainer = weir_maintainer_create(server->base, server->pool)), "maintain it");
    need((server->loop = weir_loop_create(server->base, server->pool)), "create a loop");
    server->term = evsignal_new(server->base, SIGTERM, server_stop, server->base);
    need(server->term && !evsignal_add(server->term, NULL), "watch for SIGTERM");

    errno = -weir_socket_listen((struct sockaddr *)&address, length, 0, &fd, 1);
    need(!errno && !getsockname(fd, (struct sockaddr *)&address, &length), "listen");
    need((server->listener = weir_listener_create(server->loop, fd, server_accept, server)),
         "accept");
    printf("listening %s 127.0.0.1:%d\n", name, ntohs(address.sin_port));
    fflush(stdout);
}

static inline void server_close(struct server *server)
{
    weir_listener_destroy(server->listener);
    weir_loop_destroy(server->loop);
    event_free(server->term);
    weir_maintainer_destroy(server->maintainer);
    weir_pool_destroy(server->pool);
    event_base_free(server->base);
}

#endif
