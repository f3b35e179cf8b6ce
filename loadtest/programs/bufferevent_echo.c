/* An echo server as libevent's users write it. With BOOSTED, it adds weir's one line. */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/listener.h>

#ifdef BOOSTED
#include <weir.h>
#include <weir/event.h>
#endif

#include "bench.h"
#include "net.h"

static void on_read(struct bufferevent *bev, void *unused)
{
    (void)unused;
    if (bufferevent_write_buffer(bev, bufferevent_get_input(bev)))
        die("can't queue a reply");
}

static void on_event(struct bufferevent *bev, short events, void *unused)
{
    (void)unused;
    if (events & (BEV_EVENT_EOF | BEV_EVENT_ERROR))
        bufferevent_free(bev);
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *address,
                      int address_length, void *pool)
{
    struct bufferevent *bev =
        bufferevent_socket_new(evconnlistener_get_base(listener), fd, BEV_OPT_CLOSE_ON_FREE);

    (void)address;
    (void)address_length;
    if (!bev)
        die("can't make a bufferevent");
#ifdef BOOSTED
    if (weir_bufferevent_boost(bev, pool))
        die("can't boost a bufferevent");
#else
    (void)pool;
#endif
    bufferevent_setcb(bev, on_read, NULL, on_event, NULL);
    bufferevent_enable(bev, EV_READ);
}

int main(void)
{
    struct event_base *base = event_base_new();
#ifdef BOOSTED
    void *pool = weir_pool_create(NULL);

    if (!pool)
        die("can't create a pool");
#else
    void *pool = NULL;
#endif

    if (!base || !evconnlistener_new(base, on_accept, pool, 0, 0, listen_on_loopback("echo")))
        die("can't set up libevent");
    return event_base_dispatch(base);
}
