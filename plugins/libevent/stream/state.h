/* A stream's state. Public calls only change it and ask for a turn. All the I/O and all the
 * callbacks happen in turns (turn.c), so no callback comes from inside a user's call.
 *
 * Between turns, unless the stream is on the ready list:
 *   `input` and `output` are NULL or have bytes
 *   `event` watches at least what the stream waits for, or else its alarm will look at the socket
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
    MOST_READ_SHIFT = 17,
    /* How long a stream that can send no more waits for what may never happen. */
    GRACE_MS = 750,
    /* A slow reader's progress shows only in steps, which can be over a second apart. */
    RELAY_PATIENCE_MS = 2000
};

/* What the last open, write or shutdown is waiting for. */
enum obstacle {
    OBSTACLE_NONE,
    OBSTACLE_SOCKET,
    OBSTACLE_MEMORY
};

/* Why a stream waits for memory. Under all but small caps, each reason needs less headroom to go on
 * than the one before. */
enum wait_reason {
    WAIT_OVER_QUOTA, /* It wants to read, and has more input than its quota already. */
    WAIT_TO_SHAKE_HANDS,
    WAIT_TO_START, /* It wants to open or read, and has little input. */
    WAIT_REFUSED   /* It failed to allocate for work in hand, which may free memory when done. */
};

struct weir_stream {
    struct event event;
    weir_loop *loop;
    weir_transport *transport; /* NULL once it is destroyed, for the rest of that turn. */
    const weir_stream_handlers *handlers;
    void *context;
    weir_chain *input;
    weir_chain *output;
    struct weir_mailbox *mailbox; /* NULL until it is asked for. */
    struct list in_loop;
    struct list in_ready;
    struct list in_waiting; /* For memory or, if `queued_to_open`, for its handshake's turn. */

    /* Times are the clock's low 32 bits. A closing stream's read timeout is its linger. A stream
     * that has `failed` writes no more, and its write timeout's start is that of its grace. */
    uint32_t timeout_ms[TIMEOUT_COUNT];
    uint32_t started_at[TIMEOUT_COUNT];
    uint32_t alarm; /* Its place in the loop's heap. */
    uint32_t waiting_since;
    uint32_t holding_since;
    uint32_t written_at;

    uint32_t low_watermark;
    uint32_t high_watermark;
    uint32_t input_limit; /* 0: none. */
    int error;            /* For on_close, once `failed` or `ended`. */

    uint8_t watched;          /* EV_READ, EV_WRITE and EV_ET, as `event` has them. */
    unsigned read_shift : 5;  /* The next read asks for 2^read_shift bytes. */
    unsigned running : 4;     /* A bit for each timeout that applies in this state. */
    unsigned obstacle : 2;    /* enum obstacle */
    unsigned wait_reason : 2; /* enum wait_reason, while it waits for memory. */

    bool in_turn : 1;
    bool is_new : 1; /* It has had no turn, and its socket has never been watched. */
    bool opening : 1;
    bool queued_to_open : 1;
    bool paused : 1;
    bool full : 1; /* From the high watermark until the low one. */
    bool reads_when_full : 1;
    bool relayed : 1;
    bool readable : 1;   /* The socket said so, or may be, and hasn't been read since. */
    bool read_less : 1;  /* The last read used little of its buffer. */
    bool read_later : 1; /* The next turn reads, though nothing has announced any input. */
    bool woken : 1;      /* From a wait for memory, which goes on if the retry moves no byte. */
    bool holds : 1;      /* It kept bytes after its last turn, and counts in the loop's holders. */
    bool wrote : 1;      /* The transport has taken output, at `written_at` most recently. */
    bool backlogged : 1; /* Output has had to wait for the peer, and may still. */
    bool offer_due : 1;  /* on_read, for input that was left. */
    bool drain_due : 1;
    bool eof_due : 1;

    /* The steps of an ending: see ending.c. */
    bool input_ended : 1;
    bool output_ended : 1; /* No more may be queued. */
    bool shut_down : 1;    /* The kernel has all the output, and the end after it. */
    bool closing : 1;
    bool aborting : 1;        /* It is closing, but the peer is to see a reset and no clean end. */
    bool awaits_delivery : 1; /* All is done, but for the peer's acknowledgement. */
    bool failed : 1;          /* Nothing more can be sent, but input may remain. */
    bool error_was_taken : 1; /* From the socket, whose input will seem to end though it was cut. */
    bool dropped_output : 1;
    bool broken : 1; /* It was the connection that ended it, not a timeout or the program. */
    bool ended : 1;  /* Only on_close is left to do. */
};

struct weir_relay {
    weir_stream *streams[2]; /* NULL once ended. */
    weir_relay_fn *on_done;
    void *context;
    int error; /* The first that either stream ended with. */
    bool done;
};

#define STREAM_OF(pointer, member) CONTAINER_OF(pointer, weir_stream, member)

/* A member of weir_transport_ops that comes after `self`, or 0 if the table has none such. */
#define OPTIONAL_OP(transport, member)                                                             \
    ((transport)->ops->size > offsetof(weir_transport_ops, member) &&                              \
             (transport)->ops->self == (transport)->ops                                            \
         ? (transport)->ops->member                                                                \
         : 0)

/* The files below are in order: each calls only those before it. */

/* ---- schedule.c ---- */

/* Gives the stream a turn soon. */
void weir__stream_schedule(weir_stream *stream);

/* ---- timeout.c ---- */

/* Says which timeouts apply from now on, and starts afresh those that didn't. */
void weir__stream_run_timeouts(weir_stream *stream, unsigned running);
/* Has the stream's alarm ring in `ms` at the latest. */
void weir__stream_ring_in(weir_stream *stream, uint32_t ms);
/* Returns how many milliseconds ago the peer last took output, or UINT32_MAX. */
uint32_t weir__stream_taken_ago(const weir_stream *stream);

/* ---- ending.c ---- */

/* True if the peer has all the output that was ever queued, as far as the transport can tell. */
bool weir__stream_is_delivered(const weir_stream *stream);
/* Has the stream end with `error`, or with 0 if it was closing and has lost nothing. */
void weir__stream_end(weir_stream *stream, int error);
/* As weir__stream_end, for an error of the connection after which nothing can be read. */
void weir__stream_break(weir_stream *stream, int error);
/* Gives up the output. The stream ends with `error` when the program has had the input. */
void weir__stream_fail(weir_stream *stream, int error, bool error_was_taken);
/* As weir_stream_close, but the peer gets a reset after the output, or once it stops taking it. */
void weir__stream_abort(weir_stream *stream);

/* ---- expiry.c ---- */

/* Returns a bit for each timeout whose time is up. */
unsigned weir__stream_due_timeouts(const weir_stream *stream);
/* Acts on those of `due` that no progress has put off, and sets the alarm for the next. */
void weir__stream_check_timeouts(weir_stream *stream, unsigned due);

/* ---- shed.c ---- */

/* Resets the stream with -ENOBUFS, and counts it. */
void weir__stream_shed(weir_stream *stream);

/* ---- memory.c ---- */

/* Returns true if the stream may open or read. Otherwise the stream now waits. */
bool weir__stream_admit(weir_stream *stream, enum wait_reason reason);
/* Has the stream wait or, if it has long waited in vain, sheds it. */
void weir__stream_wait(weir_stream *stream, enum wait_reason reason);
/* Ends a wait, and has the stream try again what it was waiting to do. */
void weir__stream_wake(weir_stream *stream);

/* ---- files.c ---- */

/* Calls the transport's `write`, and reads files for one that doesn't take them. */
ssize_t weir__stream_write_output(weir_stream *stream, size_t room);

/* ---- watch.c ---- */

/* Has `event` watch exactly `events`. Returns 0, or a negative errno and watches nothing. */
int weir__stream_watch(weir_stream *stream, uint8_t events);
/* At the end of a turn, arranges to hear of what the stream waits for, and of a reset. */
void weir__stream_update_watch(weir_stream *stream, bool reading, bool alarm_rang);
/* Asks the kernel how the socket stands now, and notes what an event would have announced. */
void weir__stream_look(weir_stream *stream);

/* ---- input.c and output.c: each is one half of a turn, with its callbacks ---- */

void weir__stream_receive(weir_stream *stream);
/* Adds all that the kernel still has to the input, with no callback. False if memory ran short. */
bool weir__stream_read_rest(weir_stream *stream);
void weir__stream_transmit(weir_stream *stream);
/* Returns true if an open, a write or a shutdown succeeded. Otherwise acts on its error. */
bool weir__stream_went_through(weir_stream *stream, ssize_t result);

/* ---- opening.c ---- */

/* Takes the next step of connecting or of a handshake, if the stream may. */
void weir__stream_open(weir_stream *stream);

/* ---- completion.c ---- */

/* At the end of a turn, ends the stream if nothing is left for it to do. */
void weir__stream_end_if_done(weir_stream *stream);

/* ---- stream.c, which is above mailbox.c ---- */

/* Gives the stream a place in its loop, and a turn. Returns 0, or a negative errno and leaves no
 * trace in the loop. */
int weir__stream_enrol(weir_stream *stream);
/* Takes it out of its loop's lists, alarms and events. */
void weir__stream_withdraw(weir_stream *stream);

/* ---- turn.c ---- */

/* `events` are libevent's, or 0. The stream may be gone afterwards. */
void weir__stream_turn(weir_stream *stream, short events);

/* ---- Reading and changing a stream's state ---- */

/* To follow any change that may give the stream work. A turn ends by looking for that itself. */
static inline void stream_touch(weir_stream *stream)
{
    if (!stream->in_turn)
        weir__stream_schedule(stream);
}

static inline void stream_resume(weir_stream *stream)
{
    if (!stream->paused)
        return;
    stream->paused = false;
    stream->offer_due = true;
    stream_touch(stream);
}

/* Has the stream end with exactly `error`, unless it has ended already. */
static inline void stream_end_with(weir_stream *stream, int error)
{
    if (stream->ended)
        return;
    stream->ended = true;
    stream->error = error;
    stream_touch(stream);
}

/* Returns the stream that this one's input is relayed to, or NULL. */
static inline weir_stream *stream_partner(const weir_stream *stream)
{
    const weir_relay *relay = stream->context;

    return stream->relayed ? relay->streams[relay->streams[0] == stream] : NULL;
}

/* Releases the input and the output. Nobody may have them on loan. */
static inline void stream_drop_bytes(weir_stream *stream)
{
    weir_chain_destroy(stream->input);
    weir_chain_destroy(stream->output);
    stream->input = stream->output = NULL;
}

static inline uint32_t stream_now(const weir_stream *stream)
{
    return (uint32_t)stream->loop->now;
}

static inline bool stream_is_waiting(const weir_stream *stream)
{
    return !list_empty(&stream->in_waiting);
}

static inline void stream_stop_waiting(weir_stream *stream)
{
    if (!stream_is_waiting(stream))
        return;
    list_remove(&stream->in_waiting);
    if (!stream->queued_to_open)
        counter_add(&stream->loop->waiting_count, -1);
    stream->queued_to_open = false;
}

static inline size_t length_of(const weir_chain *chain)
{
    return chain ? weir_chain_length(chain) : 0;
}

static inline size_t stream_queued(const weir_stream *stream)
{
    return length_of(stream->output) + stream->transport->unsent;
}

/* Returns about how much memory the stream keeps. */
static inline size_t stream_holding(const weir_stream *stream)
{
    const size_t in_files = stream->output ? weir_chain_file_length(stream->output) : 0;

    return length_of(stream->input) + stream->transport->unread + stream_queued(stream) - in_files;
}

static inline size_t stream_high_watermark(const weir_stream *stream)
{
    return smaller(stream->high_watermark, stream->loop->memory.quota);
}

static inline size_t stream_low_watermark(const weir_stream *stream)
{
    const size_t quota = stream->loop->memory.quota;

    return quota < stream->high_watermark ? smaller(stream->low_watermark, quota / 2)
                                          : stream->low_watermark;
}

/* How long the peer of a relayed stream may take nothing, once a reset is all that will follow. */
static inline uint32_t stream_patience_before_reset(const weir_stream *stream)
{
    const uint32_t ms = stream->timeout_ms[WEIR_TIMEOUT_WRITE];

    return ms ? ms : RELAY_PATIENCE_MS;
}

static inline bool stream_is_at_input_limit(const weir_stream *stream)
{
    return stream->input_limit && length_of(stream->input) >= stream->input_limit;
}

/* Returns how many bytes are to be sent. Input at its limit makes any output count as full, so that
 * it is offered again before the stream gives up on it. */
static inline size_t stream_check_fullness(weir_stream *stream)
{
    const size_t queued = stream->failed ? 0 : stream_queued(stream);

    if (queued && (queued >= stream_high_watermark(stream) || stream_is_at_input_limit(stream)))
        stream->full = true;
    return queued;
}

/* True if on_read or on_eof may be called. */
static inline bool stream_wants_input(const weir_stream *stream)
{
    return !stream->opening && !stream->paused && !stream->closing && !stream_is_waiting(stream) &&
           (!stream->full || stream->reads_when_full);
}

static inline bool stream_may_read(const weir_stream *stream)
{
    if (stream->input_ended)
        return false;
    /* It reads on to discard, or a peer that writes before it reads would never take our bytes. */
    if (stream->closing)
        return !stream->opening && !stream_is_waiting(stream);
    if (stream_wants_input(stream))
        return !stream_is_at_input_limit(stream);
    /* It reads one step ahead of the program, to learn whether any input is left to wait for. */
    return stream->failed && !length_of(stream->input) &&
           !(stream_is_waiting(stream) && stream->wait_reason == WAIT_REFUSED);
}

static inline bool stream_can_read(const weir_stream *stream)
{
    return (stream->readable || stream->transport->flags & WEIR_TRANSPORT_HAS_INPUT) &&
           stream_may_read(stream);
}

/* Bytes have moved, which puts off the idle timeout and that of their direction. */
static inline void stream_note_progress(weir_stream *stream, weir_timeout direction)
{
    stream->woken = false;
    stream->started_at[WEIR_TIMEOUT_IDLE] = stream_now(stream);
    /* Nothing that the peer sends makes a linger longer. */
    if (direction != WEIR_TIMEOUT_READ || !stream->closing)
        stream->started_at[direction] = stream_now(stream);
}

#endif
