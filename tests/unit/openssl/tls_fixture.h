/* Adds TLS to stream_fixture.h: a context for each role, and a peer that is a plain SSL. */
#ifndef TESTS_TLS_FIXTURE_H
#define TESTS_TLS_FIXTURE_H

#include <weir/openssl.h>

#include "stream_fixture.h"
#include "tls_contexts.h"

weir_transport *tls_transport(int fd, bool is_client);
/* Gives the recorder a TLS stream on a local socket, and a peer. Doesn't run the loop. */
void recorder_attach_tls(struct recorder *recorder, bool is_client);
SSL *ssl_of(const struct recorder *recorder);

/* Shakes hands with an attached recorder, as a plain SSL that `part` frees. */
SSL *meet(struct recorder *recorder);
/* Sends the next `length` bytes of the pattern. */
void say(SSL *ssl, struct peer *peer, int length);
/* Reads until nothing more comes, and returns how many records there were. */
unsigned hear(SSL *ssl, struct peer *peer);
void part(SSL *ssl, struct recorder *recorder);

#endif
