/* Stands between a loop and its streams' turns, by the linker's --wrap, and validates each. */
#include <stdio.h>
#include <stdlib.h>

#include "../../../plugins/libevent/stream/validate.h"

bool __real_weir__stream_turn(weir_stream *stream, short events);

bool __wrap_weir__stream_turn(weir_stream *stream, short events)
{
    const struct stream_state before = stream->state;
    const weir_transport *transport = stream->transport;

    if (!__real_weir__stream_turn(stream, events))
        return false;
    const char *broken = weir__stream_validate(stream, before, transport);

    /* Not cmocka's failure, which jumps: this may be any thread. */
    if (broken) {
        fprintf(stderr, "broken invariant of a stream: %s\n", broken);
        abort();
    }
    return true;
}
