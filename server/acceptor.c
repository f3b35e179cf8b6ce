/* Accepts on one thread for all. A socket a thread would leave the spread to the kernel's hash,
 * which is uneven for the few long connections that a proxy or a load test makes.
 */
#include "acceptor.h"

#include <errno.h>
#include <event2/event.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "log.h"

enum {
    /* A connection that has had its only reply keeps its place for a few milliseconds more, unless
     * it is hurried. That matters with fewer places left than clients can come in that time. */
    FEW_PLACES = 1024,
    CHECKS_BETWEEN_COMPLAINTS = 60
};

static const struct timeval check_interval = {.tv_sec = 1};

struct port {
    struct acceptor *acceptor;
    const struct endpoint *endpoint;
    weir_listener *listener;
    char address[ADDRESS_TEXT_SIZE];
};

struct acceptor {
    struct worker *workers;
    const struct metrics *metrics;
    struct event *check;    /* NULL once it is closed. */
    uint64_t failures;      /* To accept, as last complained of. */
    unsigned silent_checks; /* That must pass before the next complaint. */
    size_t next_port;       /* The first in line for a free place. */
    size_t port_count;
    struct port ports[MAX_ENDPOINTS];
};

static uint64_t places_left(const struct acceptor *acceptor)
{
    uint64_t taken = metrics_connections(acceptor->metrics);
    uint64_t places = acceptor->metrics->max_connections;

    return taken < places ? places - taken : 0;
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

/* Accepts if there is a place, and otherwise waits to be told of one. Listeners are heard in
 * the order in which they were resumed, so the port that took the last place goes to the back. */
static void keep_to_limit(struct acceptor *acceptor)
{
    if (places_left(acceptor) == 0)
        vacancy_ask(acceptor->workers->service.vacancy);

    bool full = places_left(acceptor) == 0;
    for (size_t i = 0; i < acceptor->port_count; i++) {
        const struct port *port =
            &acceptor->ports[(acceptor->next_port + i) % acceptor->port_count];

        if (full)
            weir_listener_pause(port->listener);
        else
            weir_listener_resume(port->listener);
    }
}

static void on_vacancy(weir_stream *none, void *acceptor)
{
    (void)none;
    keep_to_limit(acceptor);
}

static void on_accept(weir_listener *listener, int fd, const struct sockaddr *peer,
                      socklen_t peer_length, void *context)
{
    const struct port *port = context;
    struct acceptor *acceptor = port->acceptor;
    uint64_t places = places_left(acceptor);

    (void)listener, (void)peer, (void)peer_length;
    worker_adopt(least_busy(acceptor), (struct arrival){.fd = fd,
                                                        .protocol = port->endpoint->protocol,
                                                        .hurried = places < FEW_PLACES});
    acceptor->next_port = (size_t)(port - acceptor->ports) + 1;
    if (places <= 1 && acceptor->check)
        keep_to_limit(acceptor);
}

static void complain_of_failures(struct acceptor *acceptor)
{
    weir_io_stats stats = WEIR_IO_STATS_INIT;
    struct rlimit limit = {0};

    weir_loop_stats(acceptor->workers->service.loop, &stats);
    if (stats.accept_failures == acceptor->failures)
        return;
    acceptor->failures = stats.accept_failures;
    acceptor->silent_checks = CHECKS_BETWEEN_COMPLAINTS;
    getrlimit(RLIMIT_NOFILE, &limit);
    log_error("out of descriptors (ulimit -n is %llu) or of kernel memory: new clients had to wait",
              (unsigned long long)limit.rlim_cur);
}

static void on_check(evutil_socket_t unused, short events, void *context)
{
    struct acceptor *acceptor = context;

    (void)unused, (void)events;
    keep_to_limit(acceptor);
    if (acceptor->silent_checks > 0)
        acceptor->silent_checks--;
    else
        complain_of_failures(acceptor);
}

/* Has the kernel keep a client until its request has come, or for a second if none does. The first
 * read then finds the request, and a client that makes only one needn't enter epoll at all.
 *
 * Clients that are kept so are lost if the socket closes, so a port that is shared goes without. */
static void await_requests(int fd)
{
    const int seconds = 1;

    (void)setsockopt(fd, IPPROTO_TCP, TCP_DEFER_ACCEPT, &seconds, sizeof(seconds));
}

static bool add_port(struct acceptor *acceptor, const struct endpoint *endpoint, bool share)
{
    struct port *port = &acceptor->ports[acceptor->port_count];
    const char *why = NULL;
    int fd =
        endpoint->passed_fd ? endpoint->passed_fd : address_listen(&endpoint->address, share, &why);

    *port = (struct port){.acceptor = acceptor, .endpoint = endpoint};
    if (fd >= 0 && address_of_socket(fd, port->address))
        port->listener = weir_listener_create(acceptor->workers->service.loop, fd, on_accept, port);
    if (port->listener) {
        if (endpoint->protocol->http && !endpoint->protocol->tls && !share)
            await_requests(fd);
        acceptor->port_count++;
        return true;
    }

    if (fd >= 0) {
        why = errno == EINVAL ? "it is not a listening socket" : strerror(errno);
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
        acceptor->check = event_new(workers->base, -1, EV_PERSIST, on_check, acceptor);
    if (!acceptor || !acceptor->check || event_add(acceptor->check, &check_interval) != 0) {
        log_error("cannot listen: %s", strerror(ENOMEM));
        acceptor_close(acceptor);
        acceptor_destroy(acceptor);
        return NULL;
    }

    acceptor->workers = workers;
    acceptor->metrics = metrics;
    for (size_t i = 0; i < options->endpoint_count; i++) {
        if (!add_port(acceptor, &options->endpoints[i], options->reuse_port)) {
            acceptor_close(acceptor);
            acceptor_destroy(acceptor);
            return NULL;
        }
    }

    struct vacancy *vacancy = workers->service.vacancy;
    vacancy->mailbox = workers->mailbox;
    vacancy->on_vacancy = on_vacancy;
    vacancy->context = acceptor;

    for (size_t i = 0; i < acceptor->port_count; i++)
        printf("listening %s %s\n", acceptor->ports[i].endpoint->protocol->name,
               acceptor->ports[i].address);
    fflush(stdout);
    return acceptor;
}

void acceptor_close(struct acceptor *acceptor)
{
    if (!acceptor || !acceptor->check)
        return;
    event_free(acceptor->check);
    acceptor->check = NULL;
    while (acceptor->port_count > 0) {
        const struct port *port = &acceptor->ports[--acceptor->port_count];

        /* A passed socket stays open in the manager, and its queue waits for the next server. */
        if (port->endpoint->passed_fd)
            weir_listener_destroy(port->listener);
        else
            weir_listener_finish(port->listener);
    }
}

void acceptor_destroy(struct acceptor *acceptor)
{
    free(acceptor);
}
