/* A stream's state. Public calls only change it and ask for a turn; turn.c does all the I/O and
 * makes all the callbacks, so none comes from inside a user's call.
 *
 * Between turns, unless the stream is on the ready list:
 *   `input` and `output` are NULL or have bytes
 *   `event` watches at least what the stream waits for
 *   its alarm is due no later than any timeout that is running
 *   `full` implies that bytes are queued, so a write will end it
 *
 * Every byte here is paid by each idle connection.
 */
#ifndef WEIR_STREAM_STATE_H
#define WEIR_STREAM_STATE_H

#include "loop.h"

enum {
    TIMEOUT_COUNT = WEIR_TIMEOUT_DEADLINE + 1,
    LEAST_READ_SHIFT = 12,
    MOST_READ_SHIFT = 17
};

/* What the last open, write or shutdown is waiting for. */
enum obstacle {
    OBSTACLE_NONE,
    OBSTACLE_SOCKET,
    OBSTACLE_MEMORY
};

/* Who waits for memory. Each goes on at a headroom of the reserve shifted right by its value. */
enum claim {
    CLAIM_HOLDER,   /* Wants to read, and has more than its share already. */
    CLAIM_NEWCOMER, /* Wants to open or read, and has little. */
    CLAIM_REFUSED   /* Failed to allocate for work in hand, which may free memory when done. */
};

struct weir_stream {
    struct event event;
    weir_loop *loop;
    weir_transport *transport; /* NULL once it is destroyed, for the rest of that turn. */
    const weir_stream_handlers *handlers;
    void *context;
    weir_chain *input;
    weir_chain *output;
    struct node in_loop;
    struct node in_ready;
    struct node in_waiting;

    /* Times are the clock's low 32 bits. A closing stream's read timeout is its linger. */
    uint32_t timeout_ms[TIMEOUT_COUNT];
    uint32_t started_at[TIMEOUT_COUNT];
    uint32_t alarm;
    uint32_t waiting_since;

    uint32_t low_watermark;
    uint32_t high_watermark;
    uint32_t input_limit; /* 0: none. */
    int error;            /* For on_close, once `ended`. */

    uint8_t read_shift; /* The next read asks for 2^read_shift bytes. */
    uint8_t watched;    /* EV_READ and EV_WRITE, as `event` has them. */
    uint8_t running;    /* A bit for each timeout that applies in this state. */
    uint8_t obstacle;   /* enum obstacle */
    uint8_t claim;      /* enum claim, while it waits for memory. */

    bool in_turn : 1;
    bool opening : 1;
    bool paused : 1;
    bool full : 1; /* From the high watermark until the low one. */
    bool reads_when_full : 1;
    bool relayed : 1;
    bool readable : 1;  /* The socket said so, and hasn't been read since. */
    bool read_less : 1; /* The last read used little of its buffer. */
    bool woken : 1;     /* From a wait for memory, which goes on if the retry moves no byte. */
    bool holds : 1;     /* Counted in the loop's holders. */
    bool offer_due : 1; /* on_read, for input that was left. */
    bool drain_due : 1;
    bool eof_due : 1;
    bool input_ended : 1;
    bool output_ended : 1; /* No more may be queued. */
    bool shut_down : 1;    /* All was sent, and the peer told. */
    bool closing : 1;
    bool ended : 1; /* Only on_close is left to do. */
};

#define STREAM_OF(pointer, member) OWNER_OF(pointer, weir_stream, member)

/* turn.c. `events` are libevent's, or 0. The stream may be gone afterwards. */
void weir__stream_turn(weir_stream *stream, short events);
/* Has `event` watch exactly `events`. Returns 0, or a negative errno and watches nothing. */
int weir__stream_watch(weir_stream *stream, uint8_t events);

/* loop.c. Gives the stream a turn soon. */
void weir__stream_schedule(weir_stream *stream);

/* stream.c. Has the stream end with `error`, unless it has ended already. */
void weir__stream_end(weir_stream *stream, int error);
/* Releases the input and the output. Nobody may have them on loan. */
void weir__stream_drop_bytes(weir_stream *stream);

/* timeout.c. Says which timeouts apply from now on, and starts afresh those that didn't. */
void weir__stream_run_timeouts(weir_stream *stream, uint8_t running);
/* Acts on the timeouts that have passed, and sets the alarm for the next. */
void weir__stream_check_timeouts(weir_stream *stream);

/* memory.c. Returns true if the stream may open or read. Otherwise the stream now waits. */
bool weir__stream_admit(weir_stream *stream, enum claim claim);
/* Has the stream wait or, if it has long waited in vain, sheds it. */
void weir__stream_wait(weir_stream *stream, enum claim claim);
void weir__stream_stop_waiting(weir_stream *stream);

/* shed.c. Resets the stream with -ENOBUFS, and counts it. */
void weir__stream_shed(weir_stream *stream);

/* To follow any change that may give the stream work. A turn ends by looking for that itself. */
static inline void stream_touch(weir_stream *stream)
{
    if (!stream->in_turn)
        weir__stream_schedule(stream);
}

static inline bool stream_is_waiting(const weir_stream *stream)
{
    return node_is_linked(&stream->in_waiting);
}

static inline size_t length_of(const weir_chain *chain)
{
    return chain ? weir_chain_length(chain) : 0;
}

static inline size_t stream_queued(const weir_stream *stream)
{
    return length_of(stream->output) + stream->transport->unsent;
}

static inline size_t stream_holding(const weir_stream *stream)
{
    return length_of(stream->input) + stream->transport->unread + stream_queued(stream);
}

static inline size_t stream_high_watermark(const weir_stream *stream)
{
    return smaller(stream->high_watermark, stream->loop->gauge.share);
}

static inline size_t stream_low_watermark(const weir_stream *stream)
{
    const size_t share = stream->loop->gauge.share;

    return share < stream->high_watermark ? smaller(stream->low_watermark, share / 2)
                                          : stream->low_watermark;
}

#endif
