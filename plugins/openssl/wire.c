/* The BIO under a TLS transport. See wire.h. */
#include "wire.h"

#include <errno.h>
#include <stdatomic.h>
#include <sys/socket.h>

static int wire_read(BIO *bio, char *bytes, size_t most, size_t *length)
{
    struct wire *wire = BIO_get_data(bio);
    ssize_t result = -EAGAIN;

    BIO_clear_retry_flags(bio);
    if (wire->reads_left) {
        do
            result = recv(wire->socket->fd, bytes, most, MSG_DONTWAIT);
        while (result < 0 && errno == EINTR);
        if (result < 0)
            result = -errno;
        wire->reads_left = result == (ssize_t)most ? wire->reads_left - 1 : 0;
    }
    *length = result > 0 ? (size_t)result : 0;
    if (result == 0)
        wire->at_eof = true;
    else if (result == -EAGAIN || result == -ENOMEM)
        BIO_set_retry_read(bio);
    if (result < 0 && result != -EAGAIN)
        wire->read_error = (int)result;
    return result > 0;
}

static int wire_write(BIO *bio, const char *bytes, size_t length, size_t *written)
{
    struct wire *wire = BIO_get_data(bio);

    BIO_clear_retry_flags(bio);
    *written = 0;
    if (!wire->queue)
        wire->queue = weir_chain_create(wire->pool);
    if (!wire->queue || weir_chain_append(wire->queue, bytes, length)) {
        BIO_set_retry_write(bio);
        return 0;
    }
    *written = length;
    return 1;
}

static long wire_control(BIO *bio, int command, long number, void *pointer)
{
    const struct wire *wire = BIO_get_data(bio);

    (void)number, (void)pointer;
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
    BIO_METHOD *made = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "weir");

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

ssize_t weir__wire_flush(struct wire *wire)
{
    const ssize_t result = wire->socket->ops->write(wire->socket, wire->queue, 0);

    if (!wire_queued(wire)) {
        weir_chain_destroy(wire->queue);
        wire->queue = NULL;
    }
    return result;
}
