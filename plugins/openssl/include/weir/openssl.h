/* weir for OpenSSL: TLS as a transport, and OpenSSL's own memory in a pool. */
#ifndef WEIR_OPENSSL_H
#define WEIR_OPENSSL_H

#include <openssl/ssl.h>
#include <weir.h>

WEIR_BEGIN_DECLS

/**
 * Puts OpenSSL's blocks of 8 KiB or more, such as record buffers, in `pool`, and keeps the pool for
 * the life of the process. Smaller blocks come from malloc, as do any that the pool refuses or that
 * would take the last of its hard cap, which streams need.
 *
 * Call it before any other use of OpenSSL, while no other thread may begin one, and never call
 * CRYPTO_set_mem_functions afterwards. Give OpenSSL's blocks to OPENSSL_free, never to free.
 *
 * Returns 0; -EINVAL for NULL; -EALREADY after a call that succeeded; -EBUSY if OpenSSL has
 * allocated already, or has another allocator.
 */
WEIR_API int weir_openssl_install(weir_pool *pool);

/**
 * Puts OpenSSL's other blocks in `pool` from now on, and keeps the pool for the life of the
 * process. An open connection keeps many such blocks. malloc holds on to them after the connections
 * have gone, but a pool gives them back as it decays. Give them a pool of their own, with its own
 * upkeep, or idle connections will fill the cap that your buffers are under.
 *
 * After this, whatever OpenSSL allocates must go to OPENSSL_free, never to free.
 *
 * Returns 0; -EINVAL for NULL, or before weir_openssl_install; -EALREADY after a call that
 * succeeded.
 */
WEIR_API int weir_openssl_install_small(weir_pool *pool);

/** Which side of the handshake a TLS transport takes. */
typedef enum weir_tls_role {
    /** It waits for the peer's ClientHello. */
    WEIR_TLS_SERVER,
    /** It begins the handshake. */
    WEIR_TLS_CLIENT
} weir_tls_role;

/**
 * Creates a TLS transport with a new SSL from `context`. It owns `fd` from then on, which may still
 * be connecting; `pool` must outlive it. The handshake starts when the event loop next runs, so
 * there is time to set a name to send and verify through weir_tls_transport_ssl. It verifies only
 * what `context` and the SSL ask for. Renegotiation is refused, and early data and kernel TLS are
 * not supported.
 *
 * Small writes share a record, records share a system call, and an idle connection holds no record
 * buffer. Shutting down sends close_notify.
 *
 * A callback for the ClientHello, a certificate or its verification may suspend the first
 * handshake, in OpenSSL's usual way. It is called again after weir_stream_resume. The wait doesn't
 * count against the read and write timeouts, so bound it with a deadline.
 *
 * Besides the socket's errors, a connection can end with:
 *   - -EPROTO if the handshake or a record failed: see weir_tls_transport_error. Or the peer
 *     kept asking, as to renegotiate, and left 64 KiB of the answers unread.
 *   - -ECONNABORTED if the peer closed without close_notify, so its bytes may be cut short. With
 *     SSL_OP_IGNORE_UNEXPECTED_EOF, that is a plain end of input after the handshake.
 *   - -ENOBUFS if OpenSSL was refused memory.
 *
 * Fails with EINVAL; with ENOTSOCK, even for a pipe or a terminal; or as
 * weir_socket_transport_create does. It then leaves `fd` open.
 */
WEIR_API weir_transport *weir_tls_transport_create(weir_pool *pool, int fd, SSL_CTX *context,
                                                   weir_tls_role role);

/**
 * Creates a TLS transport for a stream that exists: a new one, or one that has come to STARTTLS. It
 * is like one from weir_tls_transport_create, but has no socket until you give it to
 * weir_stream_upgrade.
 *
 * Fails with EINVAL or ENOMEM.
 */
WEIR_API weir_transport *weir_tls_upgrade_create(weir_pool *pool, SSL_CTX *context,
                                                 weir_tls_role role);

/**
 * Returns the SSL, for SNI, verification, ALPN and sessions, or NULL if the transport isn't TLS, or
 * a filter over TLS. The transport owns it: don't read, write, shut down or free it, or change its
 * BIOs or modes. SSL_get_fd gives the socket. After the handshake, the key from SSL_get_tmp_key may
 * be empty; the peer's is kept.
 */
WEIR_API SSL *weir_tls_transport_ssl(const weir_transport *transport);

/** Returns the OpenSSL error that ended the connection, for ERR_error_string_n, or 0. */
WEIR_API unsigned long weir_tls_transport_error(const weir_transport *transport);

WEIR_END_DECLS

#endif
