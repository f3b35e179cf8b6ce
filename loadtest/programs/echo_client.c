/* Loads an echo server and checks every byte: echo-client PORT PID CONNECTIONS SIZE MILLISECONDS.
 *
 * Each connection has one message out at a time, cut from random bytes at a random place, so bytes
 * that are stale or meant for another connection don't match. The CPU time of process PID is read
 * around the timed span, which follows a warm-up. A wrong, extra or missing byte is fatal.
 */
#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include "bench.h"
#include "net.h"

enum {
    EVENTS = 256,
    PLACES = 65536,
    PATIENCE_MS = 10000,
    LATENCY_BINS = 1000000 /* A microsecond each; the last takes all that are slower. */
};

struct connection {
    int fd;
    bool waits_to_write;
    const char *message; /* NULL once the connection has finished. */
    size_t sent, received;
    uint64_t started_ns;
};

static int poller;
static size_t message_size, unfinished;
static bool finishing;
static char *pattern;
static uint64_t random_state, round_trips;
static uint32_t *latencies;

static void send_more(struct connection *connection)
{
    const ssize_t sent = send(connection->fd, connection->message + connection->sent,
                              message_size - connection->sent, 0);

    if (sent < 0 && errno != EAGAIN)
        die("sending: %s", strerror(errno));
    if (sent > 0)
        connection->sent += (size_t)sent;
    if (connection->waits_to_write != (connection->sent < message_size)) {
        connection->waits_to_write = !connection->waits_to_write;
        watch(poller, EPOLL_CTL_MOD, connection->fd,
              connection->waits_to_write ? EPOLLIN | EPOLLOUT : EPOLLIN, connection);
    }
}

static void start_message(struct connection *connection, uint64_t now)
{
    connection->message = pattern + random_below(next_random(&random_state), PLACES);
    connection->sent = connection->received = 0;
    connection->started_ns = now;
    send_more(connection);
}

static void finish_message(struct connection *connection)
{
    const uint64_t now = now_ns();
    const uint64_t microseconds = (now - connection->started_ns) / 1000;

    latencies[microseconds < LATENCY_BINS ? microseconds : LATENCY_BINS - 1]++;
    round_trips++;
    if (finishing) {
        connection->message = NULL;
        unfinished--;
    } else {
        start_message(connection, now);
    }
}

static void receive_more(struct connection *connection)
{
    static char input[256 * KIB];
    const ssize_t length = recv(connection->fd, input, sizeof input, 0);

    if (length < 0 && errno == EAGAIN)
        return;
    if (length <= 0)
        die("the server hung up: %s", length ? strerror(errno) : "end of stream");
    if (!connection->message || (size_t)length > connection->sent - connection->received)
        die("more bytes came back than were sent");
    if (memcmp(input, connection->message + connection->received, (size_t)length) != 0)
        die("a wrong byte came back");
    connection->received += (size_t)length;
    if (connection->received == message_size)
        finish_message(connection);
}

static void take_a_turn(void)
{
    struct epoll_event events[EVENTS];
    const int count = epoll_wait(poller, events, EVENTS, PATIENCE_MS);

    if (count == 0)
        die("the server sent nothing for %d ms", PATIENCE_MS);
    for (int i = 0; i < count; i++) {
        if (events[i].events & EPOLLOUT)
            send_more(events[i].data.ptr);
        if (events[i].events != EPOLLOUT)
            receive_more(events[i].data.ptr);
    }
}

/* Runs for `span_ns`, and until there have been `least` round trips. Returns the time taken. */
static uint64_t run_for(uint64_t span_ns, uint64_t least)
{
    const uint64_t start = now_ns();

    round_trips = 0;
    while (now_ns() - start < span_ns || round_trips < least)
        take_a_turn();
    return now_ns() - start;
}

static double p99_ms(void)
{
    size_t bin = 0;

    for (uint64_t seen = latencies[0]; seen < round_trips - round_trips / 100;)
        seen += latencies[++bin];
    return (double)bin / 1000;
}

static void open_connections(size_t port, size_t count)
{
    struct connection *connections = map_scratch(count * sizeof *connections);

    poller = epoll_create1(0);
    for (size_t i = 0; i < count; i++) {
        connections[i].fd = connect_to_loopback(port);
        watch(poller, EPOLL_CTL_ADD, connections[i].fd, EPOLLIN, &connections[i]);
    }
    for (unfinished = 0; unfinished < count; unfinished++)
        start_message(&connections[unfinished], now_ns());
}

int main(int argc, char **argv)
{
    clockid_t server_clock;

    if (argc != 6)
        die("usage: PORT PID CONNECTIONS SIZE MILLISECONDS");
    if (clock_getcpuclockid((pid_t)parse_count(argv[2]), &server_clock))
        die("there is no process %s", argv[2]);

    const size_t connections = parse_count(argv[3]);
    const uint64_t span_ns = parse_count(argv[5]) * NS_PER_MS;

    message_size = parse_count(argv[4]);
    latencies = map_scratch(LATENCY_BINS * sizeof *latencies);
    pattern = map_scratch(PLACES + message_size);
    for (size_t i = 0; i < PLACES + message_size; i++)
        pattern[i] = (char)(next_random(&random_state) >> 56);
    open_connections(parse_count(argv[1]), connections);
    run_for(span_ns / 4, connections);
    memset(latencies, 0, LATENCY_BINS * sizeof *latencies);

    const uint64_t cpu_before = clock_ns(server_clock);
    const double seconds = (double)run_for(span_ns, connections) / 1e9;
    const double cpu_us = (double)(clock_ns(server_clock) - cpu_before) / 1000;
    const double counted = (double)round_trips, slow_ms = p99_ms();

    finishing = true;
    while (unfinished)
        take_a_turn();
    printf("{\"cpu_us\": %.3f, \"per_second\": %.0f, \"p99_ms\": %.3f}\n", cpu_us / counted,
           counted / seconds, slow_ms);
    return 0;
}
