/* Wrappers for the calls on a bufferevent that the boost must hear of.
 *
 * A shared link gives each weir__wrap_NAME the name NAME as well (see meson.build). In the static
 * library that would clash with a static libevent, so there they stay out of reach.
 */
#include <event2/http.h>
#include <weir/base.h>

#include "../../common/next.h"
#include "boost.h"

/* Does what our callbacks would have done last: after the move, they must leave `bev` alone. */
static void leave_loop(struct bufferevent *bev)
{
    bufferevent_lock(bev);

    struct boost *boost = weir__boost_of(bev->output);

    if (boost && boost_is_adopted(boost)) {
        weir__boost_release_write(boost);
        boost->socket.in_read_event = false;
        weir__boost_plan_chances(boost);
    }
    bufferevent_unlock(bev);
}

WEIR_API __typeof__(bufferevent_setfd) weir__wrap_bufferevent_setfd;
WEIR_API __typeof__(bufferevent_enable) weir__wrap_bufferevent_enable;
WEIR_API int weir__wrap_evbuffer_setcb(struct evbuffer *buffer, evbuffer_cb callback,
                                       void *context);
WEIR_API __typeof__(bufferevent_base_set) weir__wrap_bufferevent_base_set;

int weir__wrap_bufferevent_base_set(struct event_base *base, struct bufferevent *bev)
{
    FIND_REAL(bufferevent_base_set);

    /* If nothing was ever boosted, `bev` may be of a libevent that we don't know. */
    if (weir__boost_is_in_use())
        leave_loop(bev);
    return real ? real(base, bev) : -1;
}

int weir__wrap_bufferevent_enable(struct bufferevent *bev, short events)
{
    FIND_REAL(bufferevent_enable);

    if (!real || !weir__boost_is_in_use())
        return real ? real(bev, events) : -1;
    bufferevent_lock(bev);

    struct boost *boost = weir__boost_of(bev->output);

    if (boost && (events & EV_WRITE))
        weir__boost_before_enabling_write(boost);

    const int result = real(bev, events);

    if (boost && (events & EV_READ))
        weir__boost_resume_chances(boost);
    bufferevent_unlock(bev);
    return result;
}

int weir__wrap_bufferevent_setfd(struct bufferevent *bev, evutil_socket_t fd)
{
    FIND_REAL(bufferevent_setfd);

    if (!real || !weir__boost_is_in_use())
        return real ? real(bev, fd) : -1;
    bufferevent_lock(bev);

    struct boost *boost = weir__boost_of(bev->output);
    const bool adopted = boost && boost_is_adopted(boost);
    const struct adoption before = adopted ? boost->socket : (struct adoption){0};
    const int result = real(bev, fd);

    if (adopted && result == 0)
        weir__boost_carry_over(boost, &before);
    bufferevent_unlock(bev);
    return result;
}

/* This call of libevent 1's frees every callback of the buffer, which would be the boost too. */
int weir__wrap_evbuffer_setcb(struct evbuffer *buffer, evbuffer_cb callback, void *context)
{
    FIND_REAL(evbuffer_setcb);

    if (!real || !weir__boost_is_in_use())
        return real ? libevent_call_setcb(real, buffer, callback, context) : -1;
    evbuffer_lock(buffer);
    struct boost *boost = weir__boost_of(buffer);

    if (boost) {
        boost->parts &= ~(unsigned)BOOST_EARLY_WRITES; /* libevent won't start a write either. */
        libevent_unlink_entry(&boost->entry);
    }

    const int result = libevent_call_setcb(real, buffer, callback, context);
    if (boost)
        weir__boost_put_first(buffer, &boost->entry);
    evbuffer_unlock(buffer);
    return result;
}

/* evhttp may be opened after the preload was linked, so its functions are looked up. */
static struct evhttp_connection *connection_of(struct evhttp_request *request)
{
    FIND_REAL(evhttp_request_get_connection);

    return real ? real(request) : NULL;
}

/* evhttp drops what a chunked callback leaves, so no later chance can make up for a large read. */
static void end_large_reads(struct evhttp_connection *connection)
{
    FIND_REAL(evhttp_connection_get_bufferevent);

    if (!real || !connection || !weir__boost_is_in_use())
        return;

    struct bufferevent *bev = real(connection);

    bufferevent_lock(bev);

    struct boost *boost = weir__boost_of(bev->output);

    if (boost)
        boost->parts &= ~(unsigned)BOOST_LARGE_READS;
    bufferevent_unlock(bev);
}

WEIR_API __typeof__(evhttp_make_request) weir__wrap_evhttp_make_request;
WEIR_API __typeof__(evhttp_request_set_chunked_cb) weir__wrap_evhttp_request_set_chunked_cb;

int weir__wrap_evhttp_make_request(struct evhttp_connection *connection,
                                   struct evhttp_request *request, enum evhttp_cmd_type type,
                                   const char *uri)
{
    FIND_REAL(evhttp_make_request);

    end_large_reads(connection);
    return real ? real(connection, request, type, uri) : -1;
}

/* A server's request has its connection by now. A client's gets it above. */
void weir__wrap_evhttp_request_set_chunked_cb(struct evhttp_request *request,
                                              void (*callback)(struct evhttp_request *, void *))
{
    FIND_REAL(evhttp_request_set_chunked_cb);

    end_large_reads(connection_of(request));
    if (real)
        real(request, callback);
}
