/* Accepts on one thread for all. A socket a thread would leave the spread to the kernel's hash,
 * which is uneven for the few long connections that a proxy or a load test makes.
 */
#include "acceptor.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "log.h"

/* How often to look for a free place while at the limit. */
static const struct timeval recheck_interval = {.tv_usec = 10000};

struct port {
    struct acceptor *acceptor;
    const struct protocol *protocol;
    weir_listener *listener;
    char address[ADDRESS_TEXT_SIZE];
};

struct acceptor {
    struct worker *workers;
    const struct metrics *metrics;
    struct event *recheck;
    size_t port_count;
    struct port ports[MAX_ENDPOINTS];
};

static bool is_full(const struct acceptor *acceptor)
{
    return metrics_connections(acceptor->metrics) >= acceptor->metrics->max_connections;
}

static struct worker *least_busy(const struct acceptor *acceptor)
{
    size_t best = 0;
    uint64_t fewest = UINT64_MAX;

    for (size_t i = 0; i < acceptor->metrics->thread_count; i++) {
        uint64_t connections = counters_connections(&acceptor->metrics->threads[i]);

        if (connections < fewest) {
            fewest = connections;
            best = i;
        }
    }
    return &acceptor->workers[best];
}

static void on_accept(weir_listener *listener, int fd, const struct sockaddr *peer,
                      socklen_t peer_length, void *context)
{
    const struct port *port = context;
    struct acceptor *acceptor = port->acceptor;

    (void)listener, (void)peer, (void)peer_length;
    worker_adopt(least_busy(acceptor), fd, port->protocol);
    if (is_full(acceptor) && event_add(acceptor->recheck, &recheck_interval) == 0) {
        for (size_t i = 0; i < acceptor->port_count; i++)
            weir_listener_pause(acceptor->ports[i].listener);
    }
}

static void on_recheck(evutil_socket_t unused, short events, void *context)
{
    struct acceptor *acceptor = context;

    (void)unused, (void)events;
    if (is_full(acceptor))
        return;
    event_del(acceptor->recheck);
    for (size_t i = 0; i < acceptor->port_count; i++)
        weir_listener_resume(acceptor->ports[i].listener);
}

static bool add_port(struct acceptor *acceptor, const struct endpoint *endpoint, bool share)
{
    struct port *port = &acceptor->ports[acceptor->port_count];
    const char *why = NULL;
    int fd = address_listen(&endpoint->address, share, &why);

    *port = (struct port){.acceptor = acceptor, .protocol = endpoint->protocol};
    if (fd >= 0 && address_of_socket(fd, port->address))
        port->listener = weir_listener_create(acceptor->workers->service.loop, fd, on_accept, port);
    if (port->listener) {
        acceptor->port_count++;
        return true;
    }

    if (fd >= 0) {
        why = strerror(errno);
        close(fd);
    }
    return log_error("cannot listen for %s on '%s': %s", endpoint->protocol->name, endpoint->text,
                     why);
}

struct acceptor *acceptor_create(const struct options *options, struct worker *workers,
                                 const struct metrics *metrics)
{
    struct acceptor *acceptor = calloc(1, sizeof(*acceptor));
    if (acceptor)
        acceptor->recheck = event_new(workers->base, -1, EV_PERSIST, on_recheck, acceptor);
    if (!acceptor || !acceptor->recheck) {
        log_error("cannot listen: %s", strerror(ENOMEM));
        free(acceptor);
        return NULL;
    }

    acceptor->workers = workers;
    acceptor->metrics = metrics;
    for (size_t i = 0; i < options->endpoint_count; i++) {
        if (!add_port(acceptor, &options->endpoints[i], options->reuse_port)) {
            acceptor_destroy(acceptor);
            return NULL;
        }
    }

    for (size_t i = 0; i < acceptor->port_count; i++)
        printf("listening %s %s\n", acceptor->ports[i].protocol->name, acceptor->ports[i].address);
    fflush(stdout);
    return acceptor;
}

void acceptor_destroy(struct acceptor *acceptor)
{
    if (!acceptor)
        return;
    for (size_t i = 0; i < acceptor->port_count; i++)
        weir_listener_destroy(acceptor->ports[i].listener);
    event_free(acceptor->recheck);
    free(acceptor);
}
