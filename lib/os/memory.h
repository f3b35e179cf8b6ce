/* What the kernel says of this process's memory: its limit, and the pressure on it.
 *
 * `root` is put before every path: "" for the running system.
 */
#ifndef WEIR_OS_MEMORY_H
#define WEIR_OS_MEMORY_H

#include <weir/pressure.h>

/* The lowest limit of the process's cgroup (v1 or v2) and those above it, or else RAM.
 * v2's memory.high counts as a limit. */
size_t weir__memory_limit(const char *root);

/* Counters that only rise. */
struct pressure_reading {
    uint64_t time_ms;
    uint64_t some_stalled_us, all_stalled_us;
    uint64_t limit_hits, throttles, kills;
    /* On the whole machine. cgroup v1 counts a kill only in the victim's own cgroup, so this is the
     * one sign that a shared ancestor ran out of memory. 0 under v2. */
    uint64_t kills_anywhere;
};

/* Fills in all but the time. Returns false if the kernel offers none of them. */
bool weir__pressure_read(const char *root, struct pressure_reading *reading);

/* `after` must be later than `before`. */
weir_pressure weir__pressure_between(const struct pressure_reading *before,
                                     const struct pressure_reading *after);

#endif
