/* All that weir knows of libevent beyond its documented calls. It holds for the 2.1 and 2.2 series;
 * nothing else here may be used unless libevent_is_known().
 */
#ifndef WEIR_LIBEVENT_INTERNALS_H
#define WEIR_LIBEVENT_INTERNALS_H

#include <event2/buffer.h>
#include <event2/buffer_compat.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_struct.h>
#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define LIBEVENT_SERIES (LIBEVENT_VERSION_NUMBER >> 16)

enum {
    LIBEVENT_MAX_SINGLE = 16384, /* A bufferevent's default single-read and single-write limit. */
    LIBEVENT_MIN_CHAIN = 1024,   /* Chains take powers of two from here up. */
    /* The options of the bufferevents that evhttp makes for itself. */
    LIBEVENT_HTTP_OPTIONS = LIBEVENT_SERIES == 0x0201 ? 0 : BEV_OPT_CLOSE_ON_FREE
};

/* libevent exports these for its own other libraries and tests. */
void *event_mm_malloc_(size_t size);
void *event_mm_calloc_(size_t count, size_t size);
void event_mm_free_(void *block);
/* Charges a read to the bufferevent's rate limit and its group's. */
int bufferevent_decrement_read_buckets_(struct bufferevent *bev, ev_ssize_t bytes);
/* As event_add, but a zero timeout is none. */
int bufferevent_add_event_(struct event *event, const struct timeval *timeout);
/* Runs `event` in the loop's next turn, ahead of what the poll finds. Until then it counts as
 * pending, event_del cancels it, and event_add doesn't register it with the backend. */
void event_active_later_(struct event *event, int what);

/* The layout of libevent's structs changes with the series, so the library that is running must be
 * of the one that we were compiled with. */
static inline bool libevent_is_known(void)
{
    return (LIBEVENT_SERIES == 0x0201 || LIBEVENT_SERIES == 0x0202) &&
           event_get_version_number() >> 16 == LIBEVENT_SERIES;
}

/* Bufferevents */

/* A bufferevent's table of operations begins with the name of its kind: "socket", "ssl"... */
static inline bool libevent_is_kind(const struct bufferevent *bev, const char *kind)
{
    return strcmp(*(const char *const *)(const void *)bev->be_ops, kind) == 0;
}

/* Returns whether the descriptor has been readable since it was set. */
static inline bool libevent_has_read(const struct bufferevent *bev)
{
    return (bev->ev_read.ev_res & EV_READ) != 0;
}

/* How every kind of bufferevent begins. */
struct libevent_bufferevent {
    struct bufferevent bev;
    void *watermark_entry;
    unsigned flags : 5;
    short pending_events;
    uint16_t read_suspended, write_suspended;
    int pending_errno, dns_error;
    struct event_callback deferred; /* Holds a reference while it is queued. */
    int options, references;
    void *lock;
    ev_ssize_t max_single_read, max_single_write;
    void *rate_limits;
};

/* Returns whether it has ever had a rate limit, or been in a group. */
static inline bool libevent_is_rate_limited(const struct bufferevent *bev)
{
    return ((const struct libevent_bufferevent *)bev)->rate_limits != NULL;
}

/* A rate limit's bucket refills before its timer lifts the suspension, so only this can tell. */
static inline bool libevent_write_is_suspended(const struct bufferevent *bev)
{
    return ((const struct libevent_bufferevent *)bev)->write_suspended != 0;
}

/* Returns whether anything holds a reference, as a filter does, beyond its owner and the one call
 * that is under way. */
static inline bool libevent_has_other_holder(const struct bufferevent *bev)
{
    const struct libevent_bufferevent *whole = (const struct libevent_bufferevent *)bev;
    const bool queued = (whole->deferred.evcb_flags & (EVLIST_ACTIVE | EVLIST_ACTIVE_LATER)) != 0;

    return whole->references > 2 + queued;
}

/* Returns the most that libevent reads into a socket bufferevent in one turn. */
static inline size_t libevent_read_size(struct bufferevent *bev)
{
#if LIBEVENT_SERIES == 0x0201
    (void)bev;
    return 4096;
#else
    return evbuffer_get_max_read(bev->input);
#endif
}

/* Sets the single-read limit and leaves libevent_read_size as it was; 2.2 would raise both. */
static inline void libevent_set_single_read_alone(struct bufferevent *bev, size_t limit)
{
#if LIBEVENT_SERIES == 0x0201
    bufferevent_set_max_single_read(bev, limit);
#else
    const size_t read_size = evbuffer_get_max_read(bev->input);

    bufferevent_set_max_single_read(bev, limit);
    evbuffer_set_max_read(bev->input, read_size);
#endif
}

/* Events. Those of a bufferevent are assigned anew whenever its descriptor is set, and when a TLS
 * handshake starts or ends, which undoes every change that is made here. */

static inline event_callback_fn libevent_callback(const struct event *event)
{
    return event->ev_evcallback.evcb_cb_union.evcb_callback;
}

static inline void libevent_set_callback(struct event *event, event_callback_fn callback)
{
    event->ev_evcallback.evcb_cb_union.evcb_callback = callback;
}

/* Programs that do their own I/O, as with libtls, assign these events themselves. Returns whether
 * `event` looks as libevent's own assignment leaves it. */
static inline bool libevent_assigned(const struct event *event, const struct bufferevent *bev)
{
    return (event->ev_events & (EV_PERSIST | EV_FINALIZE)) == (EV_PERSIST | EV_FINALIZE) &&
           event->ev_evcallback.evcb_arg == bev;
}

/* Only on the loop's thread. */
static inline bool libevent_runs_in_this_turn(const struct event *event)
{
    return (event->ev_evcallback.evcb_flags & EVLIST_ACTIVE) != 0;
}

/* Only while the event isn't pending. With a descriptor of -1, adding and deleting an event change
 * its state and its timer as ever, and make no system call. */
static inline void libevent_set_fd(struct event *event, evutil_socket_t fd)
{
    event->ev_fd = fd;
}

/* Only while the event isn't pending. */
static inline void libevent_set_wanted(struct event *event, short what)
{
    event->ev_events = (short)((event->ev_events & ~(EV_READ | EV_WRITE)) | what);
}

/* Whether libevent adds a persistent event again, to restart its timeout, before it calls back. */
static inline void libevent_set_restarts(struct event *event, bool restarts)
{
    enum {
        CLOSURE_EVENT = 0,
        CLOSURE_EVENT_PERSIST = 2
    };

    event->ev_evcallback.evcb_closure = restarts ? CLOSURE_EVENT_PERSIST : CLOSURE_EVENT;
}

/* Evbuffers */

/* How an evbuffer begins, and each of its chains. */
struct libevent_buffer {
    const struct libevent_chain {
        const struct libevent_chain *next;
        size_t capacity;
        int64_t offset;
        size_t length;
        unsigned flags;
    } * first;
};

/* Returns whether the next write is a sendfile. libevent takes its EAGAIN for the end of file. */
static inline bool libevent_starts_with_sendfile(const struct evbuffer *buffer)
{
    const struct libevent_chain *first = ((const struct libevent_buffer *)buffer)->first;

    return first && (first->flags & 0x2) != 0;
}

/* Returns whether no chain is shared, borrowed or a file's. */
static inline bool libevent_owns_all_chains(const struct evbuffer *buffer)
{
    const struct libevent_chain *chain = ((const struct libevent_buffer *)buffer)->first;

    while (chain && chain->flags == 0)
        chain = chain->next;
    return chain == NULL;
}

/* evbuffer_setcb has a result only from 2.1.12 on. */
static inline int libevent_call_setcb(__typeof__(evbuffer_setcb) *setcb, struct evbuffer *buffer,
                                      evbuffer_cb callback, void *context)
{
#if LIBEVENT_VERSION_NUMBER < 0x02010c00
    setcb(buffer, callback, context);
    return 0;
#else
    return setcb(buffer, callback, context);
#endif
}

/* An evbuffer's callback. libevent runs them in the order of their list, puts a new one first, and
 * gives each to event_mm_free_ when the evbuffer is freed. */
struct libevent_entry {
    struct libevent_entry *next;
    struct libevent_entry **link; /* What points to this entry. */
    evbuffer_cb_func callback;
    void *context;
    uint32_t flags;
};

enum {
    LIBEVENT_ENTRY_NODEFER = 0x2,  /* Only the watermark's callback has this. */
    LIBEVENT_ENTRY_SPARE = 0x4000, /* libevent gives this flag no meaning. */
};

/* Returns where in an evbuffer its list begins, which depends on how libevent was configured. */
static inline size_t libevent_list_offset(const struct evbuffer *buffer,
                                          const struct libevent_entry *first)
{
    return (size_t)((const char *)first->link - (const char *)buffer);
}

static inline struct libevent_entry **libevent_list_of(struct evbuffer *buffer, size_t offset)
{
    return (struct libevent_entry **)(void *)((char *)buffer + offset);
}

/* Puts `place`, which is from event_mm_calloc_, where `entry` was, and frees that. */
static inline void libevent_move_entry(struct libevent_entry *entry, struct libevent_entry *place)
{
    *place = *entry;
    *place->link = place;
    if (place->next)
        place->next->link = &place->next;
    event_mm_free_(entry);
}

static inline void libevent_unlink_entry(struct libevent_entry *entry)
{
    *entry->link = entry->next;
    if (entry->next)
        entry->next->link = entry->link;
}

static inline void libevent_link_entry(struct libevent_entry **link, struct libevent_entry *entry)
{
    entry->next = *link;
    entry->link = link;
    if (entry->next)
        entry->next->link = &entry->next;
    *link = entry;
}

static inline void libevent_make_entry_last(struct libevent_entry *entry)
{
    struct libevent_entry **end = entry->link;

    libevent_unlink_entry(entry);
    while (*end)
        end = &(*end)->next;
    libevent_link_entry(end, entry);
}

/* Backends */

/* epoll, poll or select. A loop looks its backend up once, as it starts. */
struct libevent_backend {
    const char *name;
    void (*init)(void);
    /* Each changes `events` for a descriptor that had `old`. */
    int (*add)(struct event_base *base, evutil_socket_t fd, short old, short events, void *info);
    int (*del)(struct event_base *base, evutil_socket_t fd, short old, short events, void *info);
    /* Polls, for ever if `timeout` is NULL. It is called with the base's lock held. */
    int (*dispatch)(struct event_base *base, struct timeval *timeout);
    void (*dealloc)(void);
    int needs_reinit, features;
    size_t fd_info_size;
};

/* Returns whether it is epoll, and makes each change at once. */
static inline bool libevent_is_plain_epoll(const struct libevent_backend *backend)
{
    return strcmp(backend->name, "epoll") == 0;
}

/* An event_base begins with its backend. */
static inline const struct libevent_backend **libevent_backend_of(struct event_base *base)
{
    return (const struct libevent_backend **)(void *)base;
}

#endif
