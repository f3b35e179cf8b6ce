#include "tls_fixture.h"

#include <openssl/err.h>

weir_transport *tls_transport(int fd, bool is_client)
{
    return weir_tls_transport_create(env.pool, fd, is_client ? client_context : server_context,
                                     is_client ? WEIR_TLS_CLIENT : WEIR_TLS_SERVER);
}

void recorder_attach_tls(struct recorder *recorder, bool is_client)
{
    int fds[2];

    local_pair(fds);
    recorder_attach(recorder, env.loop, tls_transport(fds[0], is_client));
    recorder->peer.fd = fds[1];
}

SSL *ssl_of(const struct recorder *recorder)
{
    return weir_tls_transport_ssl(weir_stream_transport(recorder->stream));
}

SSL *meet(struct recorder *recorder)
{
    const bool serves = !SSL_is_server(ssl_of(recorder));
    SSL *ssl = SSL_new(serves ? server_context : client_context);

    SSL_set_fd(ssl, recorder->peer.fd);
    for (int i = 0; i < 5 && (serves ? SSL_accept(ssl) : SSL_connect(ssl)) != 1; i++)
        run_until_quiet();
    run_until_quiet();
    return ssl;
}

void say(SSL *ssl, struct peer *peer, int length)
{
    assert_int_equal(SSL_write(ssl, pattern_at(peer->sent), length), length);
    peer->sent += (size_t)length;
}

unsigned hear(SSL *ssl, struct peer *peer)
{
    uint8_t bytes[16 * KIB];
    unsigned count = 0;

    for (int length; run_until_quiet(), (length = SSL_read(ssl, bytes, sizeof bytes)) > 0;
         count++) {
        assert_true(memcmp(bytes, pattern_at(peer->received), (size_t)length) == 0);
        peer->received += (size_t)length;
    }
    peer->eof = SSL_get_error(ssl, -1) == SSL_ERROR_ZERO_RETURN;
    return count;
}

void part(SSL *ssl, struct recorder *recorder)
{
    assert_int_equal(ERR_peek_error(), 0);
    SSL_free(ssl);
    recorder_finish(recorder);
}
