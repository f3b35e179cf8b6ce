/* A plain libevent program. */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <netinet/in.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include "scene.h"

enum {
    BURST = 50000,
    LONGEST_LINE = 70000
};

static char letters[LONGEST_LINE];

static struct evbuffer *taken; /* Where a read callback moves its input, or NULL. */

static void count_read(struct bufferevent *bev, void *reads)
{
    if (taken)
        bufferevent_read_buffer(bev, taken);
    ++*(int *)reads;
}

static void stop_at_end(struct bufferevent *bev, short events, void *unused)
{
    (void)unused;
    CHECK(events == (BEV_EVENT_READING | BEV_EVENT_EOF));
    bufferevent_disable(bev, EV_READ);
}

/* Prints how many reads a burst takes. The loop must end for want of events. */
static void read_burst(bool takes)
{
    struct event_base *base = event_base_new();
    int ends[2], reads = 0;

    CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    CHECK(write(ends[1], letters, BURST) == BURST);
    close(ends[1]);

    struct bufferevent *bev = bufferevent_socket_new(base, ends[0], BEV_OPT_CLOSE_ON_FREE);

    taken = takes ? evbuffer_new() : NULL;

    struct evbuffer *input = takes ? taken : bufferevent_get_input(bev);

    bufferevent_setcb(bev, count_read, NULL, stop_at_end, &reads);
    bufferevent_enable(bev, EV_READ);
    CHECK(event_base_dispatch(base) == 1);
    CHECK(evbuffer_get_length(input) == BURST);
    CHECK(memcmp(evbuffer_pullup(input, -1), letters, BURST) == 0);
    printf("reads: %d\n", reads);
    if (takes)
        evbuffer_free(taken);
    bufferevent_free(bev);
    event_base_free(base);
}

static void burst(void)
{
    read_burst(true);
}

static void hoard(void)
{
    read_burst(false);
}

/* Runs a loop for two connected bufferevents, of which the first sends `length` bytes. */
static void run_pair(size_t length, bufferevent_data_cb on_read, evbuffer_cb_func on_output)
{
    struct event_base *base = event_base_new();
    struct bufferevent *bevs[2];
    int ends[2];

    CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    for (int i = 0; i < 2; i++) {
        bevs[i] = bufferevent_socket_new(base, ends[i], BEV_OPT_CLOSE_ON_FREE);
        bufferevent_setcb(bevs[i], on_read, NULL, NULL, NULL);
        bufferevent_enable(bevs[i], EV_READ);
    }
    bufferevent_write(bevs[0], letters, length);
    if (on_output)
        evbuffer_add_cb(bufferevent_get_output(bevs[0]), on_output, NULL);
    event_base_loop(base, EVLOOP_NONBLOCK);
    bufferevent_free(bevs[0]);
    bufferevent_free(bevs[1]);
    event_base_free(base);
}

static int turns;

static void answer_199_times(struct bufferevent *bev, void *unused)
{
    (void)unused;
    if (++turns < 200)
        bufferevent_write_buffer(bev, bufferevent_get_input(bev));
}

static void chat(void)
{
    run_pair(64, answer_199_times, NULL);
    CHECK(turns == 200);
}

static void count_write(struct evbuffer *output, const struct evbuffer_cb_info *change,
                        void *unused)
{
    (void)output;
    (void)unused;
    turns += change->n_deleted > 0;
}

static void flood(void)
{
    run_pair(BURST, NULL, count_write);
    printf("writes: %d\n", turns);
}

static int log_fd = -1;

/* Replies, but then closes the descriptor under libevent, and opens a file in its place. */
static void reply_and_close(struct bufferevent *bev, void *unused)
{
    const int fd = bufferevent_getfd(bev);

    (void)unused;
    bufferevent_write(bev, "secret", 6);
    close(fd);
    CHECK(memfd_create("log", 0) == fd);
    log_fd = dup(fd);
}

static void reuse(void)
{
    run_pair(1, reply_and_close, NULL);
    CHECK(lseek(log_fd, 0, SEEK_END) == 0);
}

static void forks(void)
{
    struct evbuffer *inherited = evbuffer_new();

    evbuffer_add(inherited, letters, BURST);
    fork_around(burst);
    evbuffer_free(inherited);
}

static void lines(void)
{
    struct evbuffer *buffer = evbuffer_new();

    for (size_t length = 1; length <= LONGEST_LINE; length = 2 * length + 1) {
        evbuffer_add(buffer, letters, length);
        evbuffer_add(buffer, "\n", 1);

        char *line = evbuffer_readln(buffer, NULL, EVBUFFER_EOL_LF);
        char *encoded = evhttp_uriencode(line, -1, 0);

        CHECK(strlen(line) == length && strcmp(line, encoded) == 0);
        free(line);
        free(encoded);
    }
    evbuffer_free(buffer);
}

static void own_allocator(void)
{
    event_set_mem_functions(own_malloc, own_realloc, own_free);
    burst();
    libevent_global_shutdown();
    CHECK(own_taken > 0 && own_live == 0);
}

/* Memory that libevent took before the program's allocator came. Only under the preload. */
static void late_allocator(void)
{
    struct evbuffer_iovec room;
    struct evbuffer *buffer = evbuffer_new();

    evbuffer_add(buffer, letters, 3000);
    event_set_mem_functions(own_malloc, own_realloc, own_free);
    CHECK(evbuffer_reserve_space(buffer, BURST, &room, 1) == 1 && own_live == 1);
    CHECK(memcmp(evbuffer_pullup(buffer, -1), letters, 3000) == 0);
    evbuffer_commit_space(buffer, &room, 1);
    evbuffer_drain(buffer, SIZE_MAX);
    CHECK(own_live == 0);
    event_set_mem_functions(malloc, realloc, free);
    evbuffer_free(buffer);
}

static void note_timeout(evutil_socket_t fd, short events, void *fired)
{
    (void)fd;
    (void)events;
    *(bool *)fired = true;
}

/* Frees a few MiB, and then waits for one turn of the loop, which only its own timer may end. */
static void idle(void)
{
    struct event_base *base = event_base_new();
    struct evbuffer *buffer = evbuffer_new();
    bool fired = false;

    for (int i = 0; i < 64; i++)
        evbuffer_add(buffer, letters, BURST);
    evbuffer_free(buffer);
    event_base_once(base, -1, EV_TIMEOUT, note_timeout, &fired, &(struct timeval){0, 400000});
    CHECK(event_base_loop(base, EVLOOP_ONCE) == 0 && fired);
    event_base_free(base);
}

/* Prints the most events that were ever active and added, in a loop that has one timer. */
static void count(void)
{
    struct event_base *base = event_base_new();
    bool fired = false;

    event_base_once(base, -1, EV_TIMEOUT, note_timeout, &fired, &(struct timeval){0, 20000});
    event_base_once(base, -1, EV_TIMEOUT, note_timeout, &fired, NULL);
    CHECK(event_base_dispatch(base) == 1);
    printf("%d %d\n", event_base_get_max_events(base, EVENT_BASE_COUNT_ACTIVE, 0),
           event_base_get_max_events(base, EVENT_BASE_COUNT_ADDED, 0));
    event_base_free(base);
}

/* Answers with the decoded query, and then the request's body. */
static void answer(struct evhttp_request *request, void *unused)
{
    const char *query = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(request));
    struct evbuffer *body = evhttp_request_get_input_buffer(request);
    char *decoded = evhttp_uridecode(query ? query : "", 0, NULL);

    (void)unused;
    evbuffer_prepend(body, decoded, strlen(decoded));
    free(decoded);
    evhttp_send_reply(request, HTTP_OK, "OK", body);
}

static void leave_loop(evutil_socket_t signal_number, short events, void *base)
{
    (void)signal_number;
    (void)events;
    event_base_loopbreak(base);
}

static void http(void)
{
    struct event_base *base = event_base_new();
    struct event *term = evsignal_new(base, SIGTERM, leave_loop, base);
    struct evhttp *server = evhttp_new(base);
    struct evhttp_bound_socket *bound = evhttp_bind_socket_with_handle(server, "127.0.0.1", 0);
    struct sockaddr_in address = {0};
    socklen_t length = sizeof address;

    CHECK(getsockname(evhttp_bound_socket_get_fd(bound), (void *)&address, &length) == 0);
    evhttp_set_gencb(server, answer, NULL);
    evsignal_add(term, NULL);
    dprintf(STDOUT_FILENO, "listening http 127.0.0.1:%d\n", ntohs(address.sin_port));
    CHECK(event_base_dispatch(base) == 0);
    evhttp_free(server);
    event_free(term);
    event_base_free(base);
}

int main(int argc, char **argv)
{
    static const struct scene scenes[] = {
        {"burst", burst},
        {"hoard", hoard},
        {"chat", chat},
        {"flood", flood},
        {"reuse", reuse},
        {"count", count},
        {"forks", forks},
        {"lines", lines},
        {"own-allocator", own_allocator},
        {"late-allocator", late_allocator},
        {"idle", idle},
        {"http", http},
        {NULL, NULL},
    };

    for (size_t i = 0; i < sizeof letters; i++)
        letters[i] = (char)('a' + i % 23);
    return play(scenes, argc, argv);
}
