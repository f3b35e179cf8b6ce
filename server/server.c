/* Starts the workers, answers signals and drains. The main thread is the first worker, and its loop
 * also carries the listeners and the pool's upkeep.
 */
#include "server.h"

#include <errno.h>
#include <event2/event.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "acceptor.h"
#include "log.h"
#include "signals.h"
#include "systemd.h"

static const struct timeval drain_check_interval = {.tv_usec = 10000};

struct server {
    const struct options *options;
    struct resources resources;
    struct metrics metrics;
    struct worker *workers; /* As many as metrics.thread_count. */
    struct event_base *base;
    weir_maintainer *maintainer;
    weir_maintainer *tls_maintainer;
    struct acceptor *acceptor;
    struct vacancy vacancy;
    bool draining;
    struct signals *signals;
    struct event *drain_check;
};

static void on_drain_check(evutil_socket_t unused, short events, void *context)
{
    struct server *server = context;

    (void)unused, (void)events;
    if (metrics_connections(&server->metrics) == 0)
        event_base_loopbreak(server->base);
}

static void drain(struct server *server)
{
    uint32_t ms = server->options->drain_timeout_ms;
    const struct timeval deadline = {.tv_sec = ms / 1000, .tv_usec = ms % 1000 * 1000};

    server->draining = true;
    systemd_notify("STOPPING=1");
    acceptor_close(server->acceptor);
    for (size_t i = 0; i < server->metrics.thread_count; i++)
        worker_drain(&server->workers[i]);
    if (event_add(server->drain_check, &drain_check_interval) != 0 ||
        event_base_loopexit(server->base, &deadline) != 0)
        event_base_loopbreak(server->base);
}

static void trim(const struct resources *resources)
{
    weir_pool_trim(resources->pool, 0);
    if (resources->tls_pool)
        weir_pool_trim(resources->tls_pool, 0);
}

static void reload(const struct server *server)
{
    if (server->options->cert)
        tls_reload(server->resources.tls);
    else
        log_error("nothing to reload: no --cert was given");
}

static void on_signal(int number, void *context)
{
    struct server *server = context;

    if (number == SIGUSR1)
        trim(&server->resources);
    else if (number == SIGHUP)
        reload(server);
    else if (!server->draining)
        drain(server);
    else if (number == SIGINT)
        event_base_loopbreak(server->base); /* Whoever is at the keyboard won't wait. */
}

/* These three return 0 or a negative errno, and leave what they made for `clear`. */

static int create_workers(struct server *server)
{
    const struct options *options = server->options;
    struct metrics *metrics = &server->metrics;
    int result = 0;

    server->workers = calloc(options->threads, sizeof(struct worker));
    metrics->threads =
        aligned_alloc(alignof(struct counters), options->threads * sizeof(struct counters));
    if (!server->workers || !metrics->threads)
        return -ENOMEM;

    for (size_t i = 0; i < options->threads && result == 0; i++) {
        const struct service service = {
            .options = options,
            .tls = server->resources.tls,
            .vacancy = &server->vacancy,
            .site = {.pool = server->resources.pool,
                     .file = {.path = options->file},
                     .limits = {.target = options->max_target, .head = options->max_head},
                     .metrics = metrics,
                     .counters = &metrics->threads[i]},
        };

        metrics->threads[i] = (struct counters){0};
        metrics->thread_count++;
        result = worker_init(&server->workers[i], &service);
    }
    server->base = server->workers[0].base;
    return result;
}

static int create_events(struct server *server)
{
    server->signals = signals_create(server->base, on_signal, server);
    if (!server->signals)
        return -errno;
    server->drain_check = event_new(server->base, -1, EV_PERSIST, on_drain_check, server);
    if (!server->drain_check)
        return -ENOMEM;
    server->maintainer = weir_maintainer_create(server->base, server->resources.pool);
    if (!server->maintainer)
        return -errno;
    if (!server->resources.tls_pool)
        return 0;
    server->tls_maintainer = weir_maintainer_create(server->base, server->resources.tls_pool);
    return server->tls_maintainer ? 0 : -errno;
}

static int start(struct server *server)
{
    int result = create_workers(server);

    if (result == 0)
        result = create_events(server);
    for (size_t i = 1; i < server->metrics.thread_count && result == 0; i++)
        result = worker_start(&server->workers[i]);
    return result;
}

static void report_cuts(const struct metrics *metrics)
{
    uint64_t cut = 0;

    for (size_t i = 0; i < metrics->thread_count; i++)
        cut += counter_get(&metrics->threads[i].cut);
    if (cut > 0)
        log_error("the drain cut %" PRIu64 " unfinished transfer%s", cut, cut == 1 ? "" : "s");
}

static void clear(struct server *server)
{
    acceptor_close(server->acceptor);
    for (size_t i = 0; i < server->metrics.thread_count; i++)
        worker_stop(&server->workers[i]);

    weir_maintainer_destroy(server->maintainer);
    weir_maintainer_destroy(server->tls_maintainer);
    if (server->drain_check)
        event_free(server->drain_check);
    signals_destroy(server->signals);

    for (size_t i = server->metrics.thread_count; i > 0; i--)
        worker_clear(&server->workers[i - 1]);
    acceptor_destroy(server->acceptor);
    report_cuts(&server->metrics);
    free(server->metrics.threads);
    free(server->workers);
}

bool server_run(const struct options *options, const struct resources *resources)
{
    struct server server = {
        .options = options,
        .resources = *resources,
        .metrics = {.max_connections = options->max_connections, .tls_pool = resources->tls_pool}};

    int result = start(&server);
    if (result == 0)
        server.acceptor = acceptor_create(options, server.workers, &server.metrics);
    else
        log_error("cannot start %u threads under a hard cap of %zu bytes: %s", options->threads,
                  weir_pool_hard_cap(resources->pool), strerror(-result));

    bool served = server.acceptor != NULL;
    if (served) {
        systemd_notify("READY=1");
        served = event_base_dispatch(server.base) == 0 || log_error("the event loop failed");
    }
    clear(&server);
    return served;
}
