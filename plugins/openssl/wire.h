/* The BIO under a TLS transport. It queues what is written, so that several records share a system
 * call and OpenSSL never keeps a record for a slow peer. It reads straight into OpenSSL's buffer,
 * which holds one record, or in bulk into a chain. A larger buffer in OpenSSL would do as well, but
 * a peer that stalled in a record would pin all of it, and perhaps outside the pool.
 *
 * A BIO call is "to be retried" for reading if the socket is empty, and for writing only if there
 * is no memory, in the pool or outside it.
 */
#ifndef WEIR_OPENSSL_WIRE_H
#define WEIR_OPENSSL_WIRE_H

#include <openssl/bio.h>
#include <weir/transport.h>

struct wire {
    weir_transport *socket; /* NULL until an upgrade takes one over. */
    weir_pool *pool;
    weir_chain *early;   /* Read in bulk, or before an upgrade. NULL while there is none. */
    weir_chain *queue;   /* Records to send. NULL while there are none. */
    size_t bulk_bytes;   /* How much the next system call should read, or 0 for one record. */
    unsigned reads_left; /* System calls that the BIO may still make; 0 once the socket is empty. */
    int read_error;      /* The negative errno of the last read that failed, or 0. */
    bool at_eof;
    bool reads_messages; /* The socket is no stream: only its transport reads without loss. */
};

/* Returns a BIO that borrows `wire`, or NULL. */
BIO *weir__wire_bio(struct wire *wire);

/* Gives a wire that has no socket one, as the `take_over` of weir_transport_ops describes. */
int weir__wire_take_over(struct wire *wire, weir_transport *socket, weir_chain *input,
                         weir_chain *output);

/* Writes once from the queue. Returns how many bytes went, or a negative errno. */
ssize_t weir__wire_flush(struct wire *wire);

/* Returns how many bytes have left the socket that the BIO has yet to hand over. */
static inline size_t wire_unread(const struct wire *wire)
{
    return (wire->early ? weir_chain_length(wire->early) : 0) + wire->socket->unread;
}

static inline size_t wire_queued(const struct wire *wire)
{
    return wire->queue ? weir_chain_length(wire->queue) : 0;
}

#endif
