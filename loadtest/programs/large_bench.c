/* Measures buffers of many mebibytes: large-weir and large-malloc grow|replace|zeroed COUNT.
 *
 * Their cost is nearly all page faults and copying. Each work is done COUNT times, and the figures
 * are the CPU time and the faults for one.
 */
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>

#include "allocator.h"

#define TOUCH_STEP (4 * KIB)
#define GROW_STEP (64 * KIB)
#define GROWN_SIZE (32 * MIB)
#define ZEROED_SIZE (64 * MIB)
#define LIVE_COUNT 8

static allocator *pool;
static buffer *live[LIVE_COUNT];
static uint64_t random_state;

static char *bytes_of(buffer *buf)
{
    if (!buf)
        die("out of memory");
    return buffer_data(buf);
}

/* Fills each step as it is added, as a program that collects a body of unknown length does. */
static void grow(void)
{
    buffer *buf = buffer_alloc(pool, GROW_STEP);

    for (size_t filled = 0; filled < GROWN_SIZE; filled += GROW_STEP) {
        if (filled)
            buf = buffer_grow(buf, filled + GROW_STEP);
        memset(bytes_of(buf) + filled, (int)(filled / GROW_STEP % 100), GROW_STEP);
    }
    for (size_t at = 0; at < GROWN_SIZE; at += GROW_STEP)
        if (bytes_of(buf)[at] != (char)(at / GROW_STEP % 100))
            die("growing changed byte %zu", at);
    buffer_release(buf);
}

/* Replaces one of the live buffers with one of 5 to 25 MiB, and writes to each of its pages. */
static void replace(void)
{
    buffer **slot = &live[random_below(next_random(&random_state), LIVE_COUNT)];
    const size_t size = 5 * MIB + random_below(next_random(&random_state), 20 * MIB);

    if (*slot)
        buffer_release(*slot);
    *slot = buffer_alloc(pool, size);
    char *bytes = bytes_of(*slot);

    for (size_t at = 0; at < size; at += TOUCH_STEP)
        bytes[at] = 1;
    escape(bytes);
}

/* Uses one byte of a zeroed buffer. */
static void zeroed(void)
{
    buffer *buf = buffer_alloc_zeroed(pool, ZEROED_SIZE);
    char *bytes = bytes_of(buf);

    escape(bytes);
    bytes[1] = 1;
    escape(bytes);
    if (bytes[0])
        die("a zeroed buffer isn't zero");
    bytes[0] = 1;
    escape(bytes);
    buffer_release(buf);
}

static long faults_so_far(void)
{
    struct rusage usage;

    if (getrusage(RUSAGE_SELF, &usage))
        die("can't count page faults");
    return usage.ru_minflt;
}

static void measure(void (*work)(void), size_t warm_up, size_t count)
{
    for (size_t i = 0; i < warm_up; i++)
        work();

    const uint64_t start = clock_ns(CLOCK_PROCESS_CPUTIME_ID);
    const long faults_before = faults_so_far();

    for (size_t i = 0; i < count; i++)
        work();

    const double faults = (double)(faults_so_far() - faults_before) / (double)count;
    const double ns = (double)(clock_ns(CLOCK_PROCESS_CPUTIME_ID) - start) / (double)count;

    printf("{\"us\": %.3f, \"faults\": %.2f, \"malloc\": \"%s\"}\n", ns / 1000, faults,
           malloc_origin());
}

int main(int argc, char **argv)
{
    if (argc != 3)
        die("usage: WORK COUNT");

    const size_t count = parse_count(argv[2]);

    pin_to_cpu(0);
    pool = allocator_create();
    if (strcmp(argv[1], "grow") == 0)
        measure(grow, 0, count);
    else if (strcmp(argv[1], "replace") == 0)
        measure(replace, count / 2, count);
    else if (strcmp(argv[1], "zeroed") == 0)
        measure(zeroed, 1, count);
    else
        die("no work is called \"%s\"", argv[1]);
    for (size_t i = 0; i < LIVE_COUNT; i++)
        if (live[i])
            buffer_release(live[i]);
    allocator_destroy(pool);
    return 0;
}
