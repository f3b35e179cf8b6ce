/* The helpers of bench.h. None calls malloc, so none disturbs the allocator under test. */
#include "bench.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

void die(const char *format, ...)
{
    va_list arguments;

    fprintf(stderr, "%s: ", program_invocation_short_name);
    va_start(arguments, format);
    vdprintf(STDERR_FILENO, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    _exit(1);
}

size_t parse_count(const char *text)
{
    char *end;

    errno = 0;
    const unsigned long count = strtoul(text, &end, 10);
    if (errno || *end || *text < '0' || *text > '9')
        die("\"%s\" is not a count", text);
    return count;
}

void *map_scratch(size_t length)
{
    void *memory = mmap(NULL, length, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);

    if (memory == MAP_FAILED)
        die("mapping %zu bytes: %s", length, strerror(errno));
    return memory;
}

uint64_t clock_ns(clockid_t clock)
{
    struct timespec time;

    if (clock_gettime(clock, &time))
        die("reading a clock: %s", strerror(errno));
    return (uint64_t)time.tv_sec * 1000 * NS_PER_MS + (uint64_t)time.tv_nsec;
}

uint64_t now_ns(void)
{
    return clock_ns(CLOCK_MONOTONIC);
}

/* smaps_rollup walks the page tables; the counters behind statm lag. */
size_t resident_bytes(void)
{
    char text[2048] = "";
    const int fd = open("/proc/self/smaps_rollup", O_RDONLY | O_CLOEXEC);

    if (fd < 0 || read(fd, text, sizeof text - 1) < 0)
        die("reading /proc/self/smaps_rollup: %s", strerror(errno));
    close(fd);

    const char *field = strstr(text, "\nRss:");
    if (!field)
        die("/proc/self/smaps_rollup has no Rss");
    return strtoul(field + strlen("\nRss:"), NULL, 10) * KIB;
}

const char *malloc_origin(void)
{
    Dl_info info;

    if (!dladdr(dlsym(RTLD_DEFAULT, "malloc"), &info))
        die("can't tell where malloc comes from");
    return info.dli_fname;
}

static cpu_set_t first_cpus;

__attribute__((constructor)) static void remember_cpus(void)
{
    if (sched_getaffinity(0, sizeof first_cpus, &first_cpus))
        die("sched_getaffinity: %s", strerror(errno));
}

void pin_to_cpu(size_t index)
{
    size_t to_skip = index % (size_t)CPU_COUNT(&first_cpus);
    size_t cpu = 0;
    cpu_set_t one;

    while (!CPU_ISSET(cpu, &first_cpus) || to_skip-- > 0)
        cpu++;
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    if (sched_setaffinity(0, sizeof one, &one))
        die("pinning to CPU %zu: %s", cpu, strerror(errno));
}

pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    const int error = pthread_create(&thread, NULL, run, argument);

    if (error)
        die("starting a thread: %s", strerror(error));
    return thread;
}

size_t mixed_size(uint64_t *state)
{
    static const struct {
        size_t percentile, least, most;
    } bands[] = {{45, 32, 512},
                 {75, 513, 4 * KIB},
                 {95, 4 * KIB + 1, 17 * KIB},
                 {100, 17 * KIB + 1, 128 * KIB}};
    const size_t draw = random_below(next_random(state), 100);
    size_t band = 0;

    while (draw >= bands[band].percentile)
        band++;
    return bands[band].least +
           random_below(next_random(state), bands[band].most - bands[band].least + 1);
}
