/* A bufferevent echo server, with the lines that weir adds marked.
 *
 *   cc boosted_echo.c -o boosted_echo $(pkg-config --cflags --libs weir-libevent)
 *   ./boosted_echo 127.0.0.1:7007
 *
 * With no address it picks a free port. SIGTERM ends it.
 */
#include <arpa/inet.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/listener.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <weir/event.h>

enum {
    MOST_UNSENT = 1024 * 1024
};

/* Also the write callback: once the output has drained, reading resumes. */
static void echo(struct bufferevent *bev, void *unused)
{
    (void)unused;
    bufferevent_write_buffer(bev, bufferevent_get_input(bev));
    if (evbuffer_get_length(bufferevent_get_output(bev)) >= MOST_UNSENT)
        bufferevent_disable(bev, EV_READ);
    else if (!(bufferevent_get_enabled(bev) & EV_READ))
        bufferevent_enable(bev, EV_READ);
}

static void hang_up(struct bufferevent *bev, void *unused)
{
    (void)unused;
    bufferevent_free(bev);
}

static void on_event(struct bufferevent *bev, short events, void *unused)
{
    if ((events & BEV_EVENT_EOF) && evbuffer_get_length(bufferevent_get_output(bev)) > 0)
        bufferevent_setcb(bev, NULL, hang_up, on_event, NULL);
    else
        hang_up(bev, unused);
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *peer,
                      int peer_length, void *pool)
{
    struct event_base *base = evconnlistener_get_base(listener);
    struct bufferevent *bev = bufferevent_socket_new(base, fd, BEV_OPT_CLOSE_ON_FREE);

    (void)peer;
    (void)peer_length;
    if (!bev) {
        evutil_closesocket(fd);
        return;
    }
    weir_bufferevent_boost(bev, pool); /* weir. If it fails, `bev` works as it did. */
    bufferevent_setcb(bev, echo, echo, on_event, NULL);
    bufferevent_enable(bev, EV_READ);
}

static struct evconnlistener *listen_on(const char *text, struct event_base *base, weir_pool *pool)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int length = sizeof address;

    if (text && evutil_parse_sockaddr_port(text, (struct sockaddr *)&address, &length) < 0)
        return NULL;

    struct evconnlistener *listener =
        evconnlistener_new_bind(base, on_accept, pool, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_REUSEABLE,
                                -1, (struct sockaddr *)&address, length);

    if (listener) {
        getsockname(evconnlistener_get_fd(listener), (struct sockaddr *)&address,
                    &(socklen_t){sizeof address});
        printf("listening echo %s:%d\n", inet_ntoa(address.sin_addr), ntohs(address.sin_port));
        fflush(stdout);
    }
    return listener;
}

static void stop(evutil_socket_t signal_number, short events, void *base)
{
    (void)signal_number;
    (void)events;
    event_base_loopexit(base, NULL);
}

int main(int argc, char **argv)
{
    struct event_base *base = event_base_new();
    weir_pool *pool = weir_pool_create(NULL);                         /* weir */
    weir_maintainer *maintainer = weir_maintainer_create(base, pool); /* weir */

    if (!maintainer) {
        perror("boosted_echo");
        exit(EXIT_FAILURE);
    }

    struct event *term = evsignal_new(base, SIGTERM, stop, base);
    struct evconnlistener *listener = term && evsignal_add(term, NULL) == 0
                                          ? listen_on(argc > 1 ? argv[1] : NULL, base, pool)
                                          : NULL;

    if (!listener) {
        fprintf(stderr, "boosted_echo: can't listen; give a free IPv4 ADDRESS:PORT\n");
        exit(EXIT_FAILURE);
    }
    signal(SIGPIPE, SIG_IGN);
    event_base_dispatch(base);

    evconnlistener_free(listener);
    event_free(term);
    weir_maintainer_destroy(maintainer); /* weir */
    event_base_free(base);
    weir_pool_destroy(pool); /* weir */
    return EXIT_SUCCESS;
}
