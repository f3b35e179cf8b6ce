/* The server's TLS settings. */
#ifndef SERVER_NET_TLS_H
#define SERVER_NET_TLS_H

#include <openssl/ssl.h>

/* Returns a context for the caller to free, with the files' certificate or, if `cert_path` is NULL,
 * a self-signed one. `key_path` may be NULL. On failure, logs the cause and returns NULL. */
SSL_CTX *tls_context_create(const char *cert_path, const char *key_path);

#endif
