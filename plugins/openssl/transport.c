/* The TLS transport: an SSL between chains and a wire.
 *
 * Between calls:
 *   unsent == the bytes queued on the wire
 *   unread > 0 if a handshake is under way, or OpenSSL has any part of a record
 *   HAS_INPUT is set if OpenSSL may have a whole record, or the end of input is yet to be reported
 *   OpenSSL has a record buffer only for a record that is partly read, that found no memory, or
 *     from 3.2 on that is a TLS 1.3 close_notify, which it keeps as unread
 *   the thread's OpenSSL error queue holds nothing of ours
 */
#include <errno.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <weir/openssl.h>

#include "../../lib/common/read_room.h"
#include "../../lib/common/sized.h"
#include "../../lib/common/socket_calls.h"
#include "wire.h"

enum {
    RECORD_MAX = SSL3_RT_MAX_PLAIN_LENGTH,
    RECORD_OVERHEAD_MAX = 1024,
    /* Bounds a call whose peer sends records without end, and none of them data. */
    READS_A_CALL = 16,
    SLICES_A_RECORD = 4, /* With more, they are short, and a record is simply filled. */
    /* What reads may add to a queue that never empties: each request to renegotiate, for one, is
     * answered by an alert. A client certificate that is asked for late fits. */
    ANSWERS_MAX = 4 * RECORD_MAX,
    GOING_ON = 1
};

struct tls {
    weir_transport transport;
    SSL *ssl;
    struct wire wire;
    unsigned long error;
    size_t retry_length;  /* Of an SSL_write that is to be repeated, or 0. */
    size_t answers;       /* Bytes that reads have queued since one found the queue empty. */
    size_t notice_length; /* Of close_notify, once it is queued. */
    int outcome;   /* GOING_ON; 0 after the end of input; or the negative errno of failure. */
    bool notified; /* close_notify is queued or sent. */
};

static struct tls *begin(weir_transport *transport)
{
    struct tls *tls = (struct tls *)transport;

    /* SSL_get_error would take another's error for ours. Looking is cheaper than clearing. */
    if (ERR_peek_error())
        ERR_clear_error();
    tls->wire.reads_left = READS_A_CALL;
    tls->wire.read_error = 0;
    tls->wire.bulk_bytes = 0;
    BIO_clear_retry_flags(SSL_get_rbio(tls->ssl));
    return tls;
}

/* True if bytes have left the socket that no read has returned yet. */
static bool has_pending(const struct tls *tls)
{
    return SSL_has_pending(tls->ssl) || wire_unread(&tls->wire);
}

static bool is_amid_record(const struct tls *tls)
{
    return has_pending(tls) || strcmp(SSL_rstate_string(tls->ssl), "RH") != 0;
}

/* Brings the transport's public counts up to date, and returns `result`. A handshake keeps more
 * than a record, but counts as one, so that it is shed no sooner than a peer that stalls in a
 * record. */
static ssize_t finish(struct tls *tls, ssize_t result)
{
    const bool is_idle = !SSL_in_init(tls->ssl) && !is_amid_record(tls);

    /* Memory that `unread` doesn't show could stay for good, since nothing would hasten the read
     * that frees it. SSL_MODE_RELEASE_BUFFERS misses what a handshake or close_notify leaves.
     * Before 3.0.14, SSL_free_buffers itself doesn't check that no record is partly read. */
    if (is_idle)
        (void)SSL_free_buffers(tls->ssl);
    tls->transport.unread = is_idle ? 0 : RECORD_MAX + wire_unread(&tls->wire);
    tls->transport.unsent = wire_queued(&tls->wire);
    return result;
}

static void set_flag(struct tls *tls, unsigned flag, bool on)
{
    tls->transport.flags = on ? tls->transport.flags | flag : tls->transport.flags & ~flag;
}

/* As finish, for a write or a shutdown. If the socket is lost, what had arrived can still be
 * decrypted. If TLS itself has failed, a read says so after the bytes that came before. */
static ssize_t finish_sending(struct tls *tls, ssize_t result)
{
    if (result < 0 && (tls->outcome < 0 || tls->wire.socket->flags & WEIR_TRANSPORT_STILL_READS))
        set_flag(tls, WEIR_TRANSPORT_STILL_READS, true);
    /* Sending reads only to finish a handshake message, and a whole record leaves no buffer. */
    if (result < 0 || tls->transport.unread || tls->notified)
        return finish(tls, result);
    tls->transport.unsent = wire_queued(&tls->wire);
    return result;
}

static int fail(struct tls *tls)
{
    tls->error = ERR_peek_error();
    ERR_clear_error();
    if (tls->wire.read_error)
        tls->outcome = tls->wire.read_error;
    else if (tls->wire.at_eof)
        tls->outcome = -ECONNABORTED;
    else
        tls->outcome = ERR_GET_REASON(tls->error) == ERR_R_MALLOC_FAILURE ? -ENOBUFS : -EPROTO;
    (void)weir__wire_flush(&tls->wire); /* The alert, if the socket will have it. */
    return tls->outcome;
}

/* True if the last SSL call stopped at the wire or at close_notify. A fatal alert counts as a
 * shutdown too, but like every fatal error it puts the SSL back "in init". */
static bool stopped_without_fault(const struct tls *tls)
{
    return BIO_should_retry(SSL_get_rbio(tls->ssl)) ||
           (SSL_get_shutdown(tls->ssl) & SSL_RECEIVED_SHUTDOWN && !SSL_in_init(tls->ssl));
}

/* Says why an SSL call returned `result`: a negative errno, or 0 for the end of input. */
static int explain(struct tls *tls, int result)
{
    /* SSL_get_error takes any error for a failure, even one that a callback recovered from. */
    if (ERR_peek_error() && stopped_without_fault(tls))
        ERR_clear_error();
    switch (SSL_get_error(tls->ssl, result)) {
    case SSL_ERROR_WANT_READ:
        return tls->wire.read_error ? tls->wire.read_error : -EAGAIN;
    case SSL_ERROR_WANT_WRITE:
        return -ENOMEM;
    case SSL_ERROR_ZERO_RETURN:
        set_flag(tls, WEIR_TRANSPORT_END_IS_STATED, !tls->wire.at_eof);
        return tls->outcome = 0;
    default:
        return fail(tls);
    }
}

/* As explain, for a call other than a read, which the end of input leaves unable to go on. */
static int explain_stall(struct tls *tls, int result)
{
    const int error = explain(tls, result);

    set_flag(tls, WEIR_TRANSPORT_NEEDS_INPUT, error == -EAGAIN);
    return error ? error : -ECONNABORTED;
}

/* Returns 0 if the wire's queue is now empty, and otherwise what to wait for, or an error. */
static int flush_all(struct tls *tls)
{
    while (wire_queued(&tls->wire)) {
        const ssize_t result = weir__wire_flush(&tls->wire);

        if (result < 0) {
            set_flag(tls, WEIR_TRANSPORT_NEEDS_INPUT, false);
            return (int)result;
        }
    }
    return 0;
}

/* Under TLS 1.3, OpenSSL keeps our half of the key exchange to the end and never uses it again. It
 * is a secret, and 2 KB with a NIST curve. Setting a key's type is the public way to empty it. */
static void forget_ephemeral_key(struct tls *tls)
{
    EVP_PKEY *key = NULL;

    if (SSL_version(tls->ssl) == TLS1_3_VERSION && SSL_get_tmp_key(tls->ssl, &key) &&
        !EVP_PKEY_set_type(key, EVP_PKEY_EC))
        ERR_clear_error();
    EVP_PKEY_free(key);
}

static bool is_suspended(const struct tls *tls)
{
    return SSL_want_client_hello_cb(tls->ssl) || SSL_want_x509_lookup(tls->ssl) ||
           SSL_want_retry_verify(tls->ssl);
}

static int suspend(struct tls *tls)
{
    ERR_clear_error(); /* Whatever the callback has left. */
    set_flag(tls, WEIR_TRANSPORT_SUSPENDED, true);
    return -EAGAIN;
}

static int shake_hands(struct tls *tls)
{
    const int result = SSL_do_handshake(tls->ssl);

    set_flag(tls, WEIR_TRANSPORT_NEEDS_INPUT | WEIR_TRANSPORT_SUSPENDED, false);
    if (result == 1) {
        /* The last flight stays queued, to share a write with the first data. */
        if (has_pending(tls))
            set_flag(tls, WEIR_TRANSPORT_HAS_INPUT, true);
        forget_ephemeral_key(tls);
        return 0;
    }
    const int error = is_suspended(tls) ? suspend(tls) : explain_stall(tls, result);
    const int flush_error = error == -EAGAIN || error == -ENOMEM ? flush_all(tls) : 0;

    return flush_error ? flush_error : error;
}

/* A handshake takes some 50 KB from its first step, which a client that is silent needn't cost. */
static bool awaits_first_byte(const struct tls *tls)
{
    char byte;

    return SSL_is_server(tls->ssl) && !wire_unread(&tls->wire) &&
           socket_receive(tls->transport.fd, &byte, 1, MSG_PEEK) == -EAGAIN;
}

/* A handshake takes memory, so it begins only when it can be sent, and in a call of its own: the
 * caller may want it to wait. Returns 0 if it may begin, and otherwise as `open` does. */
static int clear_the_way(struct tls *tls)
{
    weir_transport *socket = tls->wire.socket;
    const bool flushes = wire_queued(&tls->wire);
    int error = SSL_is_server(tls->ssl) ? 0 : socket->ops->open(socket);

    /* What was queued before an upgrade goes first, so that no failure of the handshake cuts it. */
    if (!error)
        error = flush_all(tls);
    tls->transport.unsent = wire_queued(&tls->wire);

    const bool needs_input = !error && awaits_first_byte(tls);

    set_flag(tls, WEIR_TRANSPORT_NEEDS_INPUT, needs_input);
    return error ? error : needs_input || flushes ? -EAGAIN : 0;
}

static int tls_open(weir_transport *transport)
{
    struct tls *tls = begin(transport);
    const int error = SSL_in_before(tls->ssl) ? clear_the_way(tls) : 0;

    return error ? error : (int)finish(tls, shake_hands(tls));
}

/* Decrypts records until `room` is full or the socket is empty, and adds their bytes to `*length`.
 * Returns GOING_ON, or as explain does. */
static int decrypt(struct tls *tls, uint8_t *room, size_t most, size_t *length)
{
    do {
        size_t piece;

        /* Once the socket has filled OpenSSL's buffer, it probably has more. */
        if (tls->wire.reads_left < READS_A_CALL && most - *length > 2 * (size_t)RECORD_MAX)
            tls->wire.bulk_bytes = most - *length;
        if (!SSL_read_ex(tls->ssl, room + *length, most - *length, &piece))
            return explain(tls, 0);
        *length += piece;
        tls->wire.bulk_bytes = 0;
    } while (*length < most && (tls->wire.reads_left || has_pending(tls)));
    return GOING_ON;
}

/* Counts what a read has queued. Returns false if the peer asks for answers and takes none. */
static bool count_answers(struct tls *tls)
{
    const size_t before = tls->transport.unsent;

    tls->answers = (before ? tls->answers : 0) + wire_queued(&tls->wire) - before;
    return tls->answers <= ANSWERS_MAX;
}

static ssize_t tls_read(weir_transport *transport, weir_chain *to, size_t most)
{
    struct tls *tls = begin(transport);
    size_t length = 0;
    void *room;

    if (tls->outcome != GOING_ON) {
        set_flag(tls, WEIR_TRANSPORT_HAS_INPUT, false);
        return tls->outcome;
    }
    const ssize_t reserved = reserve_read_room(to, most, &room);

    if (reserved < 0)
        return reserved;
    int status = decrypt(tls, room, (size_t)reserved, &length);

    (void)weir_chain_commit(to, length);
    if (tls->wire.early)
        weir_chain_compact(tls->wire.early);
    if (tls->outcome == GOING_ON && !count_answers(tls))
        status = tls->outcome = -EPROTO;
    /* An end or a failure that follows bytes is for the next call to report. */
    set_flag(tls, WEIR_TRANSPORT_HAS_INPUT,
             tls->outcome != GOING_ON ? length > 0 : status != -EAGAIN && has_pending(tls));
    return finish(tls, length ? (ssize_t)length : status);
}

/* Returns how many of the first `most` bytes of `from` go into the next record: as many whole
 * slices as fit, or a part of one that is longer. So only short slices are ever copied together. */
static size_t record_length(const weir_chain *from, size_t most)
{
    if (weir_chain_length(from) <= most)
        return weir_chain_length(from);
    struct iovec slices[SLICES_A_RECORD];
    const size_t count = weir_chain_iovecs(from, 0, most + 1, slices, SLICES_A_RECORD);
    size_t length = 0;

    for (size_t i = 0; i < count; i++) {
        if (length + slices[i].iov_len > most)
            return length ? length : most;
        length += slices[i].iov_len;
    }
    return most;
}

/* Makes one record of the first `length` bytes of `from`, and drains them. Returns how many it
 * took, or a negative errno. */
static ssize_t encrypt_record(struct tls *tls, weir_chain *from, size_t length)
{
    uint8_t gathered[RECORD_MAX];
    const weir_slice first = weir_chain_slice_at(from, 0);
    const bool scattered = first.length < length;
    const bool amid_message = SSL_in_init(tls->ssl);
    size_t taken = 0;

    /* Only bytes in a file can be missing. */
    if (scattered && weir_chain_peek(from, 0, gathered, length) < length) {
        explicit_bzero(gathered, length);
        return -errno;
    }
    const int result = SSL_write_ex(tls->ssl, scattered ? gathered : first.data, length, &taken);

    if (scattered)
        explicit_bzero(gathered, length);
    tls->retry_length = result ? 0 : length;
    if (!result)
        return explain_stall(tls, result);
    /* It had to read the rest of a handshake message first, and may have read ahead. */
    if (amid_message && has_pending(tls))
        set_flag(tls, WEIR_TRANSPORT_HAS_INPUT, true);
    return (ssize_t)weir_chain_drain(from, taken);
}

static ssize_t tls_write(weir_transport *transport, weir_chain *from, size_t room)
{
    struct tls *tls = begin(transport);
    const size_t record = room ? smaller(room, RECORD_MAX) : 1;
    ssize_t taken = 0;
    ssize_t result = 0;

    if (tls->outcome < 0)
        return finish_sending(tls, tls->outcome);
    set_flag(tls, WEIR_TRANSPORT_NEEDS_INPUT, false);
    while (from && weir_chain_length(from) && wire_queued(&tls->wire) <= room) {
        const size_t left = weir_chain_length(from);
        const size_t length = tls->retry_length ? tls->retry_length : record_length(from, record);

        /* One buffer serves all the records of a call, and the last frees it. */
        if (left > length && wire_queued(&tls->wire) + length + RECORD_OVERHEAD_MAX <= room)
            SSL_clear_mode(tls->ssl, SSL_MODE_RELEASE_BUFFERS);
        result = encrypt_record(tls, from, smaller(length, left));
        if (left > length)
            SSL_set_mode(tls->ssl, SSL_MODE_RELEASE_BUFFERS);
        if (result < 0)
            break;
        taken += result;
    }
    if (result < 0 && result != -EAGAIN && result != -ENOMEM)
        return finish_sending(tls, result);
    if (wire_queued(&tls->wire)) {
        set_flag(tls, WEIR_TRANSPORT_NEEDS_INPUT, false);
        result = weir__wire_flush(&tls->wire);
    }
    if (result >= 0 || (taken && (result == -EAGAIN || result == -ENOMEM)))
        result = taken;
    return finish_sending(tls, result);
}

static int notify_close(struct tls *tls)
{
    /* SSL_shutdown refuses while a handshake message, such as a ticket, is partly read. */
    const int error = SSL_in_init(tls->ssl) ? shake_hands(tls) : 0;

    if (error)
        return error;
    const size_t before = wire_queued(&tls->wire);
    const int result = SSL_shutdown(tls->ssl);

    tls->notice_length += wire_queued(&tls->wire) - before;
    tls->notified = result >= 0;
    return tls->notified ? 0 : explain_stall(tls, result);
}

static size_t tls_unacknowledged(weir_transport *transport)
{
    const struct tls *tls = (struct tls *)transport;
    weir_transport *socket = tls->wire.socket;
    const size_t in_kernel = socket->ops->unacknowledged ? socket->ops->unacknowledged(socket) : 0;
    const size_t count = in_kernel + wire_queued(&tls->wire);

    return count - smaller(tls->notice_length, count);
}

static int tls_shutdown(weir_transport *transport)
{
    struct tls *tls = begin(transport);
    int error = tls->outcome < 0 ? tls->outcome : flush_all(tls);

    if (!error && !tls->notified)
        error = notify_close(tls);
    if (error)
        return (int)finish_sending(tls, error);
    error = flush_all(tls);
    /* A peer that has sent its own close_notify needn't stay to hear ours, if it has the rest. */
    if (tls->outcome == 0 && (error == -EPIPE || error == -ECONNRESET) &&
        !tls_unacknowledged(transport)) {
        tls->notice_length -=
            smaller(weir_chain_drain(tls->wire.queue, SIZE_MAX), tls->notice_length);
        error = 0;
    }
    if (!error)
        error = tls->wire.socket->ops->shutdown(tls->wire.socket);
    return (int)finish_sending(tls, error);
}

static int take_over(struct tls *tls, weir_transport *plain, int type, weir_chain *input,
                     weir_chain *output)
{
    const int error =
        tls->wire.socket ? -EINVAL : weir__wire_take_over(&tls->wire, plain, input, output);

    if (error)
        return error;
    tls->wire.reads_messages = type != SOCK_STREAM;
    tls->transport.fd = plain->fd;
    tls->transport.unsent = wire_queued(&tls->wire);
    tls->transport.unread = wire_unread(&tls->wire);
    return 0;
}

static int tls_take_over(weir_transport *transport, weir_transport *plain, weir_chain *input,
                         weir_chain *output)
{
    return take_over((struct tls *)transport, plain, socket_option(plain->fd, SOL_SOCKET, SO_TYPE),
                     input, output);
}

static void tls_destroy(weir_transport *transport)
{
    struct tls *tls = (struct tls *)transport;

    SSL_free(tls->ssl);
    weir_chain_destroy(tls->wire.early);
    weir_chain_destroy(tls->wire.queue);
    weir_transport_destroy(tls->wire.socket);
    free(tls);
}

static const weir_transport_ops tls_ops = {
    .size = sizeof tls_ops,
    .open = tls_open,
    .read = tls_read,
    .write = tls_write,
    .shutdown = tls_shutdown,
    .destroy = tls_destroy,
    .self = &tls_ops,
    .takes_files = true,
    .unacknowledged = tls_unacknowledged,
    .take_over = tls_take_over,
};

static bool create_ssl(struct tls *tls, SSL_CTX *context, weir_tls_role role)
{
    tls->ssl = SSL_new(context);

    BIO *bio = tls->ssl ? weir__wire_bio(&tls->wire) : NULL;

    if (!bio)
        return false;
    SSL_set_bio(tls->ssl, bio, bio);
    SSL_set_options(tls->ssl, SSL_OP_NO_RENEGOTIATION);
    /* Without AUTO_RETRY, OpenSSL would ask to wait for the socket with records still in hand. */
    SSL_set_mode(tls->ssl, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                               SSL_MODE_AUTO_RETRY);
    SSL_set_read_ahead(tls->ssl, 1); /* One system call for a record's header and its body. */
    if (role == WEIR_TLS_SERVER)
        SSL_set_accept_state(tls->ssl);
    else
        SSL_set_connect_state(tls->ssl);
    return true;
}

weir_transport *weir_tls_upgrade_create(weir_pool *pool, SSL_CTX *context, weir_tls_role role)
{
    if (!pool || !context || (role != WEIR_TLS_SERVER && role != WEIR_TLS_CLIENT)) {
        errno = EINVAL;
        return NULL;
    }
    struct tls *tls = malloc(sizeof *tls);

    if (!tls)
        return NULL;
    *tls = (struct tls){
        .transport = {.ops = &tls_ops, .fd = -1}, .wire = {.pool = pool}, .outcome = GOING_ON};
    if (!create_ssl(tls, context, role)) {
        tls_destroy(&tls->transport);
        ERR_clear_error();
        errno = ENOMEM;
        return NULL;
    }
    return &tls->transport;
}

weir_transport *weir_tls_transport_create(weir_pool *pool, int fd, SSL_CTX *context,
                                          weir_tls_role role)
{
    weir_transport *transport = weir_tls_upgrade_create(pool, context, role);
    /* The plain transport would take a pipe too, which the wire can't read. */
    const int type = transport ? socket_option(fd, SOL_SOCKET, SO_TYPE) : -1;
    /* The socket comes last: from then on, destroying closes `fd`. */
    weir_transport *socket = type < 0 ? NULL : weir_socket_transport_create(fd);

    if (!socket) {
        weir_transport_destroy(transport);
        return NULL;
    }
    /* With no bytes, it can't fail. */
    (void)take_over((struct tls *)transport, socket, type, NULL, NULL);
    return transport;
}

static const struct tls *as_tls(const weir_transport *transport)
{
    while (transport && transport->ops != &tls_ops)
        transport = transport->ops && OPTIONAL_OP(transport, inner)
                        ? transport->ops->inner(transport)
                        : NULL;
    return (const struct tls *)transport;
}

SSL *weir_tls_transport_ssl(const weir_transport *transport)
{
    const struct tls *tls = as_tls(transport);

    return tls ? tls->ssl : NULL;
}

unsigned long weir_tls_transport_error(const weir_transport *transport)
{
    const struct tls *tls = as_tls(transport);

    return tls ? tls->error : 0;
}
