/* Times an allocator: alloc-weir and alloc-malloc WORK AMOUNT MILLISECONDS.
 *
 * Every figure is for one buffer, taken and released. It is the mean of the whole timed span, so
 * that slow paths count, and comes after a warm-up of half as long. One thread's work is timed by
 * the process's CPU clock, which leaves out other programs' turns; two threads' by the wall clock,
 * which counts their waiting for each other.
 */
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "allocator.h"

enum {
    BLOCK = 8192, /* Buffers between two looks at the clock. */
    BATCH = 64,
    SIZE_COUNT = 4096,
    RING = 1024,
    RING_STEP = 32, /* Buffers passed at a time, so that the ring itself costs little. */
    TIMED_CALLS = 500000,
    USED_BYTES = 256
};

struct job {
    allocator *pool, *second_pool;
    size_t amount; /* A size, or a number of live buffers. */
    uint64_t span_ns;
    clockid_t clock;
    uint64_t random;
    buffer **live;
    size_t resident; /* While the work's buffers are out. */
    double ns;
};

typedef void block_fn(struct job *job);

static uint32_t sizes[SIZE_COUNT];

static inline size_t size_for(uint64_t random)
{
    return sizes[(random >> 20) % SIZE_COUNT];
}

static double repeat(block_fn *block, struct job *job, uint64_t span_ns)
{
    const uint64_t end = now_ns() + span_ns, start = clock_ns(job->clock);
    uint64_t buffers = 0;

    do {
        block(job);
        buffers += BLOCK;
    } while (now_ns() < end);
    return (double)(clock_ns(job->clock) - start) / (double)buffers;
}

static void measure(block_fn *block, struct job *job)
{
    repeat(block, job, job->span_ns / 2);
    job->ns = repeat(block, job, job->span_ns);
    job->resident = resident_bytes();
}

static void pair_block(struct job *job)
{
    allocator *pool = job->pool;
    const size_t size = job->amount;

    for (size_t i = 0; i < BLOCK; i++)
        buffer_release(alloc_and_touch(pool, size));
}

static void two_pools_block(struct job *job)
{
    allocator *first = job->pool, *second = job->second_pool;
    const size_t size = job->amount;

    for (size_t i = 0; i < BLOCK; i += 2) {
        buffer_release(alloc_and_touch(first, size));
        buffer_release(alloc_and_touch(second, size));
    }
}

static void retain_block(struct job *job)
{
    allocator *pool = job->pool;
    const size_t size = job->amount;

    for (size_t i = 0; i < BLOCK; i++) {
        buffer *buf = buffer_retain(alloc_and_touch(pool, size));

        buffer_release(buf);
        buffer_release(buf); /* NOLINT(clang-analyzer-unix.Malloc): it has two references. */
    }
}

static void batch_block(struct job *job)
{
    allocator *pool = job->pool;
    const size_t size = job->amount;
    buffer *bufs[BATCH];

    for (size_t done = 0; done < BLOCK; done += BATCH) {
        for (size_t i = 0; i < BATCH; i++)
            bufs[i] = alloc_and_touch(pool, size);
        for (size_t i = 0; i < BATCH; i++)
            buffer_release(bufs[i]);
    }
}

static void replace_block(struct job *job)
{
    allocator *pool = job->pool;
    buffer **live = job->live;
    const size_t count = job->amount;
    uint64_t state = job->random;

    for (size_t i = 0; i < BLOCK; i++) {
        const uint64_t random = next_random(&state);
        buffer **slot = &live[random_below(random, count)];

        buffer_release(*slot);
        *slot = alloc_and_touch(pool, size_for(random));
    }
    job->random = state;
}

/* As replace_block, but each buffer is used as a short message would be: its start is written, and
 * a byte of that is read before the release. */
static void use_block(struct job *job)
{
    allocator *pool = job->pool;
    buffer **live = job->live;
    const size_t count = job->amount;
    uint64_t state = job->random;

    for (size_t i = 0; i < BLOCK; i++) {
        const uint64_t random = next_random(&state);
        const size_t size = size_for(random) < USED_BYTES ? USED_BYTES : size_for(random);
        buffer **slot = &live[random_below(random, count)];

        if (*(const char *)buffer_data(*slot) != 1)
            die("a buffer changed while it was live");
        buffer_release(*slot);
        *slot = alloc_and_touch(pool, size);
        memset(buffer_data(*slot), 1, USED_BYTES);
    }
    job->random = state;
}

/* Takes the live buffers, and turns them over a few times to reach a steady state. */
static void populate(struct job *job)
{
    job->live = map_scratch(job->amount * sizeof *job->live);
    for (size_t i = 0; i < job->amount; i++)
        job->live[i] = alloc_and_touch(job->pool, size_for(next_random(&job->random)));
    for (size_t done = 0; done < 5 * job->amount; done += BLOCK)
        replace_block(job);
}

static void release_live(struct job *job)
{
    for (size_t i = 0; i < job->amount; i++)
        buffer_release(job->live[i]);
}

static void run_pair(struct job *job)
{
    measure(pair_block, job);
}

static void run_retain(struct job *job)
{
    measure(retain_block, job);
}

static void run_batch(struct job *job)
{
    measure(batch_block, job);
}

static void run_two_pools(struct job *job)
{
    job->second_pool = allocator_create();
    measure(two_pools_block, job);
    allocator_destroy(job->second_pool);
}

static void run_replace(struct job *job)
{
    populate(job);
    measure(replace_block, job);
    release_live(job);
}

static void run_use(struct job *job)
{
    populate(job);
    measure(use_block, job);
    release_live(job);
}

static int compare_times(const void *left, const void *right)
{
    const uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

    return (a > b) - (a < b);
}

/* The 99.99th percentile of one replacement, with one reading of the clock in it. */
static void run_slowest(struct job *job)
{
    uint32_t *times = map_scratch(TIMED_CALLS * sizeof *times);

    populate(job);
    uint64_t before = now_ns();
    for (size_t i = 0; i < TIMED_CALLS; i++) {
        const uint64_t random = next_random(&job->random);
        buffer **slot = &job->live[random_below(random, job->amount)];

        buffer_release(*slot);
        *slot = alloc_and_touch(job->pool, size_for(random));
        const uint64_t after = now_ns();
        times[i] = (uint32_t)(after - before);
        before = after;
    }
    job->resident = resident_bytes() - TIMED_CALLS * sizeof *times;
    qsort(times, TIMED_CALLS, sizeof *times, compare_times);
    const size_t rank = TIMED_CALLS - TIMED_CALLS / 10000;
    job->ns = times[rank];
    release_live(job);
}

static void *run_pair_on_thread(void *job)
{
    run_pair(job);
    return NULL;
}

/* Holds `amount` bytes on this thread while another, which holds nothing, does run_pair's work. */
static void run_beside_live(struct job *job)
{
    const size_t size = 16 * KIB, count = job->amount / size;

    job->live = map_scratch(count * sizeof *job->live);
    for (size_t i = 0; i < count; i++)
        job->live[i] = alloc_and_touch(job->pool, size);
    job->amount = size;
    pthread_join(start_thread(run_pair_on_thread, job), NULL);
    job->amount = count;
    release_live(job);
}

static pthread_barrier_t both_ready;

static void *run_beside(void *job)
{
    pin_to_cpu(1);
    pthread_barrier_wait(&both_ready);
    run_pair(job);
    return NULL;
}

/* The slower of two threads that each do run_pair's work, on one pool. */
static void run_two_threads(struct job *job)
{
    static struct job other;

    job->clock = CLOCK_MONOTONIC;
    other = *job;
    pthread_barrier_init(&both_ready, NULL, 2);
    const pthread_t thread = start_thread(run_beside, &other);
    pthread_barrier_wait(&both_ready);
    run_pair(job);
    pthread_join(thread, NULL);
    if (other.ns > job->ns)
        job->ns = other.ns;
}

/* The control for run_two_threads: the two share nothing but the hardware. */
static void run_two_processes(struct job *job)
{
    int ends[2];
    double other_ns = 0;

    job->clock = CLOCK_MONOTONIC;
    if (pipe(ends))
        die("can't make a pipe");
    const pid_t child = fork();
    if (child == 0) {
        pin_to_cpu(1);
        run_pair(job);
        _exit(write(ends[1], &job->ns, sizeof job->ns) < 0);
    }
    close(ends[1]);
    run_pair(job);
    if (read(ends[0], &other_ns, sizeof other_ns) != sizeof other_ns)
        die("the second process gave no figure");
    waitpid(child, NULL, 0);
    if (other_ns > job->ns)
        job->ns = other_ns;
}

/* Carries buffers from the producer to the consumer. Each thread advances its own index with a
 * releasing store, which pairs with the other thread's acquiring load. */
static struct {
    _Alignas(128) atomic_size_t written;
    _Alignas(128) atomic_size_t read;
    _Alignas(128) atomic_bool closed;
    _Alignas(128) buffer *slots[RING];
} ring;

static void spin(unsigned *spins)
{
    if (++*spins % 65536 == 0)
        sched_yield();
}

static void produce_block(struct job *job)
{
    size_t at = atomic_load_explicit(&ring.written, memory_order_relaxed);

    for (size_t done = 0; done < BLOCK; done += RING_STEP) {
        unsigned spins = 0;

        while (at - atomic_load_explicit(&ring.read, memory_order_acquire) == RING)
            spin(&spins);
        for (size_t i = 0; i < RING_STEP; i++)
            ring.slots[at++ % RING] =
                alloc_and_touch(job->pool, size_for(next_random(&job->random)));
        atomic_store_explicit(&ring.written, at, memory_order_release);
    }
}

static void *consume(void *unused)
{
    size_t at = 0;
    unsigned spins = 0;

    pin_to_cpu(1);
    for (;;) {
        const bool closed = atomic_load(&ring.closed);

        if (at == atomic_load_explicit(&ring.written, memory_order_acquire)) {
            if (closed)
                return unused;
            spin(&spins);
            continue;
        }
        for (size_t i = 0; i < RING_STEP; i++) {
            buffer *buf = ring.slots[at++ % RING];

            if (*(const char *)buffer_data(buf) != 1)
                die("a buffer changed on its way between threads");
            buffer_release(buf);
        }
        atomic_store_explicit(&ring.read, at, memory_order_release);
    }
}

static void run_handoff(struct job *job)
{
    const pthread_t thread = start_thread(consume, NULL);

    job->clock = CLOCK_MONOTONIC;
    measure(produce_block, job);
    atomic_store(&ring.closed, true);
    pthread_join(thread, NULL);
}

static block_fn *find_work(const char *name)
{
    static const struct {
        const char *name;
        block_fn *run;
    } works[] = {{"pair", run_pair},
                 {"retain", run_retain},
                 {"batch", run_batch},
                 {"replace", run_replace},
                 {"use", run_use},
                 {"handoff", run_handoff},
                 {"two-threads", run_two_threads},
                 {"two-pools", run_two_pools},
                 {"slowest", run_slowest},
                 {"beside-live", run_beside_live},
                 {"two-processes", run_two_processes}};

    for (size_t i = 0; i < sizeof works / sizeof *works; i++)
        if (strcmp(name, works[i].name) == 0)
            return works[i].run;
    die("no work is called \"%s\"", name);
}

int main(int argc, char **argv)
{
    if (argc != 4)
        die("usage: WORK AMOUNT MILLISECONDS");

    block_fn *run = find_work(argv[1]);
    struct job job = {.amount = parse_count(argv[2]),
                      .span_ns = parse_count(argv[3]) * NS_PER_MS,
                      .clock = CLOCK_PROCESS_CPUTIME_ID};

    pin_to_cpu(0);
    for (size_t i = 0; i < SIZE_COUNT; i++)
        sizes[i] = (uint32_t)mixed_size(&job.random);
    job.pool = allocator_create();
    run(&job);
    allocator_destroy(job.pool);
    printf("{\"ns\": %.3f, \"resident_mib\": %.2f, \"malloc\": \"%s\"}\n", job.ns,
           (double)job.resident / MIB, malloc_origin());
    return 0;
}
