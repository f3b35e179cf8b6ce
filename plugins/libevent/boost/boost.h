/* The boost makes a bufferevent's I/O cheaper, from inside libevent's own events and callbacks.
 *
 * The rule: only system calls go. Each callback comes in the turn in which libevent would have made
 * it, with the same input, and no descriptor is used unless it is still the same socket. Large
 * writes bend the rule only by finishing sooner. Large reads break it, and so must be asked for.
 *
 *   piece        what libevent reads in one turn of its loop: 4 KiB in 2.1, 16 KiB in 2.2
 *   large read   several pieces in one turn
 *   chance       a read callback. A program is owed one for each piece that it leaves input of
 *   lead         the turns that large reads have saved. They must pass before EOF is read, since a
 *                program may count on them to finish its writing
 *   quick read   a small read that doesn't first ask how many bytes are waiting
 *   early write  a write in the next turn that doesn't first ask whether the socket has room
 *   adopt        to put our callbacks on a bufferevent's two events, in front of libevent's
 *
 * A descriptor is adopted once libevent has read from it, so connecting and handshakes are never
 * ours, and only if it is a non-blocking stream socket. Setting a descriptor ends the adoption.
 * Every byte that is read goes to the input at once, so the descriptor can be handed on.
 *
 * All of this runs under the bufferevent's lock. Only the loop's thread changes its events.
 */
#ifndef WEIR_LIBEVENT_BOOST_H
#define WEIR_LIBEVENT_BOOST_H

#include <stdatomic.h>
#include <weir/buf.h>

#include "../internals.h"

enum boost_part {
    BOOST_LARGE_READS = 1 << 0,
    BOOST_QUICK_READS = 1 << 1,
    BOOST_LARGE_WRITES = 1 << 2,
    BOOST_EARLY_WRITES = 1 << 3,
    BOOST_SHORT_PAUSES = 1 << 4 /* Only sets weir__boost_reading, for the preload. */
};

enum {
    BOOST_LEAST_PIECE = 4096,
    BOOST_MAX_READ = 64 * 1024,
    BOOST_MAX_WRITE = 256 * 1024,
    BOOST_CLOSE_COUNTS = 256
};

enum boost_gain {
    GAIN_READS,
    GAIN_EARLY_WRITES,
    GAIN_SYSTEM_CALLS, /* Less those that the boost itself makes. */
    GAIN_COUNT
};

/* What the preload adds. It sets any of these before main; in libweir-libevent all are NULL. */
extern struct boost_host {
    atomic_llong *gains; /* The sums over all bufferevents. */
    atomic_uint *closes; /* The closes that it has heard of, by descriptor modulo the count. */
    void (*before_loop)(struct event_base *base);
    void (*after_reading)(void); /* When weir__boost_reading goes back to NULL. */
} weir__boost_host;

static inline void boost_gain(enum boost_gain gain, long long amount)
{
    if (weir__boost_host.gains)
        atomic_fetch_add_explicit(&weir__boost_host.gains[gain], amount, memory_order_relaxed);
}

/* A boosted bufferevent. Nothing tells us when one is freed, so this is the tail of a callback
 * entry on its output, and libevent frees it. */
struct boost {
    struct libevent_entry entry;
    struct bufferevent *bev;
    weir_pool *pool;
    unsigned parts;
    bool is_tls;

    /* About the present descriptor. */
    struct adoption {
        event_callback_fn our_read, our_write; /* On the events, while the adoption lasts. */
        event_callback_fn read, write;         /* libevent's own. */
        uint64_t socket_id;                    /* 0: it is no non-blocking stream socket. */
        unsigned closes;        /* The host's count, when the socket was last found in place. */
        unsigned owed;          /* Chances. */
        unsigned lead;          /* Turns. */
        size_t written_unasked; /* Bytes, since the socket was last seen to have room. */
        size_t last_read;       /* Bytes, of the latest turn that read. */
        bool owing;             /* The read event is set up to give the chances. */
        bool in_read_event;
        bool by_the_piece; /* In this turn, it gets no large read. */
        bool drained;      /* The program has taken input since the latest read. */
        bool reading;      /* Our own addition to the input is running its callbacks. */
        bool write_queued, write_parked, output_emptied;
    } socket;
    int checked_fd; /* The last one that was found fit for large writes. */
    bool write_limit_is_lowered;
    unsigned fed_by; /* backlog.c's name for the socket whose bytes are in the output, or 0. */
};

/* The bufferevent's own field is NULL in a program that uses libevent's one global base. */
static inline struct event_base *boost_base(const struct boost *boost)
{
    return boost->bev->ev_read.ev_base;
}

static inline bool boost_is_adopted(const struct boost *boost)
{
    return boost->socket.our_read &&
           libevent_callback(&boost->bev->ev_read) == boost->socket.our_read &&
           libevent_callback(&boost->bev->ev_write) == boost->socket.our_write;
}

/* The files, lowest first. Each calls only those before it. */

/* state.c */

/* The bufferevent with BOOST_SHORT_PAUSES whose read event this thread is running, or NULL. */
extern __thread const struct bufferevent *weir__boost_reading;

/* `first` is the newest callback of `buffer`. The boost is in use from the first call on. */
void weir__boost_learn_layout(const struct evbuffer *buffer, const struct libevent_entry *first);
bool weir__boost_is_in_use(void);
/* Returns the entry that holds a bufferevent's boost, or NULL. It may be another copy of weir's: a
 * process can have both the preload's and the program's. */
struct libevent_entry *weir__boost_entry(struct evbuffer *output);
/* Makes `entry` the first callback of `buffer`. */
void weir__boost_put_first(struct evbuffer *buffer, struct libevent_entry *entry);
/* Returns whether the input has callbacks of the program's. */
bool weir__boost_input_is_watched(const struct boost *boost);
/* Disables one direction, and tells the event callback. */
void weir__boost_end(struct bufferevent *bev, short events, int error, int trigger_options);

/* socket.c */

bool weir__socket_is_nonblocking(int fd);
bool weir__socket_is_stream(int fd);
/* Returns a number that no other socket has had, or 0 if `fd` is no socket. */
uint64_t weir__socket_id(int fd);
/* Only the kernel knows: there are too many ways to close a descriptor to hear of them all. */
bool weir__socket_is_same(const struct adoption *socket, int fd);
/* The same, but it needn't ask if no close was heard of. So it may be wrong in saying yes. */
bool weir__socket_seems_same(struct adoption *socket, int fd);
/* Has TCP hold back packets that aren't full. Returns false if it can't, or already does. */
bool weir__socket_cork(int fd);
void weir__socket_uncork(int fd);
size_t weir__socket_bytes_waiting(int fd);
bool weir__socket_has_room(int fd);

/* loop.c */

/* Returns whether this thread is inside the loop of `base`, and that isn't EVLOOP_ONCE. */
bool weir__loop_goes_on(const struct event_base *base);

/* backlog.c */

void weir__backlog_note_read(const struct boost *source);
void weir__backlog_note_drain(const struct boost *source);
void weir__backlog_note_addition(struct boost *destination);
void weir__backlog_note_empty(struct boost *destination);
/* Returns whether the bytes of the latest read still wait in an output. */
bool weir__backlog_holds(const struct boost *source);

/* chances.c */

/* Gives one chance, if the program can use it. Returns false if it had no use for any. */
bool weir__boost_give_chance(struct boost *boost);
/* For when reading has been enabled again. Any thread. */
void weir__boost_resume_chances(struct boost *boost);
/* Sets the read event up to give the chances that are owed, or to read again if none is. */
void weir__boost_plan_chances(struct boost *boost);

/* reads.c */

/* Decides whether this turn may make a large read. */
void weir__boost_begin_read(struct boost *boost);
void weir__boost_handle_readable(struct boost *boost, int fd, short what);
/* Inside a read that has taken one whole piece: reads what else has arrived. */
void weir__boost_finish_read(struct boost *boost);

/* writes.c */

void weir__boost_handle_writable(struct boost *boost, int fd, short what);
void weir__boost_on_output(struct evbuffer *output, const struct evbuffer_cb_info *change,
                           void *context);
/* Sets the single-write limit to suit the present descriptor, unless the program has set it. */
void weir__boost_fit_write_limit(struct boost *boost);
/* Has the write event wait for the descriptor again, if it was parked for want of one. */
void weir__boost_resume_write(struct boost *boost);
/* Cancels a write that was queued in an earlier turn while disabled: it would now come too soon. */
void weir__boost_before_enabling_write(struct boost *boost);
/* Leaves the write event as libevent would have it, for a move to another event_base. */
void weir__boost_release_write(struct boost *boost);

/* boost.c */

/* Returns NULL unless `output` is that of a bufferevent which this copy of weir has boosted. */
struct boost *weir__boost_of(struct evbuffer *output);
/* After bufferevent_setfd: if it is the same socket, what `before` was owed is still owed. */
void weir__boost_carry_over(struct boost *boost, const struct adoption *before);
/* Boosts a socket bufferevent, or a TLS one with a descriptor of its own. Returns 0 or -ENOMEM. */
int weir__boost(struct bufferevent *bev, weir_pool *pool, unsigned parts);

#endif
