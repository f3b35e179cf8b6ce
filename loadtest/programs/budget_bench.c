/* Greedy clients of an echo under one budget, on two threads: budget-bench WORK CLIENTS
 * MILLISECONDS.
 *
 *   held  They send all that they can and read slowly. Reports the pool's peak of live bytes.
 *   rate  They read at once, under a rate too. Reports how far their rate is off, and the round
 * trip of one more client, whose stream has no budget.
 */
#include <event2/event.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <weir/event.h>

#include "bench.h"
#include "net.h"

#define BOUND MIB
#define RATE (10 * MIB)
#define MESSAGE (16 * KIB)

enum {
    THREADS = 2,
    MOST_CLIENTS = 500,
    WARM_UP_MS = 300
};

static weir_pool *pool;
static atomic_size_t peak_live[THREADS];
static _Atomic uint64_t round_trips;

static void on_read(weir_stream *stream, weir_chain *input, void *context)
{
    atomic_size_t *peak = context;
    weir_chain *output = weir_stream_output(stream);
    const size_t live = weir_pool_live_bytes(pool);

    if (live > *peak)
        *peak = live;
    if (!output || weir_chain_move(output, input, weir_chain_length(input)))
        die("no memory for an echo");
}

static void on_close(weir_stream *stream, int error, void *context)
{
    (void)stream, (void)context;
    die("a stream ended: %s", strerror(-error));
}

/* Returns the client's end. `budget` may be NULL. */
static int open_echo(int listener, weir_loop *loop, size_t thread, weir_budget *budget)
{
    static const weir_stream_handlers handlers = {
        .size = sizeof handlers, .on_read = on_read, .on_close = on_close};
    const int client = connect_to_loopback(port_of(listener));
    weir_stream *stream =
        weir_stream_open(loop, accept(listener, NULL, NULL), &handlers, &peak_live[thread]);

    if (!stream || weir_stream_set_budget(stream, budget))
        die("can't open a stream");
    return client;
}

static void *dispatch(void *base)
{
    event_base_dispatch(base);
    return NULL;
}

static void *converse(void *client)
{
    static char message[MESSAGE];
    struct pollfd reply = {.fd = *(const int *)client, .events = POLLIN};

    while (write(reply.fd, message, MESSAGE) == MESSAGE) {
        for (size_t left = MESSAGE; left;) {
            const ssize_t length = poll(&reply, 1, -1) == 1 ? read(reply.fd, message, left) : -1;

            if (length <= 0)
                die("the outsider got no echo");
            left -= (size_t)length;
        }
        round_trips++;
    }
    die("the outsider can't send");
}

/* Returns how many bytes came back. */
static size_t be_greedy(const int *clients, size_t count, size_t read_size, size_t ms)
{
    static char bytes[256 * KIB];
    size_t received = 0;

    for (const uint64_t end = now_ns() + ms * NS_PER_MS; now_ns() < end; usleep(10000)) {
        for (size_t i = 0; i < count; i++) {
            (void)send(clients[i], bytes, sizeof bytes, 0);

            const ssize_t length = read(clients[i], bytes, read_size);

            received += length > 0 ? (size_t)length : 0;
        }
    }
    return received;
}

int main(int argc, char **argv)
{
    static int clients[MOST_CLIENTS], outsider;

    if (argc != 4 || parse_count(argv[2]) > MOST_CLIENTS)
        die("usage: budget-bench held|rate CLIENTS MILLISECONDS");
    const bool has_rate = strcmp(argv[1], "rate") == 0;
    const size_t count = parse_count(argv[2]), read_size = has_rate ? 256 * KIB : 4 * KIB;
    const weir_budget_limits limits = {sizeof limits, BOUND, .write_rate = has_rate ? RATE : 0};
    weir_budget *budget = weir_budget_create(&limits);
    const int listener = listen_on_loopback("echo");

    pool = weir_pool_create(NULL);
    for (size_t thread = 0; thread < THREADS; thread++) {
        struct event_base *base = event_base_new();
        weir_loop *loop = weir_loop_create(base, pool);

        if (!budget || !loop)
            die("can't set up");
        for (size_t i = thread; i < count; i += THREADS)
            clients[i] = open_echo(listener, loop, thread, budget);
        if (!thread)
            outsider = open_echo(listener, loop, thread, NULL);
        start_thread(dispatch, base);
    }
    if (has_rate)
        start_thread(converse, &outsider);
    be_greedy(clients, count, read_size, WARM_UP_MS);

    const uint64_t start = now_ns(), trips_before = round_trips;
    const double received = (double)be_greedy(clients, count, read_size, parse_count(argv[3]));
    const double seconds = (double)(now_ns() - start) / 1e9;
    const double error = 100 * (received / seconds / (double)RATE - 1);

    if (has_rate)
        printf("{\"off_percent\": %f, \"trip_us\": %f}\n", error < 0 ? -error : error,
               1e6 * seconds / (double)(round_trips - trips_before));
    else
        printf("{\"live_kib\": %zu}\n",
               (peak_live[0] > peak_live[1] ? peak_live[0] : peak_live[1]) / KIB);
    return 0;
}
