/* Small, plain libevent programs, each with a habit that a shortcut could trip over. */
#include <arpa/inet.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/http_struct.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>

#include "closing.h"
#include "scene.h"

enum {
    DOWNLOAD = 1 << 20,
    CHUNK = 16384,
    IDLERS = 200,
    LINES = 60000,
    REPLY = 1024
};

static char bytes[DOWNLOAD];
static struct event_base *base;
static unsigned polls;

int epoll_wait(int epfd, struct epoll_event *events, int maxevents, int timeout)
{
    polls++;
    return epoll_pwait(epfd, events, maxevents, timeout, NULL);
}

/* Returns a bufferevent that reads, and whose descriptor is the higher of the two. */
static struct bufferevent *open_pair(int *peer, bufferevent_data_cb on_read)
{
    int ends[2];

    CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    *peer = ends[0];

    struct bufferevent *bev = bufferevent_socket_new(base, ends[1], 0);

    bufferevent_setcb(bev, on_read, NULL, NULL, NULL);
    bufferevent_enable(bev, EV_READ);
    return bev;
}

static void close_pair(struct bufferevent *bev, int peer)
{
    const int fd = bufferevent_getfd(bev);

    bufferevent_free(bev);
    close(fd);
    close(peer);
}

static void finish(struct evhttp_request *request, void *unused)
{
    (void)unused;
    CHECK(request && evhttp_request_get_response_code(request) == HTTP_OK);
    event_base_loopexit(base, NULL);
}

/* Makes one request of a server in the same loop. */
static void get(const char *target, void (*answer)(struct evhttp_request *, void *),
                void (*on_chunk)(struct evhttp_request *, void *))
{
    struct evhttp *server = evhttp_new(base);
    struct evhttp_bound_socket *bound = evhttp_bind_socket_with_handle(server, "127.0.0.1", 0);
    struct evhttp_request *request = evhttp_request_new(finish, NULL);
    struct sockaddr_in address = {0};
    socklen_t length = sizeof address;

    CHECK(getsockname(evhttp_bound_socket_get_fd(bound), (void *)&address, &length) == 0);

    struct evhttp_connection *client =
        evhttp_connection_base_new(base, NULL, "127.0.0.1", ntohs(address.sin_port));

    evhttp_set_gencb(server, answer, NULL);
    evhttp_request_set_chunked_cb(request, on_chunk);
    CHECK(evhttp_make_request(client, request, EVHTTP_REQ_GET, target) == 0);
    CHECK(event_base_dispatch(base) == 0);
    evhttp_connection_free(client);
    evhttp_free(server);
}

static size_t downloaded;

static void send_download(struct evhttp_request *request, void *unused)
{
    (void)unused;
    evbuffer_add(evhttp_request_get_output_buffer(request), bytes, DOWNLOAD);
    evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

static void remove_one_chunk(struct evhttp_request *request, void *unused)
{
    char chunk[CHUNK];

    (void)unused;
    downloaded += (size_t)evbuffer_remove(evhttp_request_get_input_buffer(request), chunk, CHUNK);
}

static void chunked(void)
{
    get("/", send_download, remove_one_chunk);
    CHECK(downloaded == DOWNLOAD);
}

static void free_uri(struct evhttp_request *request, void *unused)
{
    (void)unused;
    free(request->uri);
    request->uri = strdup("/rewritten");
    evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

static void rewrite(void)
{
    for (size_t size = 512; size <= 8192; size *= 2) {
        char target[8192] = "/";

        memset(target + 1, 'a', size - 2);
        get(target, free_uri, NULL);
    }
}

static void send_reply(struct bufferevent *bev, void *unused)
{
    (void)unused;
    evbuffer_drain(bufferevent_get_input(bev), SIZE_MAX);
    bufferevent_write(bev, bytes, REPLY);
}

static void ask(evutil_socket_t fd, short what, void *peer)
{
    (void)fd, (void)what;
    CHECK(write(*(int *)peer, "?", 1) == 1);
}

/* Prints how often it has polled. Two replies empty the bucket late in a tick, and the third comes
 * when the next has begun, but before libevent's timer says so. */
static void limited(void)
{
    const struct timeval tick = {0, 200000};
    struct timeval now;
    struct ev_token_bucket_cfg *limit = ev_token_bucket_cfg_new(2048, 2048, 2048, 2048, &tick);
    int peer;
    struct bufferevent *bev = open_pair(&peer, send_reply);
    struct event *asker = event_new(base, -1, EV_PERSIST, ask, &peer);

    bufferevent_set_rate_limit(bev, limit);
    gettimeofday(&now, NULL);
    usleep((useconds_t)(240000 - now.tv_usec % tick.tv_usec));
    event_add(asker, &(struct timeval){0, 60000});
    event_base_loopexit(base, &(struct timeval){0, 400000});
    CHECK(event_base_dispatch(base) == 0);
    CHECK(read(peer, bytes, sizeof bytes) >= 2 * REPLY);
    printf("%u\n", polls);
    event_free(asker);
    close_pair(bev, peer);
    event_base_loop(base, EVLOOP_NONBLOCK);
    ev_token_bucket_cfg_free(limit);
}

static const char *way;
static int stranger;

static void reply_and_replace(struct bufferevent *bev, void *unused)
{
    const int fd = bufferevent_getfd(bev);
    int ends[2];

    send_reply(bev, unused);
    close_by(way, fd);
    CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0 && ends[0] == fd);
    stranger = ends[1];
}

static void replace(void)
{
    static const char *const ways[] = {"close",   "dup2",        "dup3",      "fclose",
                                       "freopen", "close_range", "closefrom", "syscall"};

    for (size_t i = 0; i < sizeof ways / sizeof ways[0]; i++) {
        int peer;
        struct bufferevent *bev = open_pair(&peer, reply_and_replace);

        way = ways[i];
        ask(-1, 0, &peer);
        event_base_loop(base, EVLOOP_NONBLOCK);
        CHECK(read(stranger, bytes, sizeof bytes) < 0);
        close(stranger);
        close_pair(bev, peer);
    }
}

static void take_lines(struct bufferevent *bev, void *unused)
{
    (void)unused;
    for (char *line; (line = evbuffer_readln(bufferevent_get_input(bev), NULL, EVBUFFER_EOL_LF));)
        free(line);
}

/* It exits with its connections open, so that the preload's report shows what they hold. */
static void half_lines(void)
{
    static struct bufferevent *idlers[IDLERS];

    for (size_t at = 99; at < LINES - 50; at += 100)
        bytes[at] = '\n';
    for (int i = 0, peer; i < IDLERS; i++) {
        idlers[i] = open_pair(&peer, take_lines);
        CHECK(write(peer, bytes, LINES) == LINES);
        event_base_loop(base, EVLOOP_NONBLOCK);
        CHECK(evbuffer_get_length(bufferevent_get_input(idlers[i])) == 100);
    }
    exit(0);
}

static volatile sig_atomic_t forks;

static void fork_and_wait(int number)
{
    const pid_t child = fork();

    (void)number;
    if (child == 0)
        _exit(0);
    if (waitpid(child, NULL, 0) != child)
        _exit(1);
    forks++;
}

static void fork_in_handler(void)
{
    signal(SIGALRM, fork_and_wait);
    for (int alarms = 0; forks < 200;) {
        struct evbuffer *buffers[256];

        if (alarms == forks)
            setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, 100 + alarms++}}, NULL);
        for (size_t i = 0; i < 256; i++)
            evbuffer_expand(buffers[i] = evbuffer_new(), 1000 << i % 8);
        for (size_t i = 0; i < 256; i++)
            evbuffer_free(buffers[i]);
    }
}

static void lock(void)
{
    struct evbuffer *buffer = evbuffer_new();

    evbuffer_add(buffer, bytes, 1);
    setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){8 << 20, 8 << 20});
    CHECK(getuid() != 0 || setuid(65534) == 0);
    puts(syscall(SYS_mlockall, MCL_CURRENT) == 0 ? "locked" : "refused");
    fflush(stdout);
    _exit(0);
}

int main(int argc, char **argv)
{
    static const struct scene scenes[] = {
        {"chunked", chunked},
        {"rewrite", rewrite},
        {"limited", limited},
        {"replace", replace},
        {"half-lines", half_lines},
        {"fork-in-handler", fork_in_handler},
        {"lock", lock},
        {NULL, NULL},
    };

    memset(bytes, 'a', sizeof bytes);
    base = event_base_new();
    play(scenes, argc, argv);
    event_base_free(base);
    return 0;
}
