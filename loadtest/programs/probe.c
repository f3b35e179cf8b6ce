/* Times small requests to a server that is busy: probe PORT http|https WAIT_MS MILLISECONDS.
 *
 * It asks for / at random times, whether or not earlier replies have come, so a server that stalls
 * is charged for the whole stall. A reply's time is the kernel's stamp of its arrival, so it
 * doesn't matter how long the probe shares its CPU with the other load before it looks.
 */
#include <errno.h>
#include <fcntl.h>
#include <openssl/ssl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "bench.h"
#include "net.h"

enum {
    CONNECTIONS = 64, /* Each has at most one request out. */
    MEAN_GAP_US = 400,
    PATIENCE_S = 10
};

struct connection {
    int fd;
    SSL *ssl;
    uint64_t sent_ns; /* 0 while no request is out. */
};

static const char request[] = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n";
static const char greeting[] = "\r\n\r\nHello, World!";

static void ask(struct connection *connection)
{
    const int length = sizeof request - 1;

    connection->sent_ns = clock_ns(CLOCK_REALTIME);
    if ((connection->ssl ? SSL_write(connection->ssl, request, length)
                         : send(connection->fd, request, (size_t)length, 0)) != length)
        die("can't send a request");
}

/* Waits for bytes, and returns when they arrived. */
static uint64_t arrival_ns(int fd)
{
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(struct timespec))];
    } control;
    char bytes[1024];
    struct iovec vector = {bytes, sizeof bytes};
    struct msghdr message = {.msg_iov = &vector,
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    struct timespec stamp;

    if (recvmsg(fd, &message, MSG_PEEK) <= 0)
        die("no reply came: %s", strerror(errno));
    if (!CMSG_FIRSTHDR(&message))
        die("a reply has no time stamp");
    memcpy(&stamp, CMSG_DATA(&control.header), sizeof stamp);
    return (uint64_t)stamp.tv_sec * 1000 * NS_PER_MS + (uint64_t)stamp.tv_nsec;
}

static void take_reply(struct connection *connection)
{
    char reply[1024];
    const ssize_t length = connection->ssl ? SSL_read(connection->ssl, reply, sizeof reply - 1)
                                           : recv(connection->fd, reply, sizeof reply - 1, 0);

    reply[length > 0 ? length : 0] = '\0';
    if (strncmp(reply, "HTTP/1.1 200", 12) != 0 || !strstr(reply, greeting))
        die("a wrong reply: %s", reply);
    connection->sent_ns = 0;
}

static uint64_t time_reply(struct connection *connection)
{
    const uint64_t latency = arrival_ns(connection->fd) - connection->sent_ns;

    take_reply(connection);
    return latency;
}

static void open_connection(struct connection *connection, size_t port, SSL_CTX *context)
{
    const struct timeval patience = {.tv_sec = PATIENCE_S};
    const int fd = connection->fd = connect_to_loopback(port);

    if (fcntl(fd, F_SETFL, 0) ||
        setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &(int){1}, sizeof(int)) ||
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience))
        die("setting a socket up: %s", strerror(errno));
    if (context && (!(connection->ssl = SSL_new(context)) || !SSL_set_fd(connection->ssl, fd) ||
                    SSL_connect(connection->ssl) != 1))
        die("a handshake failed");
    /* Session tickets come before the first reply, so that one isn't timed. */
    ask(connection);
    take_reply(connection);
}

static int ascending(const void *one, const void *other)
{
    const uint64_t a = *(const uint64_t *)one, b = *(const uint64_t *)other;

    return (a > b) - (a < b);
}

int main(int argc, char **argv)
{
    static struct connection connections[CONNECTIONS];

    if (argc != 5)
        die("usage: PORT http|https WAIT_MS MILLISECONDS");
    SSL_CTX *context = strcmp(argv[2], "https") == 0 ? SSL_CTX_new(TLS_client_method()) : NULL;
    const size_t most = parse_count(argv[4]) * 1000 / MEAN_GAP_US + 1;
    uint64_t *latencies = map_scratch((most + CONNECTIONS) * sizeof *latencies);
    uint64_t random = 0;
    size_t count = 0;

    for (size_t i = 0; i < CONNECTIONS; i++)
        open_connection(&connections[i], parse_count(argv[1]), context);
    puts("ready");
    fflush(stdout);
    usleep(1000 * (useconds_t)parse_count(argv[3]));

    const uint64_t end = now_ns() + parse_count(argv[4]) * NS_PER_MS;

    for (size_t i = 0; i < most && now_ns() < end; i++) {
        struct connection *connection = &connections[i % CONNECTIONS];

        if (connection->sent_ns)
            latencies[count++] = time_reply(connection);
        ask(connection);
        usleep((useconds_t)random_below(next_random(&random), 2 * (size_t)MEAN_GAP_US));
    }
    for (size_t i = 0; i < CONNECTIONS; i++) {
        if (connections[i].sent_ns)
            latencies[count++] = time_reply(&connections[i]);
    }
    qsort(latencies, count, sizeof *latencies, ascending);

    const uint64_t median = latencies[count / 2], slow = latencies[count - 1 - count / 100];

    printf("{\"p50_us\": %.1f, \"p99_us\": %.1f}\n", (double)median / 1000, (double)slow / 1000);
    return 0;
}
