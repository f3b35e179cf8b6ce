/* A stream's state, and the questions that are asked of it. Public calls only change it and ask for
 * a turn. All the I/O and all the callbacks happen in turns (turn.c), so no callback comes from
 * inside a user's call. validate.c lists what holds between turns.
 *
 * Every byte here is paid by each idle connection.
 */
#ifndef WEIR_STREAM_STATE_H
#define WEIR_STREAM_STATE_H

#include "../../../lib/common/sized.h"
#include "../budget/budget.h"
#include "loop.h"

/* ---- A stream's life. Only lifecycle.c writes these, and its table has every transition. ---- */

enum life {
    LIFE_LIVE,
    LIFE_MOVING,   /* It has left one loop, and is not yet on the next. */
    LIFE_ENDED,    /* In good order, by a timeout or by the program. Only on_close is left to do. */
    LIFE_BROKEN,   /* The same, but it was the transport's failure that ended it. */
    LIFE_DESTROYED /* In its own turn, which frees it. It has no transport. */
};

enum setup {
    SETUP_FLUSHING, /* After an upgrade: what was queued before it goes out first. */
    SETUP_OPENING,  /* Connecting, or in a handshake. */
    SETUP_DONE
};

enum input {
    INPUT_OPEN,
    INPUT_END_DUE, /* The peer's input has ended, and on_eof is yet to be called. */
    INPUT_DONE
};

enum output {
    OUTPUT_OPEN,
    OUTPUT_FLUSHING,    /* No more may be queued. */
    OUTPUT_SHUT,        /* The kernel has all of it. */
    OUTPUT_AWAITING_ACK /* And nothing else is left to wait for. */
};

/* What the program wants. */
enum intent {
    INTENT_KEEP,
    INTENT_CLOSE,
    INTENT_CLOSE_PROMPTLY, /* It asked twice: the peer's close is to be heard of at once. */
    INTENT_ABORT           /* Close, but the peer is to see a reset after the output. */
};

enum link {
    LINK_SOUND,
    LINK_LOST, /* Nothing more can be sent, but input may remain. */
    /* And the socket has given up its error, so its input will seem to end even if it was cut. */
    LINK_LOST_ERROR_TAKEN
};

struct __attribute__((packed)) stream_state {
    enum life life : 3;
    enum setup setup : 2;
    enum input input : 2;
    enum output output : 2;
    enum intent intent : 2;
    enum link link : 2;
};

/* ---- The rest ---- */

/* The public weir_timeouts come first. */
enum {
    TIMEOUT_LINGER = WEIR_TIMEOUT_DEADLINE + 1,
    TIMEOUT_COUNT
};

enum {
    LEAST_READ_SHIFT = 12,
    MOST_READ_SHIFT = 17,
    /* The most for a splice, which then takes less time than a step of a TLS handshake. It is also
     * the largest pipe that Linux gives by default. */
    PIPE_BYTES = 1024 * 1024,
    /* How long a stream that can send no more waits for what may never happen. */
    GRACE_MS = 750
};

/* As a number of milliseconds to wait. */
#define FOR_GOOD UINT32_MAX

/* What the last open, write or shutdown is waiting for. */
enum obstacle {
    OBSTACLE_NONE,
    OBSTACLE_SOCKET,
    OBSTACLE_MEMORY,
    OBSTACLE_RATE,   /* Of its budget. Each turn asks afresh. */
    OBSTACLE_PROGRAM /* Which has suspended the handshake, until it resumes the stream. */
};

/* A full output stops reading, so that a peer which doesn't read is held back. */
enum fullness {
    NOT_FULL,
    FULL, /* From the high watermark until the low one. */
    /* By on_drain. The peer does read, so it is owed one read, or a stream that sends would never
     * hear it. Input that was left still waits, and so does on_eof, which may be a cue to close. */
    REFILLED
};

/* What steers a stream in the program's place: a relay. */
struct stream_owner {
    /* For a stream that is held back and was lost GRACE_MS ago or more: how much longer it should
     * wait for its destination. 0 gives up, and FOR_GOOD never does. */
    uint32_t (*ms_left_to_resume)(const weir_stream *stream);
};

struct forward {
    bool is_on;
    bool is_blocked; /* `to` was full when it was last given bytes, and hasn't drained since. */
    weir_stream *to; /* NULL once it is gone. */
    uint64_t left;
    weir_forward_fn *then; /* NULL once it has been called. */
};

/* What binds a stream to others of its loop, or to sockets besides its own. Few streams have any.
 */
struct ties {
    struct forward forward;
    weir_stream *source;        /* The stream that forwards to this one, or NULL. */
    struct stream_owner *owner; /* NULL while the program steers it. */
    struct dial *dial;          /* From weir_stream_connect until it is open. */
    bool is_racing;             /* No address has answered yet. */
    bool awaits_head;           /* The last read was a splice that finished a forward. */
};

struct weir_stream {
    struct event event;
    weir_loop *loop;
    weir_transport *transport;
    const weir_stream_handlers *handlers; /* A member after `on_close` needs SIZED_HAS. */
    void *context;
    weir_chain *input;
    weir_chain *output;
    struct weir_mailbox *mailbox; /* NULL until it is asked for. */
    struct ties *ties;            /* NULL until it needs them. */
    struct member *member;        /* NULL unless it has a budget. */
    struct list in_loop;
    struct list in_ready; /* The ready list or, if `in_lane`, a queue for long work. */
    struct list in_queue; /* The loop's queue for `wait`. */
    uint64_t read;        /* Bytes of input that the transport has given. */
    uint64_t written;     /* Bytes of output that it has taken. */

    /* Times are the clock's low 32 bits. */
    uint32_t timeout_ms[TIMEOUT_COUNT];
    uint32_t started_at[TIMEOUT_COUNT];
    uint32_t alarm;         /* Its place in the loop's heap. */
    uint32_t waiting_since; /* For memory. */
    uint32_t stalled_since; /* When it began to hold bytes, or last let go or was excused. */
    uint32_t written_at;    /* When the transport last took output. */
    uint32_t grace_from;    /* When the connection was lost, or on_read was last called since. */

    uint32_t low_watermark;
    uint32_t high_watermark;
    uint32_t input_limit; /* 0: none. */
    uint32_t holds;       /* The program's. */
    int error;            /* For on_close, once the life has ended. */

    struct stream_state state;
    int16_t link_error; /* Why the link is lost. */

    /* See kernel_queues.c. */
    uint16_t kernel_kib;  /* What the socket's queues took when they were last measured. */
    uint8_t unsent_limit; /* In packets, or one of the values that are named there. */

    uint8_t watched;                  /* EV_READ, EV_WRITE and EV_ET, as `event` has them. */
    unsigned read_shift : 5;          /* The next read asks for 2^read_shift bytes. */
    unsigned running : TIMEOUT_COUNT; /* A bit for each timeout that applies in this state. */
    enum obstacle obstacle : 3;
    enum wait wait : 4;
    enum fullness fullness : 2;

    bool in_turn : 1;
    bool in_lane : 1;
    bool passes_lane : 1; /* Its next turn is a long one. */
    bool paused : 1;
    bool reads_when_full : 1; /* The program's high watermark is SIZE_MAX. */
    bool readable : 1;        /* The socket said so, or may be, and hasn't been read since. */
    bool read_little : 1;     /* The last read used little of its buffer. */
    bool read_filled : 1;     /* It was long, and got all that it asked for: more may wait. */
    bool retrying : 1;        /* After a wait for memory, which goes on if no byte moves. */
    bool holds_bytes : 1; /* It kept some when it last went idle, and is one of the `holders`. */
    bool backlogged : 1;  /* Output has had to wait for the peer, and may still. */
    bool dropped_output : 1;
    bool offer_due : 1; /* on_read, for input that was left. */
    bool drain_due : 1; /* on_drain, if little enough is queued. */
};

#define STREAM_OF(pointer, member) CONTAINER_OF(pointer, weir_stream, member)

/* ---- turn.c ---- */

/* Gives the stream a turn soon. */
void weir__stream_schedule(weir_stream *stream);
/* `events` are libevent's, or 0. Returns false if the stream is gone, or has left this loop. */
bool weir__stream_turn(weir_stream *stream, short events);

/* ---- input.c and output.c: each is one half of a turn, with its callbacks ---- */

/* Returns how many bytes it read. */
size_t weir__stream_receive(weir_stream *stream);
/* Adds all that the kernel still has to the input, with no callback. False if memory ran short. */
bool weir__stream_read_rest(weir_stream *stream);

void weir__stream_transmit(weir_stream *stream, size_t just_read);
/* Returns true if an open, a write or a shutdown succeeded. Otherwise acts on its error. */
bool weir__stream_check_sent(weir_stream *stream, ssize_t result);

/* ---- splice.c ---- */

/* As the transport's read into the input, which must be lent, but sends what it can to `to` at
 * once. Returns -ENOTSUP if the bytes must be copied. */
ssize_t weir__stream_splice(weir_stream *from, weir_stream *to, size_t most);
void weir__splice_close_pipe(weir_loop *loop);

/* ---- forward.c ---- */

/* Returns the stream's ties, which it makes if there are none, or NULL for a lack of memory. */
struct ties *weir__stream_tie(weir_stream *stream);
/* For a stream that has ties, and is leaving its loop. */
void weir__stream_untie(weir_stream *stream);

/* These four are for a stream that forwards. This one passes on what it may of the input. */
void weir__forward_pass(weir_stream *from);
/* True if the forward is to end, or the program is to hear of it. */
bool weir__forward_is_due(const weir_stream *from);
/* Does so, if it is due. */
void weir__forward_review(weir_stream *from);
/* Ends it with no callback. */
void weir__forward_stop(weir_stream *from);
/* At the end of a turn of a stream that has a source, gives that a turn if it now has work. */
void weir__forward_wake_source(const weir_stream *to);

/* ---- filter.c ---- */

/* Returns the transport that any filters lie on. */
const weir_transport *weir__under_filters(const weir_transport *transport);

/* ---- net/connect.c: for a stream that has a dial ---- */

/* Looks at the attempts and begins any that is due. The race may be won, or the stream may end. */
void weir__dial_race(weir_stream *stream);
/* Ends the stream if it has taken too long to open, and otherwise sets its alarm for that. */
void weir__dial_check_deadline(weir_stream *stream);
/* This one needs only ties. */
void weir__dial_destroy(weir_stream *stream);

/* ---- readiness.c ---- */

/* Has `event` watch exactly `events`. Returns 0, or a negative errno and watches nothing. */
int weir__stream_watch(weir_stream *stream, uint8_t events);
/* At the start of a turn, notes what is known of the socket. */
void weir__stream_take_events(weir_stream *stream, short events, bool timeout_is_due);
/* At the end of a turn, arranges to hear of what the stream waits for, and of a reset. `is_fresh`
 * says that it has only now joined a lane. */
void weir__stream_update_watch(weir_stream *stream, bool reading, bool alarm_rang, bool is_fresh);

/* ---- timeouts.c ---- */

/* As weir_stream_set_timeout, for any timeout of a live stream. */
void weir__stream_start_timeout(weir_stream *stream, unsigned timeout, uint32_t ms);
/* Works out which timeouts apply from now on, and starts afresh those that didn't. */
void weir__stream_update_timeouts(weir_stream *stream, bool reading, size_t queued);
/* Has the stream's alarm ring in `ms` at the latest, or sooner if a timeout needs that. */
void weir__stream_ring_in(weir_stream *stream, uint32_t ms);
/* Returns a bit for each timeout whose time is up. */
unsigned weir__stream_due_timeouts(const weir_stream *stream);
/* Acts on those of `due` that no progress has put off, and sets the alarm for the next. */
void weir__stream_check_timeouts(weir_stream *stream, unsigned due);
/* Returns how long ago the peer last took output, or UINT32_MAX. */
uint32_t weir__stream_ms_since_peer_progress(const weir_stream *stream);

/* ---- stream.c ---- */

/* Gives the stream a place in its loop, and a turn. Returns 0, or a negative errno and leaves no
 * trace in the loop. */
int weir__stream_enrol(weir_stream *stream);
/* Takes it out of its loop's lists, alarms and events. */
void weir__stream_withdraw(weir_stream *stream);

/* ---- Questions ---- */

static inline bool stream_is_live(const weir_stream *stream)
{
    return stream->state.life == LIFE_LIVE;
}

/* True once on_open is due or past, even if the stream has closed since. */
static inline bool stream_is_open(const weir_stream *stream)
{
    return stream->state.setup == SETUP_DONE;
}

static inline bool stream_is_closing(const weir_stream *stream)
{
    return stream->state.intent != INTENT_KEEP;
}

static inline bool stream_is_lost(const weir_stream *stream)
{
    return stream->state.link != LINK_SOUND;
}

static inline bool stream_is_shut(const weir_stream *stream)
{
    return stream->state.output >= OUTPUT_SHUT;
}

static inline bool stream_takes_output(const weir_stream *stream)
{
    return stream_is_live(stream) && stream->state.output == OUTPUT_OPEN;
}

/* For memory. */
static inline bool stream_is_waiting(const weir_stream *stream)
{
    return stream->wait != WAIT_NONE;
}

/* True if it is we, and not the peer, who keep the stream from opening. */
static inline bool stream_waits_to_open(const weir_stream *stream)
{
    return !stream_is_open(stream) &&
           (stream_is_waiting(stream) || stream->in_lane || stream->obstacle == OBSTACLE_PROGRAM);
}

static inline bool stream_is_on_plain_socket(const weir_stream *stream)
{
    return OPTIONAL_OP(stream->transport, is_plain_socket);
}

/* A transport keeps memory from the first step of a handshake on. */
static inline bool stream_has_begun_handshake(const weir_stream *stream)
{
    return !stream_is_open(stream) && stream->transport->unread;
}

/* True if the next step of opening is one of a handshake, and not a connect or a flush. */
static inline bool stream_shakes_hands(const weir_stream *stream)
{
    if (stream->state.setup != SETUP_OPENING)
        return false;
    const weir_transport *transport = weir__under_filters(stream->transport);

    return transport->ops->open && !OPTIONAL_OP(transport, is_plain_socket);
}

static inline bool stream_is_racing(const weir_stream *stream)
{
    return stream->ties && stream->ties->is_racing;
}

static inline bool stream_has_dial(const weir_stream *stream)
{
    return stream->ties && stream->ties->dial;
}

static inline struct stream_owner *stream_owner(const weir_stream *stream)
{
    return stream->ties ? stream->ties->owner : NULL;
}

static inline bool stream_forwards(const weir_stream *stream)
{
    return stream->ties && stream->ties->forward.is_on;
}

/* Returns the stream that it forwards to, or NULL. */
static inline weir_stream *stream_destination(const weir_stream *stream)
{
    return stream->ties ? stream->ties->forward.to : NULL;
}

/* Returns the stream that forwards to it, or NULL. */
static inline weir_stream *stream_source(const weir_stream *stream)
{
    return stream->ties ? stream->ties->source : NULL;
}

/* True if it has a part in a forward, as each stream of a relay has. */
static inline bool stream_is_linked(const weir_stream *stream)
{
    return stream_forwards(stream) || stream_source(stream);
}

static inline uint32_t stream_now(const weir_stream *stream)
{
    return (uint32_t)stream->loop->now;
}

static inline size_t length_of(const weir_chain *chain)
{
    return chain ? weir_chain_length(chain) : 0;
}

static inline size_t stream_queued(const weir_stream *stream)
{
    return length_of(stream->output) + stream->transport->unsent;
}

static inline size_t stream_unread(const weir_stream *stream)
{
    return length_of(stream->input) + stream->transport->unread;
}

/* Bytes in files take no memory. */
static inline size_t stream_queued_in_memory(const weir_stream *stream)
{
    return stream_queued(stream) - (stream->output ? weir_chain_file_length(stream->output) : 0);
}

/* The most that the stream should read or queue. */
static inline size_t stream_quota(const weir_stream *stream)
{
    return smaller(stream->loop->memory.quota, member_quota(stream->member));
}

static inline bool stream_waits_to_read_for_budget(const weir_stream *stream)
{
    return stream->member && stream->member->waits_to_read;
}

static inline size_t stream_high_watermark(const weir_stream *stream)
{
    return smaller(stream->high_watermark, stream_quota(stream));
}

static inline size_t stream_low_watermark(const weir_stream *stream)
{
    const size_t quota = stream_quota(stream);

    return quota < stream->high_watermark ? smaller(stream->low_watermark, quota / 2)
                                          : stream->low_watermark;
}

static inline bool stream_is_at_input_limit(const weir_stream *stream)
{
    return stream->input_limit && length_of(stream->input) >= stream->input_limit;
}

static inline bool stream_reads_when_full(const weir_stream *stream)
{
    return stream->reads_when_full || stream_is_linked(stream);
}

/* A peer that answers what it reads, such as an echo, takes no more until its answers are read. */
static inline bool stream_must_read_to_send(const weir_stream *stream)
{
    return stream_reads_when_full(stream) && stream->obstacle == OBSTACLE_SOCKET &&
           stream_queued(stream);
}

/* True if a full destination holds the stream back. That keeps bytes back, and never the news that
 * no more will come. */
static inline bool stream_waits_for_room(const weir_stream *stream)
{
    if (!stream->ties || !stream->ties->forward.is_blocked)
        return false;
    const bool has_ended = stream->state.input != INPUT_OPEN;

    return stream->ties->forward.left ? !has_ended || length_of(stream->input)
                                      : !has_ended && !stream_is_lost(stream);
}

/* Each reason stands by itself. */
static inline bool stream_is_held(const weir_stream *stream)
{
    return stream->paused || stream->holds || stream_waits_for_room(stream);
}

/* True if on_read may be called for bytes that come. A wait to read doesn't bar that: it may free
 * memory. */
static inline bool stream_wants_new_input(const weir_stream *stream)
{
    return stream_is_open(stream) && !stream_is_closing(stream) && !stream_is_held(stream) &&
           !is_after_refusal(stream->wait) &&
           (stream->fullness != FULL || stream_reads_when_full(stream));
}

/* True if on_read may be called for input that was left too, and on_eof. */
static inline bool stream_wants_input(const weir_stream *stream)
{
    return stream_wants_new_input(stream) && stream->fullness != REFILLED;
}

/* True if the stream would read, were there anything. */
static inline bool stream_may_read(const weir_stream *stream)
{
    if (stream->state.input != INPUT_OPEN || stream_waits_to_read_for_budget(stream))
        return false;
    /* It reads on to discard, or a peer that writes before it reads would never take our bytes. */
    if (stream_is_closing(stream))
        return stream_is_open(stream) && !stream_is_waiting(stream);
    if (stream_wants_new_input(stream) && !stream_is_waiting(stream))
        return !stream_is_at_input_limit(stream);
    /* It reads one step ahead of the program, to learn whether any input is left to wait for. */
    return stream_is_lost(stream) && !length_of(stream->input) && !is_after_refusal(stream->wait);
}

static inline bool stream_can_read(const weir_stream *stream)
{
    /* While reads keep filling their buffers, trying one more costs less than watching again. */
    const bool may_have_more = stream->read_filled && !(stream->watched & EV_READ);

    return (stream->readable || stream->transport->flags & WEIR_TRANSPORT_HAS_INPUT ||
            may_have_more) &&
           stream_may_read(stream);
}

static inline bool stream_has_long_read(const weir_stream *stream)
{
    return stream->read_filled && stream_can_read(stream);
}

/* ---- Small changes ---- */

/* To follow any change that may give the stream work. A turn ends by looking for that itself. */
static inline void stream_touch(weir_stream *stream)
{
    if (!stream->in_turn)
        weir__stream_schedule(stream);
}

static inline void stream_leave_lane(weir_stream *stream)
{
    list_remove(&stream->in_ready);
    stream->in_lane = false;
}

/* Releases the input and the output. Nobody may have them on loan. */
static inline void stream_drop_bytes(weir_stream *stream)
{
    weir_chain_destroy(stream->input);
    weir_chain_destroy(stream->output);
    stream->input = stream->output = NULL;
}

/* Returns how many bytes are to be sent. Input at its limit makes any output count as full, so that
 * it is offered again before the stream gives up on it. */
static inline size_t stream_update_full(weir_stream *stream)
{
    const size_t queued = stream_is_lost(stream) ? 0 : stream_queued(stream);

    if (queued && !stream->fullness &&
        (queued >= stream_high_watermark(stream) || stream_is_at_input_limit(stream)))
        stream->fullness = FULL;
    return queued;
}

/* Input that a full output kept back is offered again. */
static inline void stream_end_fullness(weir_stream *stream)
{
    stream->offer_due |= stream->fullness != NOT_FULL;
    stream->fullness = NOT_FULL;
}

/* Bytes have moved, which puts off the idle timeout and that of their direction. */
static inline void stream_note_progress(weir_stream *stream, weir_timeout direction)
{
    stream->retrying = false;
    stream->started_at[WEIR_TIMEOUT_IDLE] = stream->started_at[direction] = stream_now(stream);
}

static inline void stream_note_written(weir_stream *stream)
{
    stream_note_progress(stream, WEIR_TIMEOUT_WRITE);
    stream->written_at = stream->stalled_since = stream_now(stream);
}

/* The transport has taken `length` bytes of output. */
static inline void stream_count_written(weir_stream *stream, size_t length)
{
    counter_add(&stream->loop->written_bytes, (int64_t)length);
    stream_note_written(stream);
    stream->written += length;
}

#endif
