/* The running server, from its first thread to its last connection. */
#ifndef SERVER_SERVER_H
#define SERVER_SERVER_H

#include <openssl/ssl.h>

#include "options.h"

/* Serves on the calling thread and others until a signal has drained them. `tls` may be NULL if no
 * endpoint needs it. Returns false, having logged the cause, if it couldn't start. */
bool server_run(const struct options *options, weir_pool *pool, SSL_CTX *tls);

#endif
