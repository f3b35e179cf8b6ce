/* Measures resident memory: memory-weir and memory-malloc WORK AMOUNT.
 *
 * Every byte of every buffer is written. Buffers are queued through their own first bytes, so the
 * program has no table of its own to count.
 */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "allocator.h"
#include "workers.h"

#define SPIKE_BYTES (1024 * MIB)
#define IDLE_MS 5000
#define TICK_MS 100

struct queue {
    buffer *first, *last;
};

static allocator *pool;

static void enqueue(struct queue *queue, buffer *buf, size_t size)
{
    memset(buffer_data(buf), 0xa5, size);
    *(buffer **)buffer_data(buf) = NULL;
    *(queue->last ? (buffer **)buffer_data(queue->last) : &queue->first) = buf;
    queue->last = buf;
}

static void release_all(struct queue *queue)
{
    while (queue->first) {
        buffer *buf = queue->first;

        queue->first = *(buffer **)buffer_data(buf);
        buffer_release(buf);
    }
    queue->last = NULL;
}

static double growth_since(size_t start)
{
    return (double)resident_bytes() - (double)start;
}

/* One small buffer a tick, and the pool's timer served as an event loop would serve it. */
static void stay_nearly_idle(void)
{
    const uint64_t end = now_ns() + IDLE_MS * NS_PER_MS;

    while (now_ns() < end) {
        buffer_release(alloc_and_touch(pool, 256));
        const int due_ms = allocator_maintain(pool);
        usleep(1000 * (useconds_t)(due_ms >= 0 && due_ms < TICK_MS ? due_ms : TICK_MS));
    }
}

/* Fills, releases all but one buffer in `one_in` (0: all), and waits. */
static void run_spike(size_t one_in)
{
    const size_t start = resident_bytes();
    struct queue released = {0}, survivors = {0};
    uint64_t random = 0;
    size_t asked = 0;

    for (size_t count = 1; asked < SPIKE_BYTES; count++) {
        const size_t size = mixed_size(&random);

        enqueue(one_in && count % one_in == 0 ? &survivors : &released, alloc_and_touch(pool, size),
                size);
        asked += size;
    }
    const double peak = growth_since(start);
    release_all(&released);
    stay_nearly_idle();
    printf("\"growth_mib\": %.2f, \"peak_ratio\": %.4f", growth_since(start) / MIB,
           peak / (double)asked);
    release_all(&survivors);
}

static void *hold_one_buffer(void *unused)
{
    next_phase(); /* Started. */
    next_phase(); /* Measured. */
    buffer *buf = alloc_and_touch(pool, 64);
    next_phase(); /* Taken. */
    next_phase(); /* Measured. */
    buffer_release(buf);
    return unused;
}

/* What one small buffer adds to a thread that is already running. */
static void run_threads(size_t threads)
{
    buffer_release(alloc_and_touch(pool, 64));
    start_workers(threads, hold_one_buffer);
    next_phase();
    const size_t start = resident_bytes();
    next_phase();
    next_phase();
    printf("\"growth_kib\": %.2f", growth_since(start) / KIB / (double)threads);
    next_phase();
    join_workers(threads);
}

#ifdef USE_WEIR
static size_t fill_size; /* Changes only between phases; 0 sends the workers home. */
static _Atomic size_t filled_bytes, filled_capacity;

static void *fill_to_cap(void *unused)
{
    for (next_phase(); fill_size; next_phase()) {
        struct queue queue = {0};

        for (buffer *buf; (buf = weir_buf_alloc(pool, fill_size));) {
            enqueue(&queue, buf, weir_buf_capacity(buf));
            filled_bytes += weir_buf_capacity(buf);
            filled_capacity = weir_buf_capacity(buf);
        }
        next_phase(); /* Full. */
        next_phase(); /* Measured. */
        release_all(&queue);
        next_phase(); /* Empty. */
    }
    return unused;
}

/* Fills one pool to its hard cap with each size class in turn, and reports the worst of them. */
static void run_cap(size_t threads)
{
    const size_t start = resident_bytes();
    size_t least_bytes = SIZE_MAX, worst_size = 0;
    double most_growth = 0;

    if (weir_pool_hard_cap(pool) > SPIKE_BYTES)
        die("set a hard cap of at most 1G in WEIR_OPTIONS");
    start_workers(threads, fill_to_cap);
    for (fill_size = KIB; fill_size <= MIB; fill_size = filled_capacity + 1) {
        filled_bytes = 0;
        next_phase();
        next_phase();
        if (filled_bytes == 0)
            die("no buffer of %zu bytes", fill_size);

        const double growth = growth_since(start);
        if (growth > most_growth)
            most_growth = growth;
        if (filled_bytes < least_bytes) {
            least_bytes = filled_bytes;
            worst_size = filled_capacity;
        }
        next_phase();
        next_phase();
    }
    fill_size = 0;
    next_phase();
    join_workers(threads);
    printf("\"growth_mib\": %.2f, \"usable_percent\": %.2f, \"worst_size\": %zu", most_growth / MIB,
           100 * (double)least_bytes / (double)weir_pool_hard_cap(pool), worst_size);
}
#endif

int main(int argc, char **argv)
{
    if (argc != 3)
        die("usage: WORK AMOUNT");

    const size_t amount = parse_count(argv[2]);

    pool = allocator_create();
    printf("{\"malloc\": \"%s\", ", malloc_origin());
    if (strcmp(argv[1], "spike") == 0)
        run_spike(amount);
    else if (strcmp(argv[1], "threads") == 0)
        run_threads(amount);
#ifdef USE_WEIR
    else if (strcmp(argv[1], "cap") == 0)
        run_cap(amount);
#endif
    else
        die("no work is called \"%s\"", argv[1]);
    puts("}");
    allocator_destroy(pool);
    return 0;
}
