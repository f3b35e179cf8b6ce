/* For programs built on bufferevents and evbuffers: cheaper reads and writes, libevent's own memory
 * in a pool, and a bridge to chains. Include <weir/event.h>.
 */
#ifndef WEIR_BUFFEREVENT_H
#define WEIR_BUFFEREVENT_H

#include <weir/chain.h>

WEIR_BEGIN_DECLS

struct bufferevent;
struct evbuffer;

/**
 * Makes a socket bufferevent's I/O cheaper. It reads up to 64 KiB a turn, into a buffer from
 * `pool`, and writes up to 256 KiB; and a small message costs fewer system calls. When the pool
 * refuses a buffer, reading goes on as without the boost.
 *
 * The read callback gets more bytes at a time. If it leaves any in the input, it is called again in
 * later turns, once for each of libevent's own reads that they stand for, before EOF or an error.
 * Watermarks, rate limits and timeouts work as before, and so does a single-read or single-write
 * limit that you set. A callback that takes all its input must handle all of it: if yours counts on
 * getting at most 4,096 bytes, set that as the single-read limit.
 *
 * Call it wherever `bev` may be used, except from a callback of one of its evbuffers. The boost
 * lasts as long as `bev`, and `pool` must too. A second call changes nothing. See
 * docs/reference/preload.md for how to link, and for what large reads risk.
 *
 * Returns 0; -ENOTSUP for a TLS, filter or pair bufferevent, or if libevent is not the 2.1 or 2.2
 * that weir was built for; -EINVAL for NULL; -ENOMEM.
 */
WEIR_API int weir_bufferevent_boost(struct bufferevent *bev, weir_pool *pool);

/**
 * Puts the memory of evbuffers in `pool`, and keeps the pool for the life of the process. The rest
 * of libevent's memory, and whatever the pool refuses, comes from malloc. Strings that libevent
 * returns are still yours to free().
 *
 * libevent may be in use already, but not on another thread. Never combine this with your own call
 * to event_set_mem_functions: libevent offers no way to detect one.
 *
 * Returns 0; -EINVAL for NULL; -EALREADY after a call that succeeded; -ENOMEM; or -ENOTSUP if
 * libevent is not the 2.1 or 2.2 that weir was built for, or was built without optimisation.
 */
WEIR_API int weir_event_install(weir_pool *pool);

/**
 * Moves the first `length` bytes of `from` to the end of `to`. Slices of 2 KiB or more go by
 * reference, and must not be changed through `to`; their buffers are released on the thread that
 * drains them. Callbacks of `to` run inside the call, and must not use `from`.
 *
 * Returns 0; -ERANGE if `from` is shorter; -EPERM if the end of `to` is frozen, as that of a
 * bufferevent's input is; -ENOTSUP if any of the bytes are in a file; -ENOMEM. On failure neither
 * changes.
 */
WEIR_API int weir_chain_move_to_evbuffer(struct evbuffer *to, weir_chain *from, size_t length);

/**
 * Moves the first `length` bytes of `from` to the end of `to`. Whole pieces of 2 KiB or more go by
 * reference, as wrapped memory; a piece that `length` cuts is copied. The pieces of one
 * call are freed together, on the thread that releases the last. `from` must hold no file segment
 * that is meant for sendfile, and neither side's callbacks may drain it during the call.
 *
 * Returns 0; -ERANGE if `from` is shorter; -EPERM if its front is frozen, as that of a
 * bufferevent's output is; -EMSGSIZE; -ENOMEM. On failure neither changes.
 */
WEIR_API int weir_chain_move_from_evbuffer(weir_chain *to, struct evbuffer *from, size_t length);

WEIR_END_DECLS

#endif
