/* The running server, from its first thread to its last connection. */
#ifndef SERVER_SERVER_H
#define SERVER_SERVER_H

#include "net/tls.h"
#include "options.h"

/* What the process has readied for the server. The last two are NULL if nothing needs TLS. */
struct resources {
    weir_pool *pool;
    weir_pool *tls_pool; /* OpenSSL's small blocks. */
    struct tls *tls;
};

/* Serves on the calling thread and others until a signal has drained them. Returns false, having
 * logged the cause, if it couldn't start. */
bool server_run(const struct options *options, const struct resources *resources);

#endif
