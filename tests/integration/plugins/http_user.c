/* A plain evhttp server, whose routes do what could go wrong when reading pauses. /counts answers
 * with how often libevent has polled, and how often it has changed what epoll watches. */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <netinet/in.h>
#include <sys/epoll.h>
#include <sys/syscall.h>

#include "closing.h"
#include "scene.h"

static struct event_base *base;
static unsigned polls, changes;
static int spare; /* The next of some low descriptors that are held back. */

int epoll_ctl(int epfd, int op, int fd, struct epoll_event *event)
{
    changes++;
    return (int)syscall(SYS_epoll_ctl, epfd, op, fd, event);
}

int epoll_wait(int epfd, struct epoll_event *events, int maxevents, int timeout)
{
    polls++;
    return epoll_pwait(epfd, events, maxevents, timeout, NULL);
}

static void answer(struct evhttp_request *request, void *unused)
{
    (void)unused;
    evbuffer_add_printf(evhttp_request_get_output_buffer(request), "%u %u", polls, changes);
    evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

static void answer_now(evutil_socket_t fd, short events, void *request)
{
    (void)fd;
    (void)events;
    answer(request, NULL);
}

static void answer_late(struct evhttp_request *request, void *unused)
{
    (void)unused;
    event_base_once(base, -1, EV_TIMEOUT, answer_now, request, &(struct timeval){0, 200000});
}

static int descriptor_of(struct evhttp_request *request)
{
    return bufferevent_getfd(
        evhttp_connection_get_bufferevent(evhttp_request_get_connection(request)));
}

/* As a CGI server's child does, it closes what it has inherited. */
static void fork_and_answer(struct evhttp_request *request, void *unused)
{
    const pid_t child = fork();

    if (child == 0)
        _exit(close(descriptor_of(request)));
    CHECK(waitpid(child, NULL, 0) == child);
    answer(request, unused);
}

/* As an upgrade to another protocol does, it keeps a duplicate and has evhttp close its own, or
 * first closes that in the way that the query names. */
static void take_over(struct evhttp_request *request, void *unused)
{
    const char *way = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(request));
    const int fd = descriptor_of(request);

    (void)unused;
    /* The duplicate must be the lower, for closefrom. */
    close(spare);
    CHECK(dup(fd) == spare);
    spare++;
    if (way)
        close_by(way, fd);
    evhttp_connection_free(evhttp_request_get_connection(request));
}

int main(void)
{
    spare = dup(STDIN_FILENO);
    for (int i = 1; i < 16; i++)
        CHECK(dup(STDIN_FILENO) == spare + i);
    base = event_base_new();

    struct evhttp *server = evhttp_new(base);
    struct evhttp_bound_socket *bound = evhttp_bind_socket_with_handle(server, "127.0.0.1", 0);
    struct sockaddr_in address = {0};
    socklen_t length = sizeof address;

    CHECK(getsockname(evhttp_bound_socket_get_fd(bound), (void *)&address, &length) == 0);
    evhttp_set_cb(server, "/counts", answer, NULL);
    evhttp_set_cb(server, "/late", answer_late, NULL);
    evhttp_set_cb(server, "/fork", fork_and_answer, NULL);
    evhttp_set_cb(server, "/take-over", take_over, NULL);
    dprintf(STDOUT_FILENO, "listening http 127.0.0.1:%d\n", ntohs(address.sin_port));
    return event_base_dispatch(base);
}
