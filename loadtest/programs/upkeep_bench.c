/* Times the calls that look at every thread's cache: upkeep-weir maintain|spike|headroom THREADS.
 *
 * The threads fill their caches with small buffers, and then sleep. malloc has no such calls. With
 * `spike`, the work is `maintain` after the main thread has used and released 1 GiB.
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "allocator.h"
#include "workers.h"

#define BUFFERS_A_THREAD 2000
#define SMALL_MAX 512
#define FILL_SIZE (16 * KIB)
#define SPIKE_BYTES (1024 * MIB)
#define HEADROOM_CALLS 20000

static weir_pool *pool;

static void *fill_cache_and_sleep(void *unused)
{
    weir_buf *bufs[BUFFERS_A_THREAD];
    uint64_t random = 0;

    for (size_t i = 0; i < BUFFERS_A_THREAD; i++)
        bufs[i] = alloc_and_touch(pool, 1 + random_below(next_random(&random), SMALL_MAX));
    weir_buf_release_many(bufs, BUFFERS_A_THREAD);
    next_phase(); /* Filled. */
    next_phase(); /* Measured. */
    return unused;
}

static void use_and_release_spike(void)
{
    weir_buf **bufs = map_scratch(SPIKE_BYTES / KIB * sizeof *bufs);
    uint64_t random = 0;
    size_t count = 0;

    for (size_t asked = 0, size; asked < SPIKE_BYTES; asked += size) {
        size = mixed_size(&random);
        bufs[count] = alloc_and_touch(pool, size);
        memset(weir_buf_data(bufs[count++]), 1, size);
    }
    weir_buf_release_many(bufs, count);
}

/* Serves the pool's timer until nothing is left to give back, and reports the longest call. */
static void time_maintain(clockid_t clock)
{
    uint64_t longest = 0;

    for (int due_ms = 0; due_ms != -EAGAIN;) {
        if (due_ms)
            usleep(1000 * (useconds_t)due_ms);
        const uint64_t start = clock_ns(clock);

        due_ms = weir_pool_maintain(pool);
        const uint64_t took = clock_ns(clock) - start;

        if (took > longest)
            longest = took;
    }
    printf("{\"ms\": %.3f}\n", (double)longest / NS_PER_MS);
}

/* Lowers the hard cap until this thread's live buffers are seven eighths of it. The room that
 * remains is enough for all that is cached, so nothing is reclaimed. */
static void time_headroom(void)
{
    weir_stats stats = WEIR_STATS_INIT;

    weir_pool_stats(pool, &stats);
    const size_t cap = 16 * stats.held_bytes, count = cap / 8 * 7 / FILL_SIZE;
    weir_buf **bufs = map_scratch(count * sizeof *bufs);

    if (weir_pool_set_caps(pool, cap, cap) || weir_buf_alloc_many(pool, FILL_SIZE, bufs, count))
        die("can't fill the pool");

    const uint64_t start = clock_ns(CLOCK_THREAD_CPUTIME_ID);

    for (size_t i = 0; i < HEADROOM_CALLS; i++)
        if (weir_pool_headroom(pool) > cap / 8)
            die("the headroom leaves out live buffers");
    printf("{\"ns\": %.3f}\n",
           (double)(clock_ns(CLOCK_THREAD_CPUTIME_ID) - start) / HEADROOM_CALLS);
    weir_buf_release_many(bufs, count);
}

int main(int argc, char **argv)
{
    if (argc != 3)
        die("usage: WORK THREADS");

    const size_t threads = parse_count(argv[2]);

    pool = allocator_create();
    start_workers(threads, fill_cache_and_sleep);
    next_phase();
    if (strcmp(argv[1], "maintain") == 0) {
        time_maintain(CLOCK_MONOTONIC);
    } else if (strcmp(argv[1], "spike") == 0) {
        use_and_release_spike();
        /* Of thousands of calls, the kernel's other work would interrupt some. */
        time_maintain(CLOCK_THREAD_CPUTIME_ID);
    } else if (strcmp(argv[1], "headroom") == 0) {
        time_headroom();
    } else {
        die("no work is called \"%s\"", argv[1]);
    }
    next_phase();
    join_workers(threads);
    weir_pool_destroy(pool);
    return 0;
}
