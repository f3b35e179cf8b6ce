/* All that the boost and the preload know of libevent 2.1 beyond its documented calls. */
#ifndef WEIR_LIBEVENT_INTERNALS_H
#define WEIR_LIBEVENT_INTERNALS_H

#include <event2/bufferevent.h>
#include <event2/bufferevent_struct.h>
#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdbool.h>
#include <string.h>

enum {
    LIBEVENT_MAX_READ = 4096,    /* The most that evbuffer_read takes. */
    LIBEVENT_MAX_SINGLE = 16384, /* A bufferevent's default single-read and single-write limit. */
    LIBEVENT_MIN_CHAIN = 1024    /* Chains take powers of two from here up. */
};

/* Charges a read to the bufferevent's rate limit and its group's. libevent exports it for its own
 * OpenSSL library; no documented call leads from a bufferevent to its group. */
int bufferevent_decrement_read_buckets_(struct bufferevent *bev, ev_ssize_t bytes);

/* A bufferevent's table of operations begins with the name of its kind. */
static inline bool libevent_is_socket(const struct bufferevent *bev)
{
    return strcmp(*(const char *const *)(const void *)bev->be_ops, "socket") == 0;
}

/* Returns whether the descriptor has been readable since it was set. */
static inline bool libevent_has_read(const struct bufferevent *bev)
{
    return (bev->ev_read.ev_res & EV_READ) != 0;
}

/* Before event_add: the event won't keep its loop running, nor end an EVLOOP_ONCE. */
static inline void libevent_make_internal(struct event *event)
{
    event->ev_evcallback.evcb_flags |= EVLIST_INTERNAL;
}

#endif
