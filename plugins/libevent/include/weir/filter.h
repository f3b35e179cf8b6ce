/* Filters: a transformation of a stream's bytes, such as compression, on top of any transport. */
#ifndef WEIR_FILTER_H
#define WEIR_FILTER_H

#include <weir/stream.h>

WEIR_BEGIN_DECLS

/**
 * One step of a transformation: take bytes from the front of `from`, and add what they become to
 * the end of `to`, about `most` at the most. What you leave in `from` is there next time, with more
 * behind it, up to 1 MiB. Don't call the stream from here.
 *
 * It is called until it neither takes nor adds a byte. Keep nothing back beyond that which the
 * other side could use: the peer may be waiting for it.
 *
 * `at_end` says that no more will come after `from`: the time to add a trailer, or to fail because
 * the peer's bytes were cut. Bytes that are still left then end the stream with -EPROTO.
 *
 * Returns 0; -ENOMEM, to be called again when there is memory; or another negative errno, with
 * which the stream ends.
 */
typedef int weir_transform_fn(weir_chain *to, weir_chain *from, size_t most, bool at_end,
                              void *state);

/**
 * A filter's functions, usually one static table for many streams. Any of them may be NULL, to
 * leave that part out.
 */
typedef struct weir_filter {
    /** The size of this struct, which WEIR_FILTER_INIT sets. */
    size_t size;
    /** Turns the peer's bytes into those that `on_read` gets. */
    weir_transform_fn *decode;
    /** Turns the bytes that you queue into those that are sent. */
    weir_transform_fn *encode;
    /** Called when the stream is destroyed, to free `state`. */
    void (*destroy)(void *state);
} weir_filter;

/** Initialises a weir_filter: sets its `size`, and zeroes the rest. */
#define WEIR_FILTER_INIT WEIR_SIZED_INIT(weir_filter)

/**
 * Lays `filter` over the stream's transport, and over any filter before it. `filter` isn't copied
 * and must last as long as the stream. Output that is queued already goes out as it is. Input that
 * is left is decoded, so first take all that came before the change. If `on_eof` has come, it comes
 * again after that.
 *
 * weir_stream_transport then returns the filter's, which has the same `fd`. For TLS, upgrade first.
 *
 * Returns 0; -EINVAL; -ENOMEM; or -EPIPE if the stream is shut down or has ended. On failure the
 * stream is as it was, and `state` is left to the caller.
 */
WEIR_API int weir_stream_add_filter(weir_stream *stream, const weir_filter *filter, void *state);

WEIR_END_DECLS

#endif
