/* weir-server: HTTP and echo, plain and over TLS, on weir's public interfaces alone.
 *
 *   main, options   the process: flags, the pool, TLS
 *   server          threads, what each signal does, draining
 *   signals         bringing signals to the main thread's loop
 *   systemd         sockets from a service manager, and telling it how things stand
 *   acceptor        listeners, and dealing connections to workers
 *   vacancy         waking the acceptor at the limit on connections
 *   worker          one thread's event loop
 *   connection      one stream, with its time limits
 *   http/           requests in and replies out, as chains: no sockets
 *   net/            addresses, certificates and TLS
 */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#include "http/served_file.h"
#include "log.h"
#include "net/tls_memory.h"
#include "server.h"

enum {
    EXIT_USAGE = 2
};

/* The soft limit is low only for the sake of select(2), which isn't used here. */
static void raise_descriptor_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static bool needs_tls(const struct options *options)
{
    for (size_t i = 0; i < options->endpoint_count; i++) {
        if (options->endpoints[i].protocol->tls)
            return true;
    }
    return options->cert != NULL;
}

static bool serve(const struct options *options, weir_pool *pool)
{
    struct resources resources = {.pool = pool};

    if (options->file) {
        const char *fault = served_file_check(options->file);

        if (fault)
            return log_error("--file '%s': %s", options->file, fault);
    }
    if (needs_tls(options)) {
        resources.tls_pool = tls_memory_install(pool, &options->pool);
        resources.tls = resources.tls_pool ? tls_create(options->cert, options->key) : NULL;
        if (!resources.tls)
            return false;
    }

    bool served = server_run(options, &resources);
    tls_destroy(resources.tls);
    return served;
}

int main(int argc, char **argv)
{
    struct options options;
    enum options_result parsed = options_parse(&options, argc, argv);
    if (parsed != OPTIONS_SERVE)
        return parsed == OPTIONS_ANSWERED ? EXIT_SUCCESS : EXIT_USAGE;

    signal(SIGPIPE, SIG_IGN); /* Streams never raise it, but standard output can. */
    raise_descriptor_limit();

    weir_pool *pool = weir_pool_create(&options.pool);
    bool served =
        pool ? serve(&options, pool) : log_error("cannot create the pool: %s", strerror(errno));
    weir_pool_destroy(pool);
    return served ? EXIT_SUCCESS : EXIT_FAILURE;
}
