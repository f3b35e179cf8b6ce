/* What the examples that speak TLS add to serve.h. */
#ifndef EXAMPLES_SERVE_TLS_H
#define EXAMPLES_SERVE_TLS_H

#include <openssl/err.h>
#include <weir/openssl.h>

#include "serve.h"

/* Exits if the files can't be used. */
static inline SSL_CTX *load_tls(const char *certificate, const char *key)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());

    if (!context || SSL_CTX_use_certificate_chain_file(context, certificate) != 1 ||
        SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(context) != 1) {
        fprintf(stderr, "can't use %s and %s:\n", certificate, key);
        ERR_print_errors_fp(stderr);
        exit(EXIT_FAILURE);
    }
    return context;
}

/* If it fails, the stream ends, and never goes on in the clear. */
static inline void start_tls(weir_stream *stream, weir_pool *pool, SSL_CTX *context)
{
    weir_transport *tls = weir_tls_upgrade_create(pool, context, WEIR_TLS_SERVER);
    const int error = tls ? weir_stream_upgrade(stream, tls) : -errno;

    if (error) {
        weir_transport_destroy(tls);
        weir_stream_reset(stream, error);
    }
}

#endif
