/* Adds up the threads' figures and writes them as Prometheus text. */
#include "metrics.h"

#include <inttypes.h>

struct totals {
    weir_io_stats loops;
    uint64_t accepted;
    uint64_t replies[STATUS_COUNT];
    uint64_t timeouts[TIMEOUT_COUNT];
};

uint64_t counters_connections(const struct counters *counters)
{
    uint64_t closed = counter_get(&counters->closed);
    uint64_t accepted = counter_get(&counters->accepted);

    return accepted > closed ? accepted - closed : 0; /* A third thread may see `accepted` late. */
}

uint64_t metrics_connections(const struct metrics *metrics)
{
    uint64_t connections = 0;

    for (size_t i = 0; i < metrics->thread_count; i++)
        connections += counters_connections(&metrics->threads[i]);
    return connections;
}

static void add_thread(struct totals *totals, const struct counters *counters)
{
    weir_io_stats loop = WEIR_IO_STATS_INIT;

    weir_loop_stats(counters->loop, &loop);
    totals->loops.waiting_streams += loop.waiting_streams;
    totals->loops.read_bytes += loop.read_bytes;
    totals->loops.written_bytes += loop.written_bytes;
    totals->loops.memory_waits += loop.memory_waits;
    totals->loops.shed_streams += loop.shed_streams;
    totals->loops.accept_failures += loop.accept_failures;

    totals->accepted += counter_get(&counters->accepted);
    for (size_t i = 0; i < STATUS_COUNT; i++)
        totals->replies[i] += counter_get(&counters->replies[i]);
    for (size_t i = 0; i < TIMEOUT_COUNT; i++)
        totals->timeouts[i] += counter_get(&counters->timeouts[i]);
}

static void describe(FILE *out, const char *name, const char *type, const char *help)
{
    fprintf(out, "# HELP weir_server_%s %s\n# TYPE weir_server_%s %s\n", name, help, name, type);
}

static void write_one(FILE *out, const char *name, const char *type, uint64_t value,
                      const char *help)
{
    describe(out, name, type, help);
    fprintf(out, "weir_server_%s %" PRIu64 "\n", name, value);
}

static void write_labelled(FILE *out, const struct metrics *metrics, const struct totals *totals)
{
    static const char *const kinds[TIMEOUT_COUNT] = {
        [TIMEOUT_HEAD] = "head", [TIMEOUT_IDLE] = "idle", [TIMEOUT_WRITE] = "write"};

    describe(out, "thread_connections", "gauge", "Connections open on each I/O thread.");
    for (size_t i = 0; i < metrics->thread_count; i++)
        fprintf(out, "weir_server_thread_connections{thread=\"%zu\"} %" PRIu64 "\n", i,
                counters_connections(&metrics->threads[i]));

    describe(out, "replies_total", "counter", "HTTP replies begun, by status.");
    for (enum status status = 0; status < STATUS_COUNT; status++)
        fprintf(out, "weir_server_replies_total{code=\"%.3s\"} %" PRIu64 "\n", status_text(status),
                totals->replies[status]);

    describe(out, "timeouts_total", "counter", "Connections closed by a timeout.");
    for (size_t i = 0; i < TIMEOUT_COUNT; i++)
        fprintf(out, "weir_server_timeouts_total{kind=\"%s\"} %" PRIu64 "\n", kinds[i],
                totals->timeouts[i]);
}

void metrics_write(const struct metrics *metrics, FILE *out)
{
    struct totals totals = {0};

    for (size_t i = 0; i < metrics->thread_count; i++)
        add_thread(&totals, &metrics->threads[i]);

    write_one(out, "connections", "gauge", metrics_connections(metrics), "Connections open.");
    write_one(out, "max_connections", "gauge", metrics->max_connections,
              "The limit on open connections.");
    write_one(out, "waiting_connections", "gauge", totals.loops.waiting_streams,
              "Connections waiting for memory.");
    write_one(out, "accepted_connections_total", "counter", totals.accepted,
              "Connections accepted.");
    write_one(out, "shed_connections_total", "counter", totals.loops.shed_streams,
              "Connections closed as the last resort, to free memory.");
    write_one(out, "accept_failures_total", "counter", totals.loops.accept_failures,
              "Times that accepting lacked descriptors or memory.");
    write_one(out, "memory_waits_total", "counter", totals.loops.memory_waits,
              "Times that a connection began to wait for memory.");
    write_one(out, "read_bytes_total", "counter", totals.loops.read_bytes,
              "Bytes read, after decryption.");
    write_one(out, "written_bytes_total", "counter", totals.loops.written_bytes,
              "Bytes written, before encryption.");
    write_labelled(out, metrics, &totals);
}
