/* Streams: connections on an event_base that read into pooled buffers and write from them, with
 * backpressure, timeouts, and a quota of the pool that shrinks as its hard cap nears.
 *
 * A loop and its streams, listeners and relays belong to the thread that runs the event_base.
 * Callbacks come from the event_base, not from inside your own calls, unless a call says so. Any
 * callback may end or destroy any stream, listener or relay, its own included.
 *
 * What streams leave in the kernel's queues is bounded by the pool's `kernel_cap`, by way of
 * TCP_NOTSENT_LOWAT. A socket on which you set that, or SO_SNDBUF, is left alone.
 *
 * Every socket made here is non-blocking and close-on-exec, and has TCP_NODELAY if it is TCP.
 *
 * A chain that a stream lends goes on to serve others once it is empty, and then loses any account
 * or maximum length: to bound several streams, see <weir/budget.h>. The release callback of a
 * wrapped buffer runs inside a write, and must not destroy a stream.
 */
#ifndef WEIR_STREAM_H
#define WEIR_STREAM_H

#include <sys/socket.h>
#include <weir/transport.h>

struct addrinfo;
struct event_base;

WEIR_BEGIN_DECLS

/** What the streams of one event_base share: a pool, spare chains and timers. */
typedef struct weir_loop weir_loop;

/** One connection. While it is idle it holds no buffer, chain or timer. */
typedef struct weir_stream weir_stream;

/* ---- Loops ---- */

/**
 * Creates a loop, which the caller destroys; `base` and `pool` must outlive it. You run `base` as
 * before. Fails with EINVAL or ENOMEM.
 */
WEIR_API weir_loop *weir_loop_create(struct event_base *base, weir_pool *pool);

/**
 * Ends each remaining stream, calling its `on_close` with -ECANCELED, and frees the loop. A stream
 * that you had closed gets 0 instead if all its output was acknowledged. Destroy the loop's
 * listeners first. Not to be called from one of the loop's callbacks.
 */
WEIR_API void weir_loop_destroy(weir_loop *loop);

/**
 * Allows the loop to shed streams, which is the last resort near the hard cap. Once streams have
 * waited `ms` for memory, on this loop or another, the loop ends stalled streams with -ENOBUFS
 * until reading can go on, first those whose end frees the most. With 0, the default, streams wait
 * for as long as their timeouts allow.
 *
 * See docs/reference/near-the-cap.md for which streams are stalled, and which are spared.
 */
WEIR_API void weir_loop_set_shed_delay(weir_loop *loop, uint32_t ms);

/**
 * Makes room in the pool for a loop's streams. Release buffers that you keep, such as a cache's
 * oldest entries, until weir_pool_live_bytes has fallen by `bytes` or you have no more to give.
 */
typedef void weir_room_fn(weir_loop *loop, size_t bytes, void *context);

/**
 * Has `make_room` called when the pool nears its hard cap, before any stream has to wait for
 * memory, and after weir_stream_wait_for_memory, unless the pool was asked for its whole cap or
 * more. It is called again after each poll for as long as more is needed, and may do what a
 * stream's callback may. NULL, the default, turns it off.
 *
 * The streams of other loops may need the room too, so the loop also looks ten times a second. That
 * keeps its event_base running while the handler is set.
 */
WEIR_API void weir_loop_set_room_handler(weir_loop *loop, weir_room_fn *make_room, void *context);

/**
 * A function that is given a stream, by a visit, by mail, or on the stream's arrival after a move.
 */
typedef void weir_stream_fn(weir_stream *stream, void *context);

/**
 * Calls `visit` now for each of the loop's streams, closing ones included, with the `context` given
 * here. It may do what a callback may, and may call this again. Streams that it creates are
 * skipped.
 */
WEIR_API void weir_loop_visit(weir_loop *loop, weir_stream_fn *visit, void *context);

/** The totals for one loop's streams and listeners. */
typedef struct weir_io_stats {
    /** The size of this struct, which WEIR_IO_STATS_INIT sets. */
    size_t size;
    /** The streams that exist now. */
    size_t streams;
    /** The streams that are waiting for memory now. */
    size_t waiting_streams;
    /** The bytes that were read. Under TLS, it counts plaintext. */
    uint64_t read_bytes;
    /** The bytes that transports have taken. Under TLS, it counts plaintext. */
    uint64_t written_bytes;
    /** How many times a stream began to wait for memory. */
    uint64_t memory_waits;
    /** The streams that were ended as the last resort. */
    uint64_t shed_streams;
    /** How many times a listener lacked descriptors or memory. */
    uint64_t accept_failures;
    /**
     * The memory in the kernel's queues, both ways, for streams that are held up. It may be up to
     * 2 s old.
     */
    size_t kernel_bytes;
} weir_io_stats;

/** Initialises a weir_io_stats: sets its `size`, and zeroes the rest. */
#define WEIR_IO_STATS_INIT WEIR_SIZED_INIT(weir_io_stats)

/** Fills in `stats`, from any thread. Returns 0, or -EINVAL if its `size` isn't set. */
WEIR_API int weir_loop_stats(const weir_loop *loop, weir_io_stats *stats);

/* ---- Streams ---- */

/** The timeouts that a stream can have. See docs/reference/scheduling.md for what puts each off. */
typedef enum weir_timeout {
    WEIR_TIMEOUT_READ,    /**< No byte came, while the stream was opening or willing to read. */
    WEIR_TIMEOUT_WRITE,   /**< No byte left, while some were queued. */
    WEIR_TIMEOUT_IDLE,    /**< No byte moved either way, unless a budget was the reason. */
    WEIR_TIMEOUT_DEADLINE /**< The time has passed, whatever moved. Fires once. */
} weir_timeout;

/** A stream's callbacks, usually one static table for many streams. Any of them may be NULL. */
typedef struct weir_stream_handlers {
    /** The size of this struct, which WEIR_STREAM_HANDLERS_INIT sets. */
    size_t size;
    /** The socket is connected and any handshake is done. Comes again after an upgrade. */
    void (*on_open)(weir_stream *stream, void *context);
    /**
     * Bytes came. Take what you can use from `input`, which is lent for the call; the rest is there
     * next time, and is offered again when a pause or a full output ends. If NULL, it is discarded.
     */
    void (*on_read)(weir_stream *stream, weir_chain *input, void *context);
    /** A write left no more than the low watermark queued: the time to queue more. */
    void (*on_drain)(weir_stream *stream, void *context);
    /**
     * The peer will send no more, though it may still read. If NULL, the stream is closed as by
     * weir_stream_close with no linger.
     */
    void (*on_eof)(weir_stream *stream, void *context);
    /**
     * A timeout passed, and starts again unless it is the deadline. If this is NULL, and after
     * weir_stream_close, the stream ends with -ETIMEDOUT instead.
     *
     * That end sends no close_notify, so a TLS client may not resume its session. To end an idle
     * connection in good order, call weir_stream_close from here.
     */
    void (*on_timeout)(weir_stream *stream, weir_timeout timeout, void *context);
    /**
     * The stream has ended, and is destroyed when this returns.
     *
     * `error` is 0 only after weir_stream_close, or when both directions were shut down, and
     * promises that the peer's system has acknowledged every byte that you queued. It doesn't
     * promise that the program there read them. Otherwise it is the transport's negative errno,
     * -ETIMEDOUT, -ENOBUFS (no memory to go on), -EMSGSIZE (the input limit), -ECANCELED, or what
     * you gave to weir_stream_reset.
     *
     * When a connection is lost, `on_read` gets all that had arrived before this is called, and
     * what you queue meanwhile is dropped. For a stream that is paused, see weir_stream_pause.
     * See docs/reference/endings.md for every case.
     */
    void (*on_close)(weir_stream *stream, int error, void *context);
} weir_stream_handlers;

/** Initialises a weir_stream_handlers: sets its `size`, and zeroes the rest. */
#define WEIR_STREAM_HANDLERS_INIT WEIR_SIZED_INIT(weir_stream_handlers)

/**
 * Creates a stream, which owns `transport` from then on and starts to read. It lasts until
 * `on_close` or weir_stream_destroy. `handlers` isn't copied and must last as long.
 *
 * Fails with EINVAL, ENOMEM or an error of epoll_ctl, and leaves `transport` to the caller.
 */
WEIR_API weir_stream *weir_stream_create(weir_loop *loop, weir_transport *transport,
                                         const weir_stream_handlers *handlers, void *context);

/**
 * Creates a stream on a socket, a pipe or a terminal, as weir_stream_create does with the plain
 * transport for `fd`. It takes over `fd`, and closes it if it fails. `handlers` may be NULL, as for
 * a relay. For TLS, follow it with weir_stream_upgrade.
 *
 * Fails as weir_socket_transport_create and weir_stream_create do.
 */
WEIR_API weir_stream *weir_stream_open(weir_loop *loop, int fd,
                                       const weir_stream_handlers *handlers, void *context);

/** Closes the socket now and drops what is queued. No callback follows, not even `on_close`. */
WEIR_API void weir_stream_destroy(weir_stream *stream);

/**
 * Ends the stream with a TCP reset, which drops what it and the kernel have queued, and shows the
 * peer that its bytes were cut. Only `on_close` follows, with `error` if that is negative and
 * otherwise -ECANCELED. A stream that has ended, as in `on_close`, is reset but keeps its error.
 */
WEIR_API void weir_stream_reset(weir_stream *stream, int error);

/**
 * Sends what is queued, shuts down, and ends. Input is discarded from now on, and only `on_close`
 * is still called. Set a write or idle timeout, or a deadline, to bound the sending.
 *
 * The socket stays open until the peer's system has acknowledged all output. With no write timeout,
 * that last wait ends with -ETIMEDOUT once the peer has taken nothing for 30 s; the kernel then
 * goes on trying by itself.
 *
 * It also waits up to `linger_ms` after sending for the peer to close too. Linger if the peer may
 * still be sending: bytes that come to a closed socket reset the connection, and a peer that hasn't
 * read your last bytes by then may never do so. A second call only has the stream look at once
 * whether the peer has closed.
 */
WEIR_API void weir_stream_close(weir_stream *stream, uint32_t linger_ms);

/** Half-closes: sends what is queued, then tells the peer that no more will come. Reads on. */
WEIR_API void weir_stream_shutdown(weir_stream *stream);

/**
 * Lends the output chain, to add to its end. The loan ends when your callback returns or, outside
 * one, when the event_base next runs: don't keep the pointer. All that is added by then shares a
 * write. Nothing limits its length: see weir_stream_room.
 *
 * Fails with ENOMEM, or with EPIPE once the stream is shut down, closed or ended.
 */
WEIR_API weir_chain *weir_stream_output(weir_stream *stream);

/** Queues a copy of `bytes`. Returns 0, -ENOMEM or -EPIPE. */
WEIR_API int weir_stream_write(weir_stream *stream, const void *bytes, size_t length);

/** Lends the input that `on_read` left, as weir_stream_output lends. NULL if there is none. */
WEIR_API weir_chain *weir_stream_input(weir_stream *stream);

/** Returns how many bytes are queued that the socket has not yet taken. */
WEIR_API size_t weir_stream_queued(const weir_stream *stream);

/**
 * Returns how many more bytes fit under the high watermark, which is lower near the hard cap or
 * a budget's bound. At 0, stop queueing until `on_drain`. Slices of buffers that you hold anyway
 * cost no memory, so you may queue more of those, for larger writes; but a budget counts them.
 */
WEIR_API size_t weir_stream_room(weir_stream *stream);

/**
 * Sets how much queued output holds the peer back.
 *
 * Reading stops when `high` bytes are queued, 64 KiB by default, and goes on at `low`, 32 KiB.
 * When `on_drain` itself queues up to `high`, one more read is allowed, though `on_eof` waits.
 *
 * With SIZE_MAX as `high`, output never stops reading, even near the hard cap: that is for a
 * client, which must read for its peer to go on. Its room then ends at twice `low`, or 64 KiB if
 * more.
 *
 * Returns 0, or -EINVAL unless `low` < `high`. Other values are cut to 2 GiB.
 */
WEIR_API int weir_stream_set_watermarks(weir_stream *stream, size_t low, size_t high);

/**
 * Bounds the input that `on_read` may leave, such as an unfinished message.
 *
 * The stream reads no further while `limit` bytes of input are left, and ends with -EMSGSIZE if
 * nothing could change that: it isn't paused and has nothing queued. Default 1 MiB; 0 or anything
 * from 4 GiB means no limit.
 */
WEIR_API void weir_stream_set_input_limit(weir_stream *stream, size_t limit);

/**
 * Stops reading: no `on_read` or `on_eof` comes, and nothing is forwarded, until each hold has had
 * its weir_stream_unhold. So every part of a program can hold a stream for a reason of its own.
 *
 * A lost connection ends a held stream at once if no input is waiting. Otherwise all the input goes
 * to `on_read` after the last unhold, and the error comes after it. A lost stream has no
 * `on_drain`, so don't hold one until its own output drains: the watermarks do that.
 */
WEIR_API void weir_stream_hold(weir_stream *stream);

/** Undoes one hold, if there is any. After the last, `on_read` is called if input was left. */
WEIR_API void weir_stream_unhold(weir_stream *stream);

/**
 * Stops reading as weir_stream_hold does, until weir_stream_resume. But pauses don't nest, and a
 * lost stream doesn't always wait for the resume. If output is queued and there is an `on_drain`,
 * you may be waiting for that in vain. So unless it is held or forwards too, it ends after 750 ms,
 * and `on_close` finds all the rest in weir_stream_input, unless its error is -ENOBUFS.
 */
WEIR_API void weir_stream_pause(weir_stream *stream);

/**
 * Ends a pause. If input was left, `on_read` is called for it. It also goes on with a handshake
 * that a callback has suspended, once that callback has returned.
 */
WEIR_API void weir_stream_resume(weir_stream *stream);

/**
 * Hears that a weir_stream_forward is over. `error` is 0 if all the bytes have passed, or -EPIPE if
 * the destination ended first. `context` is that of `from`.
 */
typedef void weir_forward_fn(weir_stream *from, int error, void *context);

/**
 * Passes the next `count` bytes of input, beginning with any that are left, to the output of `to`
 * instead of `on_read`. UINT64_MAX passes all. That starts when your callback returns, so what you
 * queue on `to` before then goes first. Bulk between plain sockets is spliced.
 *
 * `from` is held back while the output of `to` is full, or memory is short. Neither is held back by
 * its own full output meanwhile.
 *
 * `then`, which may be NULL, is called once. It gets 0 when all the bytes are queued on `to` and
 * that has room again, and `on_read` goes on with what follows them. It gets -EPIPE as soon as `to`
 * is shut down, lost or gone, and the rest of the `count` bytes is then discarded as it comes. It
 * isn't called if `on_eof` or `on_close` comes first, after all that arrived, or if you close
 * `from`.
 *
 * Returns 0; -EINVAL unless they are two streams of one loop; -EBUSY if `from` is forwarding
 * already, or another is to `to`; -EPIPE if `from` is closed; or -ENOMEM.
 */
WEIR_API int weir_stream_forward(weir_stream *from, weir_stream *to, uint64_t count,
                                 weir_forward_fn *then);

/**
 * Has the stream wait, when a callback can't go on for lack of memory. Reading stops until the pool
 * has room; then `on_read` is called if input was left, and `on_drain` if little enough is queued.
 * A stream that isn't open yet goes on opening, and `on_drain` follows that.
 */
WEIR_API void weir_stream_wait_for_memory(weir_stream *stream);

/**
 * Starts `timeout` afresh, to pass in `ms`, or turns it off with 0. All are off at first. Cheap
 * enough to call for each request. Good to a few milliseconds, and cut to 24 days.
 *
 * Returns 0, or -EINVAL for an unknown `timeout`.
 */
WEIR_API int weir_stream_set_timeout(weir_stream *stream, weir_timeout timeout, uint32_t ms);

/**
 * Replaces the callbacks, as when the protocol changes. A new `on_read` is offered the input that
 * was left. Returns 0, or -EINVAL.
 */
WEIR_API int weir_stream_set_handlers(weir_stream *stream, const weir_stream_handlers *handlers,
                                      void *context);

/**
 * Goes on over `transport`, as from weir_tls_upgrade_create, which the stream owns from then on.
 * The stream must be on a plain socket. Output that is queued goes out first, as it is. Input that
 * is left goes to the handshake and never to `on_read`, so first take all that came before it, such
 * as the STARTTLS line. Output that you queue afterwards waits for the handshake, and `on_open` is
 * called again when that is done.
 *
 * Returns 0; -EINVAL; -ENOMEM; or -EPIPE if the stream is shut down or its connection has failed.
 * On failure the stream is as it was, and `transport` is left to the caller.
 */
WEIR_API int weir_stream_upgrade(weir_stream *stream, weir_transport *transport);

/** Returns the context that you last gave the stream, which stays while it is in a relay. */
WEIR_API void *weir_stream_context(const weir_stream *stream);

/** Returns the stream's transport, for its `fd` or its SSL. The stream still owns it. */
WEIR_API weir_transport *weir_stream_transport(const weir_stream *stream);

/** What a stream has moved so far, as its program sees the bytes: plaintext, under TLS. */
typedef struct weir_totals {
    /** The bytes that were read. */
    uint64_t read_bytes;
    /** The bytes that were written, without those that are still queued. */
    uint64_t written_bytes;
} weir_totals;

/** Returns the bytes that the stream has read and written so far. It works in `on_close` too. */
WEIR_API weir_totals weir_stream_totals(const weir_stream *stream);

/* ---- Connecting and accepting ---- */

/**
 * Creates a stream that connects to the first of `addresses` to answer. The list is copied, and may
 * come from evdns_getaddrinfo or getaddrinfo; entries for other than stream sockets are skipped.
 * The address families take turns. Each attempt begins 250 ms after the last, or as soon as that
 * fails, and the earlier ones go on meanwhile (RFC 8305).
 *
 * Use the stream at once: output waits for the winner, and so does weir_stream_upgrade, for TLS.
 * Its `fd` keeps its number but may become another socket, so set socket options in `on_open`. If
 * every address fails, `on_close` gets the last error. If the stream isn't open in `timeout_ms`,
 * handshake and all, it gets -ETIMEDOUT; 0 means no limit. `handlers` may be NULL.
 *
 * Fails with EINVAL, with ENOMEM, or with the last error if every attempt fails at once.
 */
WEIR_API weir_stream *weir_stream_connect(weir_loop *loop, const struct addrinfo *addresses,
                                          uint32_t timeout_ms, const weir_stream_handlers *handlers,
                                          void *context);

/**
 * Starts to connect, from any thread, and returns the socket or a negative errno. Give it to a
 * transport and a stream at once: output waits, and the outcome goes to `on_open` or `on_close`.
 * The socket is never connected to itself, as TCP may do on a local port where nobody listens.
 */
WEIR_API int weir_socket_connect(const struct sockaddr *address, socklen_t length);

/** The flags of weir_socket_listen. */
enum {
    WEIR_LISTEN_REUSE_PORT = 1 << 0, /**< Join other processes that listen with SO_REUSEPORT. */
    WEIR_LISTEN_IPV6_ONLY = 1 << 1   /**< Without this, [::] takes IPv4 connections too. */
};

/**
 * Fills `fds` with `count` sockets that listen on one address, one for each thread's listener. The
 * kernel spreads connections over them. Port 0 picks one free port for all. Any thread.
 *
 * Returns 0; -EINVAL; -EADDRINUSE if anyone listens there, unless the port is to be shared; or
 * another error of socket, bind or listen. On failure no socket stays open.
 */
WEIR_API int weir_socket_listen(const struct sockaddr *address, socklen_t length, unsigned flags,
                                int *fds, size_t count);

/**
 * Accepts connections. Short of descriptors or memory, it leaves them queued and tries again every
 * 50 ms.
 */
typedef struct weir_listener weir_listener;

/**
 * Takes a connection that was just accepted. `fd` is yours, to close or to give to a stream or a
 * transport. `peer` lasts for the call.
 */
typedef void weir_accept_fn(weir_listener *listener, int fd, const struct sockaddr *peer,
                            socklen_t peer_length, void *context);

/**
 * Accepts from the listening socket `fd`, which it owns from then on and makes non-blocking. The
 * caller destroys it. Fails with EINVAL, EBADF, ENOTSOCK or ENOMEM, and leaves `fd` open.
 */
WEIR_API weir_listener *weir_listener_create(weir_loop *loop, int fd, weir_accept_fn *on_accept,
                                             void *context);

/** Closes the listening socket, which resets its queue. Streams that came from it go on. */
WEIR_API void weir_listener_destroy(weir_listener *listener);

/**
 * Accepts all that the kernel has queued, even if the listener is paused, and then destroys the
 * listener. It calls `on_accept` for each connection now.
 *
 * Returns 0, or the error that left some unaccepted, such as -EMFILE. The listener is gone either
 * way.
 */
WEIR_API int weir_listener_finish(weir_listener *listener);

/** Leaves new connections in the kernel's queue until weir_listener_resume. Pauses don't nest. */
WEIR_API void weir_listener_pause(weir_listener *listener);

/** Accepts again after a pause. */
WEIR_API void weir_listener_resume(weir_listener *listener);

/* ---- Relays ---- */

/** Passes each of two streams' input to the other, with backpressure and half-closes. */
typedef struct weir_relay weir_relay;

/**
 * Hears that both of a relay's streams have ended. `error` is the first that either ended with, as
 * for `on_close`, or 0. The relay is freed when this returns.
 */
typedef void weir_relay_fn(weir_relay *relay, int error, void *context);

/**
 * Takes over two streams of one loop, with the input and output that they hold. Their handlers,
 * input limits, pauses and holds go; their timeouts and contexts stay. `on_done` may be NULL.
 *
 * If one side's connection is lost, the other is first sent all that came from it. It is then
 * closed if those bytes were complete. If they were cut it is reset, so that they don't look
 * complete, and that comes early if it takes nothing for its write timeout, or 2 s if it has none.
 * If one stream times out, is shed or is reset by you, both are reset at once. But a timeout in the
 * last wait for an acknowledgement resets neither.
 *
 * Bulk between plain sockets is spliced.
 *
 * Leave the streams to the relay from then on, except to set their timeouts, watermarks and
 * budgets, or to reset one.
 *
 * Fails with ENOMEM, or with EINVAL, as for a stream that is shut down or has a part in a forward
 * or a relay, and leaves the streams as they were.
 */
WEIR_API weir_relay *weir_relay_create(weir_stream *first, weir_stream *second,
                                       weir_relay_fn *on_done, void *context);

/** Ends a relay early, resetting both streams. `on_done` isn't called. */
WEIR_API void weir_relay_destroy(weir_relay *relay);

/** Returns the totals of the relay's first stream or its second. Works in `on_done` too. */
WEIR_API weir_totals weir_relay_totals(const weir_relay *relay, bool of_second);

WEIR_END_DECLS

#endif
