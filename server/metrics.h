/* The server's own figures. Each thread counts for itself, and any thread may read them all. */
#ifndef SERVER_METRICS_H
#define SERVER_METRICS_H

#include <stdalign.h>
#include <stdatomic.h>
#include <weir/event.h>

#include "http/status.h"

enum timeout {
    TIMEOUT_HEAD,
    TIMEOUT_IDLE,
    TIMEOUT_WRITE,
    TIMEOUT_COUNT
};

/* One thread's, on cache lines of their own. They order nothing, so every access is relaxed. */
struct counters {
    alignas(64) const weir_loop *loop;
    /* The accepting thread writes these two, and the loop's own thread the rest. */
    _Atomic uint64_t accepted;
    _Atomic uint64_t lost; /* Closed on the way to the thread, for lack of memory. */
    _Atomic uint64_t closed;
    _Atomic uint64_t cut; /* In mid-transfer, by the end of the drain. */
    _Atomic uint64_t failed_handshakes;
    _Atomic uint64_t replies[STATUS_COUNT];
    _Atomic uint64_t timeouts[TIMEOUT_COUNT];
};

struct metrics {
    struct counters *threads;
    size_t thread_count;
    uint32_t max_connections;
    weir_pool *tls_pool; /* Of OpenSSL's small blocks, or NULL. */
};

static inline uint64_t counter_get(const _Atomic uint64_t *counter)
{
    return atomic_load_explicit(counter, memory_order_relaxed);
}

/* A counter has one writer, so this needs no atomic addition. */
static inline void counter_add(_Atomic uint64_t *counter)
{
    atomic_store_explicit(counter, counter_get(counter) + 1, memory_order_relaxed);
}

/* These count the connections that are open or on their way to a thread. */
uint64_t counters_connections(const struct counters *counters);
uint64_t metrics_connections(const struct metrics *metrics);

/* Writes Prometheus text. */
void metrics_write(const struct metrics *metrics, FILE *out);

/* Writes the few figures that /pool shows, as a JSON object. */
void metrics_write_json(const struct metrics *metrics, FILE *out);

#endif
