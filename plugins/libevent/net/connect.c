/* Connecting to the first of several addresses that answers, as RFC 8305 describes.
 *
 * The stream is made on the first attempt's socket, and keeps that descriptor's number: if another
 * attempt wins, its socket is put there. So the transport, and any that is laid over it meanwhile,
 * never learns of the race. The stream neither watches nor opens its socket until the race is won.
 */
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "../stream/kernel.h"
#include "../stream/lifecycle.h"

enum {
    ATTEMPT_DELAY_MS = 250,
    /* For an attempt that libevent had no memory to watch. */
    LOOK_AGAIN_MS = 10
};

struct attempt {
    struct event event;
    int fd; /* -1 unless it is under way. */
    socklen_t length;
    struct sockaddr_storage address;
};

struct dial {
    uint64_t deadline;
    uint64_t next_at; /* When the next attempt begins, unless one fails sooner. */
    int error;        /* Of the last that failed. */
    size_t begun, count;
    struct attempt attempts[];
};

/* ---- The order of the addresses ---- */

static bool is_usable(const struct addrinfo *entry)
{
    return (!entry->ai_socktype || entry->ai_socktype == SOCK_STREAM) && entry->ai_addr &&
           entry->ai_addrlen >= sizeof(sa_family_t) &&
           entry->ai_addrlen <= sizeof(struct sockaddr_storage);
}

/* Returns the first usable entry from `entry` on that is of `family`, or that isn't. */
static const struct addrinfo *find(const struct addrinfo *entry, sa_family_t family, bool is_of_it)
{
    while (entry && (!is_usable(entry) || (entry->ai_addr->sa_family == family) != is_of_it))
        entry = entry->ai_next;
    return entry;
}

/* The first address's family takes turns with the others. Fails with EINVAL or ENOMEM. */
static struct dial *create_dial(const struct addrinfo *addresses)
{
    size_t count = 0;

    while (addresses && !is_usable(addresses))
        addresses = addresses->ai_next;
    if (!addresses) {
        errno = EINVAL;
        return NULL;
    }
    for (const struct addrinfo *entry = addresses; entry; entry = entry->ai_next)
        count += is_usable(entry);

    const sa_family_t family = addresses->ai_addr->sa_family;
    const struct addrinfo *next[2] = {addresses, find(addresses, family, false)};
    struct dial *dial = calloc(1, sizeof *dial + count * sizeof *dial->attempts);

    for (size_t side = 0; dial && (next[0] || next[1]); side ^= 1) {
        if (!next[side])
            continue;
        struct attempt *attempt = &dial->attempts[dial->count++];

        attempt->fd = -1;
        attempt->length = next[side]->ai_addrlen;
        memcpy(&attempt->address, next[side]->ai_addr, attempt->length);
        next[side] = find(next[side]->ai_next, family, side == 0);
    }
    return dial;
}

/* ---- Attempts ---- */

/* Returns the next attempt that doesn't fail at once, or NULL. */
static struct attempt *begin_attempt(struct dial *dial)
{
    while (dial->begun < dial->count) {
        struct attempt *attempt = &dial->attempts[dial->begun++];
        const int fd = weir_socket_connect((struct sockaddr *)&attempt->address, attempt->length);

        if (fd >= 0) {
            attempt->fd = fd;
            dial->next_at = clock_ms() + ATTEMPT_DELAY_MS;
            return attempt;
        }
        dial->error = fd;
    }
    return NULL;
}

static void end_attempt(const weir_stream *stream, struct attempt *attempt)
{
    if (event_initialized(&attempt->event))
        event_del(&attempt->event);
    if (attempt->fd >= 0 && attempt->fd != stream->transport->fd)
        close(attempt->fd);
    attempt->fd = -1;
}

static void end_attempts(const weir_stream *stream, struct dial *dial)
{
    for (size_t i = 0; i < dial->begun; i++)
        end_attempt(stream, &dial->attempts[i]);
}

/* Returns 0 if the socket has connected, -EAGAIN, or why it failed. A peer that has sent something
 * and reset has answered too, and its error is left for the stream. */
static int outcome_of(int fd)
{
    const int events = weir__kernel_poll(fd);

    if (!events)
        return -EAGAIN;
    const size_t readable = events & POLLERR ? weir__kernel_readable_bytes(fd) : 0;

    if (!(events & POLLERR) || (readable && readable != SIZE_MAX))
        return 0;
    const int error = weir__kernel_take_error(fd);

    return error ? error : -ENOTCONN;
}

static void on_writable(evutil_socket_t fd, short events, void *stream)
{
    (void)fd, (void)events;
    weir__stream_schedule(stream);
}

static void watch_attempt(weir_stream *stream, struct attempt *attempt)
{
    if (!event_initialized(&attempt->event))
        event_assign(&attempt->event, stream->loop->base, attempt->fd, EV_WRITE, on_writable,
                     stream);
    if (event_add(&attempt->event, NULL))
        weir__stream_ring_in(stream, LOOK_AGAIN_MS);
}

/* ---- The race ---- */

static int adopt(const weir_stream *stream, const struct attempt *winner)
{
    const int fd = stream->transport->fd;

    for (struct attempt *each = stream->ties->dial->attempts; each < winner; each++)
        end_attempt(stream, each); /* So that epoll has let go of the socket that is replaced. */
    return winner->fd == fd || dup3(winner->fd, fd, O_CLOEXEC) >= 0 ? 0 : -errno;
}

/* Returns 0 once the stream has a connected socket, -EAGAIN, or why it never will. */
static int race(weir_stream *stream, struct dial *dial)
{
    bool goes_on = false;

    for (size_t i = 0; i < dial->count; i++) {
        if (i == dial->begun && (stream->loop->now < dial->next_at || !begin_attempt(dial)))
            break;
        struct attempt *attempt = &dial->attempts[i];

        if (attempt->fd < 0)
            continue;
        const int outcome = outcome_of(attempt->fd);

        if (!outcome)
            return adopt(stream, attempt);
        if (outcome == -EAGAIN) {
            watch_attempt(stream, attempt);
            goes_on = true;
        } else {
            end_attempt(stream, attempt);
            dial->error = outcome;
            dial->next_at = 0;
        }
    }
    if (dial->begun < dial->count)
        weir__stream_ring_in(stream, (uint32_t)(dial->next_at - stream->loop->now));
    return goes_on ? -EAGAIN : dial->error;
}

void weir__dial_race(weir_stream *stream)
{
    const int outcome = race(stream, stream->ties->dial);

    if (outcome == -EAGAIN)
        return;
    end_attempts(stream, stream->ties->dial);
    stream->ties->is_racing = false;
    if (outcome)
        weir__stream_break(stream, outcome);
}

void weir__dial_check_deadline(weir_stream *stream)
{
    const uint64_t deadline = stream->ties->dial->deadline, now = stream->loop->now;

    if (now >= deadline)
        weir__stream_break(stream, -ETIMEDOUT);
    else if (deadline != NEVER)
        weir__stream_ring_in(stream, (uint32_t)smaller(deadline - now, INT32_MAX));
}

void weir__dial_destroy(weir_stream *stream)
{
    if (!stream->ties->dial)
        return;
    end_attempts(stream, stream->ties->dial);
    free(stream->ties->dial);
    stream->ties->dial = NULL;
}

weir_stream *weir_stream_connect(weir_loop *loop, const struct addrinfo *addresses,
                                 uint32_t timeout_ms, const weir_stream_handlers *handlers,
                                 void *context)
{
    struct dial *dial = create_dial(addresses);

    if (!dial)
        return NULL;
    const struct attempt *first = begin_attempt(dial);
    weir_stream *stream = first ? weir_stream_open(loop, first->fd, handlers, context) : NULL;

    if (!stream || !weir__stream_tie(stream)) {
        const int error = first ? errno : -dial->error;

        weir_stream_destroy(stream);
        free(dial);
        errno = error;
        return NULL;
    }
    dial->deadline = timeout_ms ? clock_ms() + timeout_ms : NEVER;
    stream->ties->dial = dial;
    stream->ties->is_racing = true;
    return stream;
}
