/* Adds up the threads' figures and writes them, as Prometheus text or as JSON. */
#include "metrics.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

struct totals {
    weir_io_stats loops;
    uint64_t accepted;
    uint64_t failed_handshakes;
    uint64_t replies[STATUS_COUNT];
    uint64_t timeouts[TIMEOUT_COUNT];
};

uint64_t counters_connections(const struct counters *counters)
{
    uint64_t closed = counter_get(&counters->closed) + counter_get(&counters->lost);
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
    totals->loops.kernel_bytes += loop.kernel_bytes;

    totals->accepted += counter_get(&counters->accepted);
    totals->failed_handshakes += counter_get(&counters->failed_handshakes);
    for (size_t i = 0; i < STATUS_COUNT; i++)
        totals->replies[i] += counter_get(&counters->replies[i]);
    for (size_t i = 0; i < TIMEOUT_COUNT; i++)
        totals->timeouts[i] += counter_get(&counters->timeouts[i]);
}

static struct totals add_threads(const struct metrics *metrics)
{
    struct totals totals = {0};

    for (size_t i = 0; i < metrics->thread_count; i++)
        add_thread(&totals, &metrics->threads[i]);
    return totals;
}

/* Returns 0 if the kernel can't be asked, as when descriptors have run out. */
static uint64_t resident_bytes(void)
{
    FILE *in = fopen("/proc/self/statm", "re");
    char line[128] = "";
    char *second;

    if (!in)
        return 0;
    bool was_read = fgets(line, sizeof(line), in) != NULL;
    fclose(in);
    (void)strtoull(line, &second, 10);
    return was_read ? strtoull(second, NULL, 10) * (uint64_t)sysconf(_SC_PAGESIZE) : 0;
}

static uint64_t tls_held_bytes(const struct metrics *metrics)
{
    weir_stats stats = WEIR_STATS_INIT;

    if (metrics->tls_pool)
        weir_pool_stats(metrics->tls_pool, &stats);
    return stats.held_bytes;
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
    const struct totals totals = add_threads(metrics);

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
    write_one(out, "failed_handshakes_total", "counter", totals.failed_handshakes,
              "TLS connections that ended before their handshake did.");
    write_one(out, "tls_held_bytes", "gauge", tls_held_bytes(metrics),
              "Memory held for TLS connections' state, outside the caps.");
    write_one(out, "kernel_bytes", "gauge", totals.loops.kernel_bytes,
              "Memory in the kernel's queues, for connections that are held up.");
    write_one(out, "resident_bytes", "gauge", resident_bytes(),
              "Resident memory of the whole process.");
    write_labelled(out, metrics, &totals);
}

void metrics_write_json(const struct metrics *metrics, FILE *out)
{
    const struct totals totals = add_threads(metrics);
    uint64_t replies = 0;

    for (size_t i = 0; i < STATUS_COUNT; i++)
        replies += totals.replies[i];
    fprintf(out,
            "{\"connections\":%" PRIu64 ",\"waiting_connections\":%zu,\"replies\":%" PRIu64
            ",\"read_bytes\":%" PRIu64 ",\"written_bytes\":%" PRIu64 ",\"tls_held_bytes\":%" PRIu64
            ",\"resident_bytes\":%" PRIu64 ",\"kernel_bytes\":%zu}",
            metrics_connections(metrics), totals.loops.waiting_streams, replies,
            totals.loops.read_bytes, totals.loops.written_bytes, tls_held_bytes(metrics),
            resident_bytes(), totals.loops.kernel_bytes);
}
