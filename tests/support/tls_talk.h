/* A whole TLS conversation in memory, with no certificate: work for OpenSSL's allocator. */
#ifndef TESTS_TLS_TALK_H
#define TESTS_TLS_TALK_H

#include <openssl/ssl.h>
#include <stdbool.h>
#include <string.h>

/* Shakes hands and sends one full record. Returns whether it arrived intact. */
static inline bool tls_talk(void)
{
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    char sent[16384], received[sizeof sent];
    BIO *ends[2];
    bool arrived = false;

    SSL_CTX_set_max_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_cipher_list(context, "AECDH-AES128-SHA:@SECLEVEL=0");
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    BIO_new_bio_pair(&ends[0], 0, &ends[1], 0);

    SSL *client = SSL_new(context), *server = SSL_new(context);

    SSL_set_bio(client, ends[0], ends[0]);
    SSL_set_bio(server, ends[1], ends[1]);
    SSL_set_connect_state(client);
    SSL_set_accept_state(server);
    memset(sent, 't', sizeof sent);
    for (int turn = 0; turn < 10 && !arrived; turn++) {
        SSL_write(client, sent, sizeof sent);
        arrived = SSL_read(server, received, sizeof received) == sizeof sent;
    }
    SSL_free(client);
    SSL_free(server);
    SSL_CTX_free(context);
    return arrived && memcmp(sent, received, sizeof sent) == 0;
}

#endif
