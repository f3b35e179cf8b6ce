/* The transitions of a stream's state. lifecycle.c has their table. */
#ifndef WEIR_STREAM_LIFECYCLE_H
#define WEIR_STREAM_LIFECYCLE_H

#include "state.h"

/* ---- Setting up ---- */

void weir__stream_begin(weir_stream *stream);
/* The stream has a new transport, which took over its input and output. */
void weir__stream_reopen(weir_stream *stream);
/* A filter has taken over its input, and must see any end of that before the program does. */
void weir__stream_read_again(weir_stream *stream);
void weir__stream_mark_flushed(weir_stream *stream);
void weir__stream_mark_open(weir_stream *stream);

/* ---- Moving ---- */

void weir__stream_mark_moving(weir_stream *stream);
/* Has a moving stream live again, on `loop`. */
void weir__stream_mark_arrived(weir_stream *stream, weir_loop *loop);
/* Has a moving stream end where it is, with -ECANCELED. */
void weir__stream_cancel_move(weir_stream *stream);

/* ---- Each direction's end ---- */

void weir__stream_mark_end_of_input(weir_stream *stream);
void weir__stream_mark_end_reported(weir_stream *stream);
/* For new handlers, which must hear of an end of input that the former ones were told of. */
void weir__stream_report_end_again(weir_stream *stream);
void weir__stream_mark_shut(weir_stream *stream);

/* ---- Ending ---- */

/* Gives up the output. The stream ends with `error` when the program has had the input. */
void weir__stream_lose(weir_stream *stream, int error, enum link how);
/* Has the stream end with `error`, or with 0 if it was closing and has lost nothing. */
void weir__stream_end(weir_stream *stream, int error);
/* As weir__stream_end, for an error of the connection after which nothing can be read. */
void weir__stream_break(weir_stream *stream, int error);
/* Resets the stream with -ENOBUFS, and counts it. */
void weir__stream_shed(weir_stream *stream);
/* As weir_stream_close, but the peer gets a reset after the output, or once it has taken none for
 * `patience_ms`. */
void weir__stream_abort(weir_stream *stream, uint32_t patience_ms);
/* At the end of a turn, ends the stream if nothing is left for it to do. */
void weir__stream_settle(weir_stream *stream);
/* For a closing stream that is shut. Ends it and returns true if the kernel says that the peer has
 * closed and has all: one system call, in place of a poll, a read and a question about the output.
 */
bool weir__stream_settle_if_over(weir_stream *stream);
void weir__stream_destroy_transport(weir_stream *stream);

#endif
