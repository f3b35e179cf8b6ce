/* A transport carries bytes between chains and a connected stream socket, a pipe or a terminal, and
 * never waits for it. This library has the plain one and <weir/openssl.h> has TLS; a stream
 * (<weir/stream.h>) drives either, or one of your own. A transport belongs to one thread at a time.
 */
#ifndef WEIR_TRANSPORT_H
#define WEIR_TRANSPORT_H

#include <sys/types.h>
#include <weir/chain.h>

WEIR_BEGIN_DECLS

/** Carries the bytes of one connection. */
typedef struct weir_transport weir_transport;

/**
 * What a transport does. Two failures lose nothing, and the call may be repeated: -EAGAIN once the
 * socket is ready, and -ENOMEM once there is memory. After any other, only `unacknowledged` and
 * `destroy` may be called, and `read` if WEIR_TRANSPORT_STILL_READS is set. No call raises SIGPIPE
 * or fails with -EINTR.
 */
typedef struct weir_transport_ops {
    /** The size of this struct, which WEIR_TRANSPORT_OPS_INIT sets. */
    size_t size;
    /** Advances a handshake, and returns 0 when the other calls may begin. May be NULL. */
    int (*open)(weir_transport *transport);
    /** Appends from 1 to `most` bytes to `to` and returns how many, or 0 at the end of input. */
    ssize_t (*read)(weir_transport *transport, weir_chain *to, size_t most);
    /**
     * Sends what is `unsent`, then takes bytes from the front of `from`, which may be NULL, leaving
     * at most about `room` of them `unsent`. Returns how many it took, which may be 0 if it sent
     * others. Bytes that it didn't take must stay at the front of `from` for the next call.
     */
    ssize_t (*write)(weir_transport *transport, weir_chain *from, size_t room);
    /** Tells the peer that no more bytes will come. Returns 0 when nothing is `unsent`. */
    int (*shutdown)(weir_transport *transport);
    /** Closes the socket and frees the transport. */
    void (*destroy)(weir_transport *transport);
    /**
     * The address of this table, if it has any of the members below. So a table that begins as a
     * copy of another doesn't inherit what is true only of that one.
     */
    const struct weir_transport_ops *self;
    /**
     * `write` copes with bytes that are in files (see <weir/chain.h>). If this is false, a stream
     * reads files a piece at a time, and `from` has only the bytes in memory before the next piece.
     */
    bool takes_files;
    /** True only of the library's own transport for a socket, which another may take over. */
    bool is_plain_socket;
    /**
     * Returns how many bytes the peer's system has yet to acknowledge, those that are `unsent`
     * included, and not counting any that `shutdown` added. Where the kernel won't count them, it
     * is INT_MAX until they are known to have arrived. If NULL, a stream takes bytes for
     * delivered once the socket has them.
     */
    size_t (*unacknowledged)(weir_transport *transport);
    /**
     * For weir_stream_upgrade, on a transport that has no socket yet. It takes `plain`, to destroy
     * with itself, and empties both chains, which may be NULL: `input` was read from the socket
     * already, and `output` must be sent first, as it is. Returns 0, or a negative errno and
     * changes nothing. May be NULL.
     */
    int (*take_over)(weir_transport *transport, weir_transport *plain, weir_chain *input,
                     weir_chain *output);
    /**
     * As `read`, but into an empty pipe that doesn't block, with no copy. Returns how many bytes;
     * -ENOTSUP if `read` must be called instead, as for the end of input; or the connection's
     * error. May be NULL.
     */
    ssize_t (*read_to_pipe)(weir_transport *transport, int pipe, size_t most);
    /**
     * As `write`, but from the `length` bytes in a pipe, with no copy. Returns how many it took;
     * -ENOTSUP if they must go through `write`; or an error of `write`. May be NULL.
     */
    ssize_t (*write_from_pipe)(weir_transport *transport, int pipe, size_t length);
    /** Returns the transport that this one lies on, so that TLS can be found. May be NULL. */
    weir_transport *(*inner)(const weir_transport *transport);
} weir_transport_ops;

/** Initialises a weir_transport_ops: sets its `size`, and zeroes the rest. */
#define WEIR_TRANSPORT_OPS_INIT WEIR_SIZED_INIT(weir_transport_ops)

/** The bits of a transport's `flags`. */
enum {
    /** `read` has something to report, whether or not the socket is readable. */
    WEIR_TRANSPORT_HAS_INPUT = 1 << 0,
    /** The last `open`, `write` or `shutdown` waits for the socket to be readable, not writable. */
    WEIR_TRANSPORT_NEEDS_INPUT = 1 << 1,
    /** An `open`, `write` or `shutdown` has failed for good, but `read` yields what had arrived. */
    WEIR_TRANSPORT_STILL_READS = 1 << 2,
    /** The peer stated the end of input, as by close_notify, so a reset can't have caused it. */
    WEIR_TRANSPORT_END_IS_STATED = 1 << 3,
    /** The last `open` waits for the program and not for the socket: see weir_stream_resume. */
    WEIR_TRANSPORT_SUSPENDED = 1 << 4
};

/**
 * The first member of every transport. Only the transport itself changes it, and `ops` must last as
 * long. It can grow only together with weir_transport_ops, whose `size` then speaks for both.
 */
struct weir_transport {
    /** The transport's functions. */
    const weir_transport_ops *ops;
    /** The socket, pipe or terminal. */
    int fd;
    /** Any of the WEIR_TRANSPORT_* flags. */
    unsigned flags;
    size_t unsent; /**< Bytes that it keeps, which the socket has not yet taken. */
    size_t unread; /**< About how much memory it keeps until `open` or `read` gets further. */
};

/**
 * Creates the plain transport, which owns `fd` from then on. A socket may still be connecting. It
 * may be blocking too, but then files are copied to it instead of going by sendfile. Once output
 * takes more than one write, a TCP socket gets TCP_NODELAY. On SOCK_SEQPACKET and SOCK_DGRAM every
 * byte of each message is read, but the bounds between messages aren't kept, either way.
 *
 * `fd` may also be a pipe or a terminal, and is made non-blocking. A pipe is opened afresh first,
 * so that others who share it don't notice. For a terminal, or without /proc, they share the flag
 * until the transport is destroyed.
 *
 * Neither can be half-closed: the other side's input ends only when the transport is destroyed. So
 * the input of a pipe's writing end has no bytes, and ends with `shutdown` or when the reader
 * leaves.
 *
 * Fails with EBADF; ENOTSOCK for anything else, such as a regular file; EINVAL for a socket that
 * listens; or ENOMEM. It then leaves `fd` open and as it was.
 */
WEIR_API weir_transport *weir_socket_transport_create(int fd);

/** Closes the socket and frees a transport of any kind that no stream owns. Preserves errno. */
WEIR_API void weir_transport_destroy(weir_transport *transport);

WEIR_END_DECLS

#endif
