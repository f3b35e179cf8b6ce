/* Looks for an address at which the thread cache is slow: placement-weir and placement-malloc.
 *
 * The work is to replace one among 1,000 mixed buffers. A new process does it for each cache line
 * of a page, with malloc steered so that its next block, the thread cache, would begin there. The
 * machine's speed may change by more than what is looked for. So each process alternates with a
 * control, a pool whose cache is in the same place every time, and reports the ratio of the two.
 */
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "allocator.h"

enum {
    LINE_SIZE = 64,
    LINES = 64, /* Addresses this many lines apart compete for a place in the CPU's cache. */
    RETRIES = 16,
    LIVE = 1000,
    SIZE_COUNT = 4096,
    BLOCK = 16384, /* Replacements between two looks at the clock. */
    BLOCKS = 15
};

struct side {
    allocator *pool;
    uint64_t random;
    buffer *live[LIVE];
};

struct timing {
    double ratio, control_ns;
};

static uint32_t sizes[SIZE_COUNT];
static struct side control, steered;
static void *volatile padding;

/* Makes the next large block that glibc's malloc hands out begin at this line of a page. */
static void steer_malloc(size_t line)
{
    const size_t large = 16 * KIB;
    char *next = malloc(large);
    const size_t gap = (line * LINE_SIZE - (uintptr_t)next) % (LINES * LINE_SIZE);

    free(next);
    /* The padding is never freed. The next block's own header is two words. */
    padding = malloc(large + gap - 2 * sizeof(size_t));
}

static void populate(struct side *side)
{
    for (size_t i = 0; i < LIVE; i++)
        side->live[i] = alloc_and_touch(side->pool, sizes[i]);
}

static __attribute__((noinline)) double time_block(struct side *side)
{
    allocator *pool = side->pool;
    uint64_t state = side->random;
    const uint64_t start = now_ns();

    for (size_t i = 0; i < BLOCK; i++) {
        const uint64_t random = next_random(&state);
        buffer **slot = &side->live[random_below(random, LIVE)];

        buffer_release(*slot);
        *slot = alloc_and_touch(pool, sizes[(random >> 20) % SIZE_COUNT]);
    }
    side->random = state;
    return (double)(now_ns() - start) / BLOCK;
}

static int by_value(const void *left, const void *right)
{
    const double a = *(const double *)left, b = *(const double *)right;

    return (a > b) - (a < b);
}

static double median(double *values, size_t count)
{
    qsort(values, count, sizeof *values, by_value);
    return values[count / 2];
}

static struct timing time_line(size_t line)
{
    double ratios[BLOCKS], control_ns[BLOCKS];

    steer_malloc(LINES / 2 + 1);
    populate(&control);
    steer_malloc(line);
    populate(&steered);
    for (size_t i = 0; i < BLOCKS; i++) {
        control_ns[i] = time_block(&control);
        ratios[i] = time_block(&steered) / control_ns[i];
    }
    return (struct timing){median(ratios, BLOCKS), median(control_ns, BLOCKS)};
}

static struct timing time_line_in_child(size_t line)
{
    struct timing timing;
    int ends[2], status;

    if (pipe(ends))
        die("can't make a pipe");
    const pid_t child = fork();

    if (child == 0) {
        timing = time_line(line);
        _exit(write(ends[1], &timing, sizeof timing) < 0);
    }
    if (child < 0 || waitpid(child, &status, 0) < 0 || status ||
        read(ends[0], &timing, sizeof timing) != sizeof timing)
        die("line %zu gave no figure", line);
    close(ends[0]);
    close(ends[1]);
    return timing;
}

static size_t slowest_line(const double *ratios)
{
    size_t slowest = 0;

    for (size_t line = 1; line < LINES; line++)
        if (ratios[line] > ratios[slowest])
            slowest = line;
    return slowest;
}

int main(void)
{
    double ratios[LINES], control_ns[LINES];
    uint64_t random = 0;

    pin_to_cpu(0);
    for (size_t i = 0; i < SIZE_COUNT; i++)
        sizes[i] = (uint32_t)mixed_size(&random);
    control.pool = allocator_create();
    steered.pool = allocator_create();
    for (size_t line = 0; line < LINES; line++) {
        const struct timing timing = time_line_in_child(line);

        ratios[line] = timing.ratio;
        control_ns[line] = timing.control_ns;
    }
    /* The slowest so far is tried again: noise passes, and a slow place stays slow. */
    for (size_t i = 0; i < RETRIES; i++) {
        const size_t line = slowest_line(ratios);
        const double ratio = time_line_in_child(line).ratio;

        if (ratio < ratios[line])
            ratios[line] = ratio;
    }

    const double slowest = ratios[slowest_line(ratios)];

    printf("{\"ns\": %.3f, \"over_median\": %.3f, \"malloc\": \"%s\"}\n",
           slowest * median(control_ns, LINES), slowest / median(ratios, LINES), malloc_origin());
    return 0;
}
