/* Stands in for the calls by which libevent tells the time, polls and writes. */
#include "world.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_struct.h>
#include <poll.h>
#include <stdarg.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include "scene.h"

enum {
    STEPS = 24,
    PERIOD = 23,
    QUIET_MS = 20000, /* After the peer's last step. */
    SPIN = 200        /* After so many polls that neither wait nor call back, time passes anyway. */
};

static struct world {
    uint64_t random;
    enum kind kind;
    struct event_base *base;
    int peer;
    SSL *ssl;
    long now_ms, step_ms;
    unsigned steps, polls, busy_polls, traces, turns, latest_traced_poll;
    bool may_stall;
    bool stalled; /* The program's socket has no room. */
    size_t sent, received;
    uint32_t hash;
    bool is_reading, read_is_newer;
} world;

unsigned draw(uint64_t *state, unsigned bound)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)((*state >> 33) % bound);
}

size_t draw_size(uint64_t *state)
{
    static const unsigned bounds[] = {100, 100, 2000, LONGEST_MESSAGE};
    static const unsigned edges[] = {960, 1024, 2048, 4096, 16384};

    if (draw(state, 4) == 0)
        return edges[draw(state, 5)] - 1 + draw(state, 3);
    return 1 + draw(state, bounds[draw(state, 4)]);
}

const char *stream_bytes(size_t offset)
{
    static char bytes[PERIOD + LONGEST_MESSAGE];

    for (size_t i = bytes[0] ? sizeof bytes : 0; i < sizeof bytes; i++)
        bytes[i] = (char)('a' + i % PERIOD);
    return bytes + offset % PERIOD;
}

SSL *new_ssl(void)
{
    static SSL_CTX *context;

    if (!context) {
        context = SSL_CTX_new(TLS_method());
        SSL_CTX_set_max_proto_version(context, TLS1_2_VERSION);
        SSL_CTX_set_cipher_list(context, "AECDH-AES128-SHA:@SECLEVEL=0");
    }
    return SSL_new(context);
}

void trace(const char *format, ...)
{
    va_list arguments;

    world.traces++;
    world.busy_polls = 0;
    world.turns += world.latest_traced_poll != world.polls;
    world.latest_traced_poll = world.polls;
    printf("%ld ms, turn %u: ", world.now_ms, world.turns);
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

unsigned world_traces(void)
{
    return world.traces;
}

/* The peer */

static void send_bytes(const char *bytes, size_t length)
{
    if (world.ssl)
        SSL_write(world.ssl, bytes, (int)length);
    else
        send(world.peer, bytes, length, 0);
}

static void send_message(size_t length)
{
    char head[64];

    if (world.kind == KIND_HTTP)
        send_bytes(head,
                   (size_t)snprintf(head, sizeof head,
                                    "POST / HTTP/1.1\r\nContent-Length: %zu\r\n\r\n", length));
    send_bytes(stream_bytes(world.sent), length);
    world.sent += length;
}

static void receive(void)
{
    static unsigned char bytes[LONGEST_MESSAGE];
    const size_t before = world.received;

    for (;;) {
        const ssize_t count = world.ssl ? SSL_read(world.ssl, bytes, sizeof bytes)
                                        : recv(world.peer, bytes, sizeof bytes, 0);

        if (count <= 0)
            break;
        for (ssize_t i = 0; i < count; i++)
            world.hash = world.hash * 31 + bytes[i];
        world.received += (size_t)count;
    }
    if (world.received > before)
        printf("%ld ms: the peer has %zu\n", world.now_ms, world.received);
}

static void take_step(void)
{
    static const unsigned pauses_ms[] = {2, 50, 400, 1500};

    if (++world.steps == STEPS) {
        world.stalled = false;
        world.step_ms += QUIET_MS;
        return;
    }
    if (world.steps > STEPS) {
        shutdown(world.peer, SHUT_WR);
        world.step_ms += QUIET_MS;
        return;
    }
    if (draw(&world.random, world.stalled ? 3 : 8) == 0)
        world.stalled = world.may_stall && !world.stalled;
    for (unsigned count = 1 + draw(&world.random, 4) / 3 * 3; count > 0; count--)
        send_message(draw_size(&world.random));
    world.step_ms += 1 + draw(&world.random, pauses_ms[draw(&world.random, 4)]);
}

bool world_is_over(void)
{
    return world.steps > STEPS + 1;
}

static void pass_time(long most_ms)
{
    world.busy_polls = 0;
    if (most_ms >= 0 && world.now_ms + most_ms < world.step_ms) {
        world.now_ms += most_ms;
        return;
    }
    world.now_ms = world.step_ms;
    take_step();
    if (world_is_over())
        event_base_loopbreak(world.base);
}

void world_begin(uint64_t seed, enum kind kind, bool may_stall, struct event_base *base, int peer)
{
    world = (struct world){.random = ~seed, .kind = kind, .base = base, .peer = peer, .step_ms = 1};
    world.may_stall = may_stall;
    setsockopt(peer, SOL_SOCKET, SO_SNDBUF, &(int){1 << 20}, sizeof(int));
    if (kind == KIND_TLS) {
        world.ssl = new_ssl();
        SSL_set_fd(world.ssl, peer);
        SSL_set_connect_state(world.ssl);
    }
}

void world_end(void)
{
    printf("received: %zu\nhash: %u\npolls: %u\n", world.received, world.hash, world.polls);
    SSL_free(world.ssl);
    close(world.peer);
    world = (struct world){0};
}

/* The stand-ins */

int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
    (void)clock_id;
    *tp = (struct timespec){1000000 + world.now_ms / 1000, world.now_ms % 1000 * 1000000};
    return 0;
}

int gettimeofday(struct timeval *tv, void *tz)
{
    (void)tz;
    *tv = (struct timeval){1000000 + world.now_ms / 1000, world.now_ms % 1000 * 1000};
    return 0;
}

ssize_t writev(int fd, const struct iovec *iovec, int count)
{
    if (!world.stalled || fd == world.peer || fd <= STDERR_FILENO)
        return syscall(SYS_writev, fd, iovec, count);
    errno = EAGAIN;
    return -1;
}

ssize_t write(int fd, const void *buf, size_t n)
{
    return writev(fd, &(struct iovec){(void *)buf, n}, 1);
}

int poll(struct pollfd *fds, nfds_t nfds, int timeout)
{
    CHECK(nfds == 1 && timeout == 0);
    fds->revents = world.stalled ? 0 : POLLOUT;
    return !world.stalled;
}

int epoll_ctl(int epfd, int op, int fd, struct epoll_event *event)
{
    const bool reads = op != EPOLL_CTL_DEL && (event->events & EPOLLIN);

    world.read_is_newer |= reads && !world.is_reading;
    world.is_reading = reads;
    return (int)syscall(SYS_epoll_ctl, epfd, op, fd, event);
}

static int ready_events(int epfd, struct epoll_event *events, int most, uint32_t hidden)
{
    const int found = (int)syscall(SYS_epoll_pwait, epfd, events, most, 0, NULL, 0);
    int count = 0;

    for (int i = 0; i < found; i++) {
        events[i].events &= ~(hidden | (world.stalled ? EPOLLOUT : 0));
        if (events[i].events)
            events[count++] = events[i];
    }
    return count;
}

/* libevent orders a read and a write of one turn by which was asked for last, but doesn't promise
 * to. So bytes that would overtake a write that way arrive after it. */
static bool read_would_overtake(void)
{
    struct bufferevent *bev = program_connection();

    world.read_is_newer &= bev && event_pending(&bev->ev_write, EV_WRITE, NULL);
    return world.kind != KIND_HTTP && world.read_is_newer && !world.stalled &&
           (world.kind == KIND_TLS || (bev->enabled & EV_WRITE));
}

int epoll_wait(int epfd, struct epoll_event *events, int maxevents, int timeout)
{
    world.polls++;
    receive();
    if (++world.busy_polls == SPIN)
        pass_time(timeout != 0 ? timeout : 500);
    else if (timeout != 0 && ready_events(epfd, events, maxevents, 0) == 0)
        pass_time(timeout);
    return ready_events(epfd, events, maxevents, read_would_overtake() ? EPOLLIN : 0);
}

/* libevent 2.2 polls with this. */
int epoll_pwait2(int epfd, struct epoll_event *events, int maxevents,
                 const struct timespec *timeout, const sigset_t *ss)
{
    (void)ss;
    return epoll_wait(epfd, events, maxevents,
                      timeout ? (int)(timeout->tv_sec * 1000 + timeout->tv_nsec / 1000000) : -1);
}
