/* Checks a stream's invariants. Only the tests are built with it. */
#ifndef WEIR_STREAM_VALIDATE_H
#define WEIR_STREAM_VALIDATE_H

#include "state.h"

/* For a stream that is still on its loop after a turn, which it began in the state `before`.
 * Returns NULL, or the invariant that is broken. */
const char *weir__stream_validate(const weir_stream *stream, struct stream_state before,
                                  const weir_transport *transport_before);

#endif
