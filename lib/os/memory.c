#include "memory.h"

#include <unistd.h>

#include "cgroup.h"
#include "kernel_file.h"
#include "pages.h"

/* The share of time, in thousandths, that tasks must stall on memory to raise each level. */
enum {
    SOME_LOW = 50,
    SOME_MODERATE = 200,
    ALL_CRITICAL = 100
};

static void lower_to(uint64_t *lowest, const char *directory, const char *name, const char *label)
{
    uint64_t limit;

    if (weir__read_number(directory, name, label, &limit) && limit && limit < *lowest)
        *lowest = limit;
}

size_t weir__memory_limit(const char *root)
{
    uint64_t lowest = (uint64_t)sysconf(_SC_PHYS_PAGES) * weir__os_page_size();
    struct cgroup cgroup;

    weir__cgroup_find(root, "memory", &cgroup);
    if (cgroup.v1) /* This figure covers even the ancestors that aren't mounted. */
        lower_to(&lowest, cgroup.directory, "memory.stat", "hierarchical_memory_limit ");
    do {
        if (cgroup.v1) {
            lower_to(&lowest, cgroup.directory, "memory.limit_in_bytes", "");
        } else {
            lower_to(&lowest, cgroup.directory, "memory.max", "");
            lower_to(&lowest, cgroup.directory, "memory.high", "");
        }
    } while (weir__cgroup_go_up(&cgroup));
    return lowest;
}

static bool add_to(uint64_t *total, const char *directory, const char *name, const char *label)
{
    uint64_t count;
    const bool found = weir__read_number(directory, name, label, &count);

    *total += found ? count : 0;
    return found;
}

static bool read_stalls(const char *directory, const char *name, struct pressure_reading *reading)
{
    weir__read_number(directory, name, "full ", &reading->all_stalled_us);
    return weir__read_number(directory, name, "some ", &reading->some_stalled_us);
}

static bool add_v1_limit_hits(const char *directory, struct pressure_reading *reading)
{
    add_to(&reading->limit_hits, directory, "memory.memsw.failcnt", "");
    return add_to(&reading->limit_hits, directory, "memory.failcnt", "");
}

static bool add_v2_events(const char *directory, const char *name, struct pressure_reading *reading)
{
    add_to(&reading->kills, directory, name, "oom ");
    add_to(&reading->throttles, directory, name, "high ");
    return add_to(&reading->limit_hits, directory, name, "max ");
}

/* `oom_kill` counts the victims in this cgroup, whichever limit they died of. */
static bool add_own_events(const struct cgroup *cgroup, struct pressure_reading *reading)
{
    add_to(&reading->kills, cgroup->directory, cgroup->v1 ? "memory.oom_control" : "memory.events",
           "oom_kill ");
    return cgroup->v1 ? add_v1_limit_hits(cgroup->directory, reading)
                      : add_v2_events(cgroup->directory, "memory.events", reading);
}

/* Only an ancestor's own limit bears on this process. Its memory.events would also count what other
 * cgroups below it suffer at theirs, except before Linux 5.2, which has no local file. */
static void add_ancestor_events(const struct cgroup *cgroup, struct pressure_reading *reading)
{
    if (cgroup->v1)
        add_v1_limit_hits(cgroup->directory, reading);
    else if (!add_v2_events(cgroup->directory, "memory.events.local", reading))
        add_v2_events(cgroup->directory, "memory.events", reading);
}

bool weir__pressure_read(const char *root, struct pressure_reading *reading)
{
    struct cgroup cgroup;
    bool events;

    *reading = (struct pressure_reading){0};
    weir__cgroup_find(root, "memory", &cgroup);
    while (!(events = add_own_events(&cgroup, reading)) && weir__cgroup_go_up(&cgroup)) {
    }
    const bool stalls = read_stalls(cgroup.directory, "memory.pressure", reading) ||
                        read_stalls(root, "proc/pressure/memory", reading);

    while (weir__cgroup_go_up(&cgroup))
        add_ancestor_events(&cgroup, reading);
    if (events && cgroup.v1)
        add_to(&reading->kills_anywhere, root, "proc/vmstat", "oom_kill ");
    return stalls || events;
}

static uint64_t rise(uint64_t before, uint64_t after)
{
    return after > before ? after - before : 0;
}

weir_pressure weir__pressure_between(const struct pressure_reading *before,
                                     const struct pressure_reading *after)
{
    const uint64_t ms = after->time_ms - before->time_ms;
    const uint64_t some = rise(before->some_stalled_us, after->some_stalled_us) / ms;
    const uint64_t all = rise(before->all_stalled_us, after->all_stalled_us) / ms;
    const bool at_limit = after->limit_hits > before->limit_hits;

    if (all >= ALL_CRITICAL || after->kills > before->kills ||
        (at_limit && after->kills_anywhere > before->kills_anywhere))
        return WEIR_PRESSURE_CRITICAL;
    if (some >= SOME_MODERATE || after->throttles > before->throttles)
        return WEIR_PRESSURE_MODERATE;
    /* A cgroup full of page cache hits its limit all the time, so that alone says little. */
    if (some >= SOME_LOW || at_limit)
        return WEIR_PRESSURE_LOW;
    return WEIR_PRESSURE_NONE;
}
