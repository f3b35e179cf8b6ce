/* The BIO under a TLS transport. See wire.h. */
#include "wire.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <weir/buf.h>

#include "../../lib/common/socket_calls.h"

static size_t read_early(struct wire *wire, char *bytes, size_t most)
{
    const size_t length = weir_chain_remove(wire->early, bytes, most);

    if (!weir_chain_length(wire->early)) {
        weir_chain_destroy(wire->early);
        wire->early = NULL;
    }
    return length;
}

static ssize_t read_message(struct wire *wire, char *bytes, size_t most)
{
    weir_chain *piece = weir_chain_create(wire->pool);
    const ssize_t result = piece ? wire->socket->ops->read(wire->socket, piece, most) : -ENOMEM;

    if (result > 0)
        weir_chain_peek(piece, 0, bytes, most);
    weir_chain_destroy(piece);
    return result;
}

/* Fills `early`, and reads from that. Returns as a transport's read does. */
static ssize_t read_in_bulk(struct wire *wire, char *bytes, size_t most)
{
    wire->early = weir_chain_create(wire->pool);
    if (!wire->early)
        return -ENOMEM;
    const ssize_t result = wire->socket->ops->read(wire->socket, wire->early, wire->bulk_bytes);
    const size_t length = read_early(wire, bytes, most);

    wire->reads_left = result == (ssize_t)wire->bulk_bytes ? wire->reads_left - 1 : 0;
    return result > 0 ? (ssize_t)length : result;
}

static ssize_t read_socket(struct wire *wire, char *bytes, size_t most)
{
    const unsigned reads_left = wire->reads_left;
    ssize_t result = wire->bulk_bytes ? read_in_bulk(wire, bytes, most) : -ENOMEM;

    if (result != -ENOMEM)
        return result;
    result = wire->reads_messages ? read_message(wire, bytes, most)
                                  : socket_receive(wire->socket->fd, bytes, most, 0);
    wire->reads_left = result == (ssize_t)most ? reads_left - 1 : 0;
    return result;
}

static int wire_read(BIO *bio, char *bytes, size_t most, size_t *length)
{
    struct wire *wire = BIO_get_data(bio);
    ssize_t result = -EAGAIN;

    BIO_clear_retry_flags(bio);
    if (wire->early)
        result = (ssize_t)read_early(wire, bytes, most);
    else if (wire->socket->unread)
        result = read_message(wire, bytes, most);
    else if (wire->reads_left)
        result = read_socket(wire, bytes, most);
    *length = result > 0 ? (size_t)result : 0;
    if (result == 0)
        wire->at_eof = true;
    else if (result == -EAGAIN || result == -ENOMEM)
        BIO_set_retry_read(bio);
    if (result < 0 && result != -EAGAIN)
        wire->read_error = (int)result;
    return result > 0;
}

static void free_record(void *bytes, size_t length, void *context)
{
    (void)length, (void)context;
    free(bytes);
}

/* A record must be sent for its plaintext to be freed, so it can't wait for the pool. If refused
 * here it would stay in OpenSSL's buffer, which is outside the pool by then, and no smaller. */
static int queue_outside_the_pool(struct wire *wire, const char *bytes, size_t length)
{
    void *copy = malloc(length);
    weir_buf *buf =
        copy ? weir_buf_wrap(wire->pool, memcpy(copy, bytes, length), length, free_record, NULL)
             : NULL;

    if (!buf) {
        free(copy);
        return -ENOMEM;
    }
    const int error = weir_chain_append_slice(wire->queue, (weir_slice){buf, copy, length});

    weir_buf_release(buf);
    return error;
}

/* In one piece if there is the memory, which takes one copy and not two. */
static int queue_record(struct wire *wire, const char *bytes, size_t length)
{
    void *room;

    if (weir_chain_reserve(wire->queue, length, &room) < 0)
        return queue_outside_the_pool(wire, bytes, length);
    memcpy(room, bytes, length);
    return weir_chain_commit(wire->queue, length);
}

static int wire_write(BIO *bio, const char *bytes, size_t length, size_t *written)
{
    struct wire *wire = BIO_get_data(bio);

    BIO_clear_retry_flags(bio);
    *written = 0;
    if (!wire->queue)
        wire->queue = weir_chain_create(wire->pool);
    if (!wire->queue || queue_record(wire, bytes, length)) {
        BIO_set_retry_write(bio);
        return 0;
    }
    *written = length;
    return 1;
}

static long wire_control(BIO *bio, int command, long number, void *pointer)
{
    const struct wire *wire = BIO_get_data(bio);

    (void)number;
    if (command == BIO_C_GET_FD) {
        const int fd = wire->socket ? wire->socket->fd : -1;

        if (pointer)
            *(int *)pointer = fd;
        return fd;
    }
    return command == BIO_CTRL_FLUSH || (command == BIO_CTRL_EOF && wire->at_eof);
}

/* Made on first use and kept for good. Not by pthread_once, so that a failure isn't for good too.
 */
static const BIO_METHOD *wire_method(void)
{
    static BIO_METHOD *_Atomic shared;
    BIO_METHOD *known = atomic_load(&shared);

    if (known)
        return known;
    BIO_METHOD *made = BIO_meth_new(BIO_TYPE_SOURCE_SINK | BIO_TYPE_DESCRIPTOR, "weir");

    if (!made)
        return NULL;
    BIO_meth_set_read_ex(made, wire_read);
    BIO_meth_set_write_ex(made, wire_write);
    BIO_meth_set_ctrl(made, wire_control);
    if (atomic_compare_exchange_strong(&shared, &known, made))
        return made;
    BIO_meth_free(made);
    return known;
}

BIO *weir__wire_bio(struct wire *wire)
{
    const BIO_METHOD *method = wire_method();
    BIO *bio = method ? BIO_new(method) : NULL;

    if (bio) {
        BIO_set_data(bio, wire);
        BIO_set_init(bio, 1);
    }
    return bio;
}

/* Sets `*copy` to a new chain that shares the bytes of `chain`, if that has any. */
static int share_all(weir_pool *pool, const weir_chain *chain, weir_chain **copy)
{
    const size_t length = chain ? weir_chain_length(chain) : 0;

    if (!length)
        return 0;
    *copy = weir_chain_create(pool);
    return *copy ? weir_chain_share(*copy, chain, 0, length) : -ENOMEM;
}

int weir__wire_take_over(struct wire *wire, weir_transport *socket, weir_chain *input,
                         weir_chain *output)
{
    weir_chain *early = NULL, *queue = NULL;
    int error = share_all(wire->pool, input, &early);

    if (!error)
        error = share_all(wire->pool, output, &queue);
    if (error) {
        weir_chain_destroy(early);
        weir_chain_destroy(queue);
        return error;
    }
    if (early)
        weir_chain_drain(input, SIZE_MAX);
    if (queue)
        weir_chain_drain(output, SIZE_MAX);
    wire->socket = socket;
    wire->early = early;
    wire->queue = queue;
    return 0;
}

ssize_t weir__wire_flush(struct wire *wire)
{
    const ssize_t result = wire->socket->ops->write(wire->socket, wire->queue, 0);

    if (!wire_queued(wire)) {
        weir_chain_destroy(wire->queue);
        wire->queue = NULL;
    }
    return result;
}
