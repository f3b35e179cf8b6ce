/* The least that an epoll server can do: `floor echo`, or `floor http LENGTH`.
 *
 * It parses nothing: over HTTP, each read counts as one request and gets the same reply. A request
 * costs one read and one write, through one buffer that all connections share.
 */
#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "bench.h"
#include "net.h"

enum {
    EVENTS = 256,
    HEAD_ROOM = 128
};

struct connection {
    int fd;
    const char *unsent; /* While this is set, the connection waits to write and doesn't read. */
    size_t unsent_length;
    char *copy; /* Holds an echo's unsent bytes. */
};

static int poller;
static char input[256 * KIB];
static char *reply; /* NULL for an echo. */
static size_t reply_length;

static void make_reply(size_t body_length)
{
    reply = map_scratch(HEAD_ROOM + body_length);
    reply_length = (size_t)snprintf(reply, HEAD_ROOM,
                                    "HTTP/1.1 200 OK\r\nContent-Length: %zu\r\n\r\n", body_length);
    memset(reply + reply_length, 'x', body_length);
    reply_length += body_length;
}

static void accept_all(int listener)
{
    for (int fd; (fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK)) >= 0;) {
        struct connection *connection = calloc(1, sizeof *connection);

        if (!connection)
            die("out of memory");
        connection->fd = fd;
        watch(poller, EPOLL_CTL_ADD, fd, EPOLLIN, connection);
    }
    if (errno != EAGAIN && errno != ECONNABORTED)
        die("accepting: %s", strerror(errno));
}

/* Returns false if the connection has ended. */
static bool send_or_keep(struct connection *connection, const char *bytes, size_t length)
{
    const ssize_t result = send(connection->fd, bytes, length, 0);
    const size_t sent = result < 0 ? 0 : (size_t)result;
    const bool was_waiting = connection->unsent != NULL;

    if (result < 0 && errno != EAGAIN)
        return false;
    connection->unsent = sent < length ? bytes + sent : NULL;
    connection->unsent_length = length - sent;
    if (sent < length && bytes == input) {
        free(connection->copy);
        connection->copy = malloc(length - sent);
        if (!connection->copy)
            die("out of memory");
        connection->unsent = memcpy(connection->copy, bytes + sent, length - sent);
    }
    if (was_waiting != (sent < length))
        watch(poller, EPOLL_CTL_MOD, connection->fd, was_waiting ? EPOLLIN : EPOLLOUT, connection);
    return true;
}

static bool serve(struct connection *connection)
{
    if (connection->unsent)
        return send_or_keep(connection, connection->unsent, connection->unsent_length);

    const ssize_t length = recv(connection->fd, input, sizeof input, 0);
    if (length <= 0)
        return length < 0 && errno == EAGAIN;
    return reply ? send_or_keep(connection, reply, reply_length)
                 : send_or_keep(connection, input, (size_t)length);
}

int main(int argc, char **argv)
{
    if (argc == 3 && strcmp(argv[1], "http") == 0)
        make_reply(parse_count(argv[2]));
    else if (argc != 2 || strcmp(argv[1], "echo") != 0)
        die("usage: echo | http LENGTH");

    const int listener = listen_on_loopback(argv[1]);

    poller = epoll_create1(0);
    watch(poller, EPOLL_CTL_ADD, listener, EPOLLIN, NULL);
    for (;;) {
        struct epoll_event events[EVENTS];
        const int count = epoll_wait(poller, events, EVENTS, -1);

        for (int i = 0; i < count; i++) {
            struct connection *connection = events[i].data.ptr;

            if (!connection) {
                accept_all(listener);
            } else if (!serve(connection)) {
                close(connection->fd);
                free(connection->copy);
                free(connection);
            }
        }
    }
}
