/* Plain libevent programs that a seed makes up, on a socket bufferevent, a TLS one, or evhttp. Each
 * prints every callback that it gets, so that runs with and without the preload can be compared.
 *
 *   scripted wild|steady FIRST COUNT
 *
 * A wild program draws what it does in each callback. A steady one draws too, but always answers
 * all its input in the end, so what its peer gets doesn't depend on how its callbacks fall.
 */
#include <event2/buffer.h>
#include <event2/bufferevent_ssl.h>
#include <event2/http.h>
#include <signal.h>
#include <sys/un.h>

#include "scene.h"
#include "world.h"

enum action {
    EXIT_LOOP,
    BREAK_LOOP,
    ACTIVATE,
    SET_TIMER,
    LIMIT_RATE,
    PAUSE_READING,
    PAUSE_WRITING,
    PAUSE_AND_RESUME,
    SET_TIMEOUTS,
    SET_WATERMARKS,
    SPEAK,
    ACTIONS
};

enum {
    MOST_ACTIONS = 200
};

static bool steady;

static struct program {
    uint64_t random;
    enum kind kind;
    struct event_base *base;
    struct bufferevent *bev; /* NULL while there is no connection. */
    struct evhttp_request *request;
    struct event *helper, *resumer;
    struct ev_token_bucket_cfg *limit;
    bool peer_stalls;
    short paused;
    unsigned actions, calm, replies;
    size_t taken, written;
} program;

static unsigned any(unsigned bound)
{
    return draw(&program.random, bound);
}

static struct timeval any_delay(void)
{
    const unsigned ms = 1 + any(any(2) ? 20 : 900);

    return (struct timeval){0, 1000L * ms};
}

static void pause_io(short direction)
{
    const struct timeval delay = any_delay();

    program.paused = (short)(program.paused | (bufferevent_get_enabled(program.bev) & direction));
    bufferevent_disable(program.bev, direction);
    event_add(program.resumer, &delay);
}

static void resume(evutil_socket_t fd, short what, void *unused)
{
    (void)fd, (void)what, (void)unused;
    if (program.bev && program.paused)
        bufferevent_enable(program.bev, program.paused);
    program.paused = 0;
}

/* In one piece or two, as a head and a body are. */
static void add_reply(struct evbuffer *to, size_t length)
{
    program.replies++;
    for (size_t part = any(2) ? length : length / 2; length > 0; part = length) {
        struct evbuffer *piece = evbuffer_new();

        part = part < LONGEST_MESSAGE ? part : LONGEST_MESSAGE;
        evbuffer_add(piece, stream_bytes(program.written), part);
        evbuffer_add_buffer(to, piece);
        evbuffer_free(piece);
        program.written += part;
        length -= part;
    }
}

static void act_on_connection(enum action action, struct bufferevent *bev)
{
    const struct timeval first = any_delay(), second = any_delay();

    if (action == PAUSE_READING || action == PAUSE_WRITING) {
        pause_io(action == PAUSE_READING ? EV_READ : EV_WRITE);
    } else if (action == PAUSE_AND_RESUME) {
        pause_io(any(2) ? EV_READ : EV_WRITE);
        resume(-1, 0, NULL);
    } else if (action == LIMIT_RATE) {
        bufferevent_set_rate_limit(bev, any(4) ? program.limit : NULL);
    } else if (action == SET_TIMEOUTS) {
        bufferevent_set_timeouts(bev, any(4) ? NULL : &first, &second);
    } else if (action == SET_WATERMARKS) {
        const size_t mark = draw_size(&program.random);

        bufferevent_setwatermark(bev, any(2) ? EV_READ : EV_WRITE, any(2) ? mark : 0, 2 * mark);
    } else {
        /* What a limit still allows leaves the output empty and the writing suspended. */
        add_reply(bufferevent_get_output(bev),
                  any(2) ? (size_t)bufferevent_get_max_to_write(bev) : draw_size(&program.random));
    }
}

static bool is_allowed(enum action action)
{
    if (action < LIMIT_RATE)
        return true;
    if (!program.bev || (steady && action >= SET_TIMEOUTS))
        return false;
    /* A write that finds no room has still sealed a record, which a limit counts. And libevent
     * times out a stalled TLS write even while writing is disabled, but only if it has waited for
     * room. */
    if (program.kind == KIND_TLS && program.peer_stalls)
        return action != LIMIT_RATE && action != PAUSE_WRITING;
    /* evhttp enables, disables and writes by itself. */
    return program.kind != KIND_HTTP || action == LIMIT_RATE || action == SET_TIMEOUTS;
}

static void act(void)
{
    while (any(program.calm) == 0 && program.actions++ < MOST_ACTIONS) {
        const enum action action = (enum action)any(ACTIONS);
        const struct timeval delay = any_delay();

        if (!is_allowed(action))
            continue;
        trace("action %d", action);
        if (action == EXIT_LOOP)
            event_base_loopexit(program.base, NULL);
        else if (action == BREAK_LOOP)
            event_base_loopbreak(program.base);
        else if (action == ACTIVATE)
            event_active(program.helper, EV_TIMEOUT, 0);
        else if (action == SET_TIMER)
            event_add(program.helper, &delay);
        else
            act_on_connection(action, program.bev);
    }
}

/* Bufferevents */

static void on_read(struct bufferevent *bev, void *unused)
{
    struct evbuffer *input = bufferevent_get_input(bev);
    const size_t length = evbuffer_get_length(input);
    const size_t appetite = steady || any(4) ? length : draw_size(&program.random);
    const size_t taken = appetite < length ? appetite : length;

    (void)unused;
    trace("read: %zu", length);
    act();
    evbuffer_drain(input, taken);
    program.taken += taken;
    add_reply(bufferevent_get_output(bev), steady || any(2) ? taken : any(3) * (size_t)512);
    act();
}

static void on_write(struct bufferevent *bev, void *unused)
{
    (void)unused;
    trace("written: %zu left", evbuffer_get_length(bufferevent_get_output(bev)));
    act();
}

static void on_event(struct bufferevent *bev, short events, void *unused)
{
    const short direction = events & BEV_EVENT_READING ? EV_READ : EV_WRITE;

    (void)unused;
    trace("event %#x", (unsigned)events);
    if ((events & BEV_EVENT_TIMEOUT) && program.actions++ < MOST_ACTIONS) {
        bufferevent_enable(bev, direction);
        act();
    } else if (events != BEV_EVENT_CONNECTED) {
        bufferevent_free(bev);
        program.bev = NULL;
    }
}

static int open_bufferevent(void)
{
    const int options = BEV_OPT_CLOSE_ON_FREE | (any(4) ? 0 : BEV_OPT_DEFER_CALLBACKS);
    int ends[2];

    CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    setsockopt(ends[0], SOL_SOCKET, SO_SNDBUF, &(int){1 << 20}, sizeof(int));
    program.bev = program.kind == KIND_TLS
                      ? bufferevent_openssl_socket_new(program.base, ends[0], new_ssl(),
                                                       BUFFEREVENT_SSL_ACCEPTING, options)
                      : bufferevent_socket_new(program.base, ends[0], options);
    bufferevent_setcb(program.bev, on_read, on_write, on_event, NULL);
    bufferevent_enable(program.bev, EV_READ | EV_WRITE);
    return ends[1];
}

/* evhttp */

static void reply(void)
{
    struct evhttp_request *request = program.request;

    program.request = NULL;
    evhttp_add_header(evhttp_request_get_output_headers(request), "Date", "never");
    add_reply(evhttp_request_get_output_buffer(request),
              evbuffer_get_length(evhttp_request_get_input_buffer(request)));
    evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

static void on_close(struct evhttp_connection *connection, void *unused)
{
    (void)connection, (void)unused;
    trace("closed");
    program.bev = NULL;
}

static void on_complete(struct evhttp_request *request, void *unused)
{
    (void)request, (void)unused;
    trace("complete");
    act();
}

static void on_request(struct evhttp_request *request, void *unused)
{
    struct evhttp_connection *connection = evhttp_request_get_connection(request);
    const struct timeval delay = any_delay();

    (void)unused;
    trace("request: %zu", evbuffer_get_length(evhttp_request_get_input_buffer(request)));
    program.taken += evbuffer_get_length(evhttp_request_get_input_buffer(request));
    program.bev = evhttp_connection_get_bufferevent(connection);
    program.request = request;
    evhttp_connection_set_closecb(connection, on_close, NULL);
    evhttp_request_set_on_complete_cb(request, on_complete, NULL);
    act();
    if (any(4))
        reply();
    else
        event_add(program.helper, &delay);
    act();
}

static int open_http(struct evhttp *http)
{
    const int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    const int peer = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    socklen_t length = sizeof address;

    CHECK(bind(listener, (void *)&address, sizeof address.sun_family) == 0);
    CHECK(listen(listener, 1) == 0 && getsockname(listener, (void *)&address, &length) == 0);
    CHECK(connect(peer, (void *)&address, length) == 0);
    evhttp_set_gencb(http, on_request, NULL);
    evhttp_set_timeout(http, 1000);
    CHECK(evhttp_accept_socket(http, listener) == 0);
    return peer;
}

/* The program */

static void help(evutil_socket_t fd, short what, void *unused)
{
    (void)fd, (void)what, (void)unused;
    trace("helper");
    if (program.request)
        reply();
    act();
}

static void run_loop(void)
{
    static const int flags[] = {0, 0, 0, 0, EVLOOP_ONCE, EVLOOP_NONBLOCK};

    while (!world_is_over()) {
        const int flag = flags[any(6)];
        const unsigned before = world_traces();

        /* EVLOOP_ONCE may also return for a callback that the program doesn't see. */
        do
            event_base_loop(program.base, flag);
        while (flag == EVLOOP_ONCE && world_traces() == before && !world_is_over());
        trace("loop ended");
        act();
    }
}

struct bufferevent *program_connection(void)
{
    return program.bev;
}

static void play_seed(unsigned seed)
{
    static const size_t rates[] = {2048, 20000, 200000};

    printf("seed %u\n", seed);
    program = (struct program){.random = seed, .kind = seed % KINDS, .base = event_base_new()};

    const size_t rate = steady ? rates[2] : rates[any(3)];
    struct evhttp *http = program.kind == KIND_HTTP ? evhttp_new(program.base) : NULL;
    struct event *lasting = evtimer_new(program.base, resume, NULL);

    program.peer_stalls = any(2);
    program.calm = 2 + any(8);
    program.limit = ev_token_bucket_cfg_new(10 * rate, 10 * rate, rate, rate, NULL);
    program.helper = evtimer_new(program.base, help, NULL);
    program.resumer = evtimer_new(program.base, resume, NULL);
    event_add(lasting, &(struct timeval){.tv_sec = 1000});
    world_begin(seed, program.kind, program.peer_stalls, program.base,
                http ? open_http(http) : open_bufferevent());
    run_loop();
    printf("replies: %u\ntaken: %zu\n", program.replies, program.taken);

    program.actions = MOST_ACTIONS;
    if (program.request)
        reply();
    if (http)
        evhttp_free(http);
    else if (program.bev)
        bufferevent_free(program.bev);
    event_free(lasting);
    event_free(program.helper);
    event_free(program.resumer);
    event_base_loop(program.base, EVLOOP_NONBLOCK);
    event_base_free(program.base);
    ev_token_bucket_cfg_free(program.limit);
    world_end();
}

int main(int argc, char **argv)
{
    CHECK(argc == 4);
    steady = strcmp(argv[1], "steady") == 0;
    signal(SIGPIPE, SIG_IGN);

    const unsigned first = (unsigned)strtoul(argv[2], NULL, 10);

    for (unsigned seed = first; seed < first + strtoul(argv[3], NULL, 10); seed++)
        play_seed(seed);
    return 0;
}
