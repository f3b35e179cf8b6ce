/* A chat server: each line that a member sends goes to all the others, with the sender's name.
 *
 *   cc chat.c -o chat $(pkg-config --cflags --libs weir-libevent)
 *   ./chat 7000        and for each member: nc 127.0.0.1 7000
 *
 * Port 0 picks a free one. SIGTERM ends it.
 *
 * A message is built once, and its buffers are shared among the readers. Nobody waits for a slow
 * reader: one that falls too far behind, or stops reading, is dropped.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <weir/event.h>

enum {
    MAX_LINE = 8 * 1024,       /* With its ending. */
    MAX_BACKLOG = 1024 * 1024, /* Queued for one reader. */
    STALL_MS = 30000,          /* For a reader that takes nothing. */
    SHED_DELAY_MS = 1000       /* At the hard cap, before the furthest behind are dropped. */
};

struct room {
    weir_loop *loop;
    weir_chain *message; /* Empty between callbacks. */
    unsigned long joined;
};

struct member {
    struct room *room;
    unsigned long number;
};

static void deliver(weir_stream *stream, void *sender)
{
    const struct member *reader = weir_stream_context(stream);
    const weir_chain *message = reader->room->message;
    const size_t length = weir_chain_length(message);

    if (reader == sender)
        return;
    weir_chain *output = weir_stream_output(stream);

    if (!output && errno == EPIPE)
        return; /* It is leaving. */
    /* A reader that can't have this message is dropped, so that none ever sees a gap. */
    if (!output || weir_stream_queued(stream) + length > MAX_BACKLOG ||
        weir_chain_share(output, message, 0, length) < 0)
        weir_stream_reset(stream, -ENOBUFS);
}

/* Moves whole lines to the room's message. Returns why it stopped: -EAGAIN, -EMSGSIZE or -ENOMEM.
 */
static int take_lines(const struct member *sender, weir_chain *input)
{
    weir_chain *message = sender->room->message;

    for (;;) {
        const size_t before = weir_chain_length(message);
        const ssize_t length = weir_chain_find_line(input, WEIR_EOL_LF, NULL);

        if (length < 0)
            return weir_chain_length(input) < MAX_LINE ? -EAGAIN : -EMSGSIZE;
        if (length > MAX_LINE)
            return -EMSGSIZE;
        if (weir_chain_printf(message, "guest%lu: ", sender->number) < 0 ||
            weir_chain_move(message, input, (size_t)length) < 0) {
            weir_chain_truncate(message, before);
            return -ENOMEM;
        }
    }
}

static void on_read(weir_stream *stream, weir_chain *input, void *context)
{
    struct member *sender = context;
    struct room *room = sender->room;
    const int outcome = take_lines(sender, input);

    if (weir_chain_length(room->message) > 0)
        weir_loop_visit(room->loop, deliver, sender);
    weir_chain_drain(room->message, SIZE_MAX);

    if (outcome == -EMSGSIZE)
        weir_stream_reset(stream, outcome);
    else if (outcome == -ENOMEM)
        weir_stream_wait_for_memory(stream); /* The remaining lines are offered again. */
}

static void on_open(weir_stream *stream, void *context)
{
    const struct member *member = context;
    weir_chain *output = weir_stream_output(stream);

    weir_stream_set_timeout(stream, WEIR_TIMEOUT_WRITE, STALL_MS);
    if (!output || weir_chain_printf(output, "you are guest%lu\n", member->number) < 0)
        weir_stream_reset(stream, -ENOBUFS);
}

static void on_close(weir_stream *stream, int error, void *context)
{
    struct member *member = context;

    (void)stream;
    if (error && error != -ECANCELED)
        fprintf(stderr, "chat: guest%lu: %s\n", member->number, strerror(-error));
    free(member);
}

static const weir_stream_handlers handlers = {
    .size = sizeof handlers,
    .on_open = on_open,
    .on_read = on_read,
    .on_close = on_close,
};

static void on_accept(weir_listener *listener, int fd, const struct sockaddr *peer,
                      socklen_t peer_length, void *context)
{
    struct room *room = context;
    struct member *member = malloc(sizeof *member);

    (void)listener, (void)peer, (void)peer_length;
    if (!member)
        close(fd);
    else if (weir_stream_open(room->loop, fd, &handlers, member))
        *member = (struct member){.room = room, .number = ++room->joined};
    else
        free(member);
}

/* Returns NULL and sets errno on failure. */
static weir_listener *open_room(struct room *room, uint16_t port)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address;
    int fd;

    errno = -weir_socket_listen((struct sockaddr *)&address, length, 0, &fd, 1);
    if (errno || getsockname(fd, (struct sockaddr *)&address, &length) < 0)
        return NULL;
    printf("listening chat 127.0.0.1:%d\n", ntohs(address.sin_port));
    fflush(stdout);
    return weir_listener_create(room->loop, fd, on_accept, room);
}

static void *need(void *made, const char *what)
{
    if (!made) {
        fprintf(stderr, "chat: can't %s: %s\n", what, strerror(errno));
        exit(EXIT_FAILURE);
    }
    return made;
}

static void stop(evutil_socket_t signal_number, short events, void *base)
{
    (void)signal_number, (void)events;
    event_base_loopbreak(base);
}

int main(int argc, char **argv)
{
    char *end = NULL;
    const unsigned long port = argc == 2 ? strtoul(argv[1], &end, 10) : 0;

    if (!end || end == argv[1] || *end || port > UINT16_MAX) {
        fprintf(stderr, "usage: chat PORT\n");
        return EXIT_FAILURE;
    }
    struct event_base *base = need(event_base_new(), "create an event base");
    weir_pool *pool = need(weir_pool_create(NULL), "create a pool");
    weir_maintainer *maintainer = need(weir_maintainer_create(base, pool), "maintain the pool");
    struct event *term = need(evsignal_new(base, SIGTERM, stop, base), "watch for SIGTERM");
    struct room room = {.loop = need(weir_loop_create(base, pool), "create a loop"),
                        .message = need(weir_chain_create(pool), "create a chain")};

    evsignal_add(term, NULL);
    weir_loop_set_shed_delay(room.loop, SHED_DELAY_MS);
    weir_listener *listener = need(open_room(&room, (uint16_t)port), "listen");

    event_base_dispatch(base);

    weir_listener_destroy(listener);
    weir_loop_destroy(room.loop);
    weir_chain_destroy(room.message);
    event_free(term);
    weir_maintainer_destroy(maintainer);
    weir_pool_destroy(pool);
    event_base_free(base);
    return EXIT_SUCCESS;
}
