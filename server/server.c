/* Starts the workers, answers signals and drains. The main thread is the first worker, and its loop
 * also carries the listeners and the pool's upkeep.
 */
#include "server.h"

#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "acceptor.h"
#include "log.h"

static const int signal_numbers[] = {SIGTERM, SIGINT, SIGUSR1};
static const struct timeval drain_check_interval = {.tv_usec = 10000};

enum {
    SIGNAL_COUNT = sizeof(signal_numbers) / sizeof(signal_numbers[0])
};

struct server {
    const struct options *options;
    weir_pool *pool;
    struct metrics metrics;
    struct worker *workers; /* As many as metrics.thread_count. */
    struct event_base *base;
    weir_maintainer *maintainer;
    struct acceptor *acceptor; /* NULL once draining. */
    struct event *signals[SIGNAL_COUNT];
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

    acceptor_destroy(server->acceptor);
    server->acceptor = NULL;
    for (size_t i = 0; i < server->metrics.thread_count; i++)
        worker_drain(&server->workers[i]);
    if (event_add(server->drain_check, &drain_check_interval) != 0 ||
        event_base_loopexit(server->base, &deadline) != 0)
        event_base_loopbreak(server->base);
}

static void on_signal(evutil_socket_t number, short events, void *context)
{
    struct server *server = context;

    (void)events;
    if (number == SIGUSR1)
        weir_pool_trim(server->pool, 0);
    else if (server->acceptor)
        drain(server);
    else if (number == SIGINT)
        event_base_loopbreak(server->base); /* Whoever is at the keyboard won't wait. */
}

/* The signals are let through only on the main thread, and only while its loop runs. */
static void mask_signals(int how)
{
    sigset_t set;

    sigemptyset(&set);
    for (size_t i = 0; i < SIGNAL_COUNT; i++)
        sigaddset(&set, signal_numbers[i]);
    pthread_sigmask(how, &set, NULL);
}

/* These three return 0 or a negative errno, and leave what they made for `clear`. */

static int create_workers(struct server *server, SSL_CTX *tls)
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
            .tls = tls,
            .site = {.pool = server->pool,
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
    for (size_t i = 0; i < SIGNAL_COUNT; i++) {
        server->signals[i] = evsignal_new(server->base, signal_numbers[i], on_signal, server);
        if (!server->signals[i] || event_add(server->signals[i], NULL) != 0)
            return -ENOMEM;
    }
    server->drain_check = event_new(server->base, -1, EV_PERSIST, on_drain_check, server);
    if (!server->drain_check)
        return -ENOMEM;
    server->maintainer = weir_maintainer_create(server->base, server->pool);
    return server->maintainer ? 0 : -errno;
}

static int start(struct server *server, SSL_CTX *tls)
{
    int result = create_workers(server, tls);

    if (result == 0)
        result = create_events(server);
    for (size_t i = 1; i < server->metrics.thread_count && result == 0; i++)
        result = worker_start(&server->workers[i]);
    return result;
}

static void clear(struct server *server)
{
    acceptor_destroy(server->acceptor);
    for (size_t i = 0; i < server->metrics.thread_count; i++)
        worker_stop(&server->workers[i]);

    weir_maintainer_destroy(server->maintainer);
    if (server->drain_check)
        event_free(server->drain_check);
    for (size_t i = 0; i < SIGNAL_COUNT && server->signals[i]; i++)
        event_free(server->signals[i]);

    for (size_t i = 0; i < server->metrics.thread_count; i++)
        worker_clear(&server->workers[i]);
    free(server->metrics.threads);
    free(server->workers);
}

bool server_run(const struct options *options, weir_pool *pool, SSL_CTX *tls)
{
    struct server server = {
        .options = options, .pool = pool, .metrics.max_connections = options->max_connections};

    mask_signals(SIG_BLOCK);
    int result = start(&server, tls);
    if (result == 0)
        server.acceptor = acceptor_create(options, server.workers, &server.metrics);
    else
        log_error("cannot start %u threads under a hard cap of %zu bytes: %s", options->threads,
                  weir_pool_hard_cap(pool), strerror(-result));

    bool served = server.acceptor != NULL;
    if (served) {
        mask_signals(SIG_UNBLOCK);
        served = event_base_dispatch(server.base) == 0 || log_error("the event loop failed");
        mask_signals(SIG_BLOCK);
    }
    clear(&server);
    return served;
}
