/* weir-server: HTTP and echo, plain and over TLS, on weir's public interfaces alone.
 *
 *   main, options   the process: flags, the pool, TLS
 *   server          threads, signals, draining
 *   acceptor        listeners, and dealing connections to workers
 *   worker          one thread's event loop
 *   connection      one stream, with its time limits
 *   http/           requests in and replies out, as chains: no sockets
 *   net/            addresses and certificates
 */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <weir/openssl.h>

#include "log.h"
#include "net/tls.h"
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
    if (!needs_tls(options))
        return server_run(options, pool, NULL);

    int result = weir_openssl_install(pool);
    if (result != 0)
        return log_error("cannot put OpenSSL's memory in the pool: %s", strerror(-result));

    SSL_CTX *tls = tls_context_create(options->cert, options->key);
    bool served = tls && server_run(options, pool, tls);
    SSL_CTX_free(tls);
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
