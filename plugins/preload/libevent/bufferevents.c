/* Stand-ins that boost each bufferevent as it is made. */
#include "bufferevents.h"

#include <errno.h>
#include <event2/bufferevent_compat.h>
#include <event2/bufferevent_ssl.h>
#include <event2/http.h>

#include "../../common/next.h"
#include "../../libevent/boost/boost.h"
#include "pauses.h"

static weir_pool *boost_pool;
static unsigned boost_parts, http_parts; /* 0 until the service starts. */

void weir__bufferevents_start(weir_pool *pool, const struct settings *settings)
{
    boost_pool = pool;
    boost_parts = (settings->large_reads ? BOOST_LARGE_READS : 0U) |
                  (settings->quick_reads ? BOOST_QUICK_READS : 0U) |
                  (settings->large_writes ? BOOST_LARGE_WRITES : 0U) |
                  (settings->early_writes ? BOOST_EARLY_WRITES : 0U);
    http_parts = boost_parts;
    /* A pause is safe only if we hear of each close. */
    if (settings->short_pauses && weir__boost_host.closes && weir__pauses_start())
        http_parts |= BOOST_SHORT_PAUSES;
}

/* If the boost fails, `bev` works as it would have. */
static struct bufferevent *boosted(struct bufferevent *bev, unsigned parts)
{
    const int saved_errno = errno;

    if (bev && parts)
        weir__boost(bev, boost_pool, parts);
    errno = saved_errno;
    return bev;
}

WEIR_API struct bufferevent *bufferevent_socket_new(struct event_base *base, evutil_socket_t fd,
                                                    int options)
{
    FIND_REAL(bufferevent_socket_new);

    return real ? boosted(real(base, fd, options), boost_parts) : NULL;
}

WEIR_API struct bufferevent *bufferevent_openssl_socket_new(struct event_base *base,
                                                            evutil_socket_t fd, struct ssl_st *ssl,
                                                            enum bufferevent_ssl_state state,
                                                            int options)
{
    FIND_REAL(bufferevent_openssl_socket_new);

    return real ? boosted(real(base, fd, ssl, state, options), boost_parts) : NULL;
}

/* The rest make bufferevents inside libevent. Its calls come to the stand-in above only if it was
 * linked without -Bsymbolic-functions, and Ubuntu's is linked with it. */

WEIR_API struct bufferevent *bufferevent_new(evutil_socket_t fd, evbuffercb readcb,
                                             evbuffercb writecb, everrorcb errorcb, void *cbarg)
{
    FIND_REAL(bufferevent_new);

    return real ? boosted(real(fd, readcb, writecb, errorcb, cbarg), boost_parts) : NULL;
}

static struct bufferevent *make_http_bufferevent(struct event_base *base, void *unused)
{
    FIND_REAL(bufferevent_socket_new);

    (void)unused;
    return real ? boosted(real(base, -1, LIBEVENT_HTTP_OPTIONS), http_parts) : NULL;
}

/* A program that sets a callback of its own replaces ours, and makes its bufferevents itself. */
WEIR_API struct evhttp *evhttp_new(struct event_base *base)
{
    FIND_REAL(evhttp_new);
    struct evhttp *http = real ? real(base) : NULL;

    if (http && http_parts && evhttp_set_bevcb)
        evhttp_set_bevcb(http, make_http_bufferevent, NULL);
    return http;
}

WEIR_API struct evhttp_connection *evhttp_connection_base_new(struct event_base *base,
                                                              struct evdns_base *dnsbase,
                                                              const char *address, ev_uint16_t port)
{
    FIND_REAL(evhttp_connection_base_new);
    struct evhttp_connection *connection = real ? real(base, dnsbase, address, port) : NULL;

    if (connection && boost_parts && evhttp_connection_get_bufferevent)
        boosted(evhttp_connection_get_bufferevent(connection), boost_parts);
    return connection;
}
