/* The server's TLS settings, and the certificate that new clients get. */
#ifndef SERVER_NET_TLS_H
#define SERVER_NET_TLS_H

#include <weir/openssl.h>
#include <weir/stream.h>

struct tls;

/* Serves the files' certificate or, if `cert_path` is NULL, a self-signed one. `key_path` may be
 * NULL; both must outlive the result. On failure, logs the cause and returns NULL. */
struct tls *tls_create(const char *cert_path, const char *key_path);

/* Accepts NULL. */
void tls_destroy(struct tls *tls);

/* Reads the files again, for clients to come, and logs the outcome. Only the main thread may. */
void tls_reload(struct tls *tls);

/* Has a new stream speak TLS, or resets it. Any thread. With `http`, that is offered by ALPN. */
void tls_accept(struct tls *tls, weir_pool *pool, weir_stream *stream, bool http);

/* Frees what a transport no longer needs once it has opened. */
void tls_finish_handshake(const weir_transport *transport);

#endif
