/* An SSL_CTX for each role, with a certificate that is made on the spot. */
#ifndef TESTS_TLS_CONTEXTS_H
#define TESTS_TLS_CONTEXTS_H

#include <openssl/ssl.h>

extern SSL_CTX *server_context, *client_context;

/* The setup and teardown of a group of tests. */
int make_contexts(void **state);
int free_contexts(void **state);

#endif
