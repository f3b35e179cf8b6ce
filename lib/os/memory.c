#include "memory.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "backing.h"
#include "kernel_file.h"

/* The share of time, in thousandths, that tasks must stall on memory to raise each level. */
enum {
    SOME_LOW = 50,
    SOME_MODERATE = 200,
    ALL_CRITICAL = 100
};

/* The process's memory cgroup. In a container only some directory above it may exist. */
struct cgroup {
    char directory[PATH_MAX];
    size_t mount_length;
    bool v1;
};

static bool names_memory(char *controllers)
{
    for (const char *name; (name = strsep(&controllers, ","));)
        if (strcmp(name, "memory") == 0)
            return true;
    return false;
}

/* Each line is "ID:CONTROLLERS:PATH". v2's has no controllers, and yields to a v1 memory line. */
static void find_cgroup(const char *root, struct cgroup *cgroup)
{
    char text[PATH_MAX], *rest = text;
    const char *path = "";

    cgroup->v1 = false;
    if (!weir__read_text(root, "proc/self/cgroup", text, sizeof text))
        rest = NULL;
    for (char *line; !cgroup->v1 && (line = strsep(&rest, "\n"));) {
        strsep(&line, ":");
        char *controllers = strsep(&line, ":");

        if (line && (!*controllers || (cgroup->v1 = names_memory(controllers))))
            path = line;
    }
    snprintf(cgroup->directory, PATH_MAX, "%s/sys/fs/cgroup%s", root, cgroup->v1 ? "/memory" : "");
    cgroup->mount_length = strlen(cgroup->directory);
    strncat(cgroup->directory, path, PATH_MAX - 1 - cgroup->mount_length);
}

static bool go_up(struct cgroup *cgroup)
{
    char *slash = strrchr(cgroup->directory + cgroup->mount_length, '/');

    if (slash)
        *slash = '\0';
    return slash;
}

size_t weir__memory_limit(const char *root)
{
    uint64_t lowest = (uint64_t)sysconf(_SC_PHYS_PAGES) * weir__os_page_size(), limit;
    struct cgroup cgroup;

    find_cgroup(root, &cgroup);
    const char *name = cgroup.v1 ? "memory.limit_in_bytes" : "memory.max";

    do {
        if (weir__read_number(cgroup.directory, name, "", &limit) && limit && limit < lowest)
            lowest = limit;
    } while (go_up(&cgroup));
    return lowest < SIZE_MAX ? (size_t)lowest : SIZE_MAX;
}

static bool read_stalls(const char *directory, const char *name, struct pressure_reading *reading)
{
    weir__read_number(directory, name, "full ", &reading->all_stalled_us);
    return weir__read_number(directory, name, "some ", &reading->some_stalled_us);
}

static bool read_events(const struct cgroup *cgroup, struct pressure_reading *reading)
{
    const char *directory = cgroup->directory;

    if (cgroup->v1) {
        weir__read_number(directory, "memory.oom_control", "oom_kill ", &reading->kills);
        return weir__read_number(directory, "memory.failcnt", "", &reading->limit_hits);
    }
    weir__read_number(directory, "memory.events", "oom ", &reading->kills);
    weir__read_number(directory, "memory.events", "high ", &reading->throttles);
    return weir__read_number(directory, "memory.events", "max ", &reading->limit_hits);
}

bool weir__pressure_read(const char *root, struct pressure_reading *reading)
{
    struct cgroup cgroup;
    bool events;

    *reading = (struct pressure_reading){0};
    find_cgroup(root, &cgroup);
    while (!(events = read_events(&cgroup, reading)) && go_up(&cgroup)) {
    }
    return read_stalls(cgroup.directory, "memory.pressure", reading) ||
           read_stalls(root, "proc/pressure/memory", reading) || events;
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

    if (all >= ALL_CRITICAL || after->kills > before->kills)
        return WEIR_PRESSURE_CRITICAL;
    if (some >= SOME_MODERATE || after->throttles > before->throttles)
        return WEIR_PRESSURE_MODERATE;
    /* A cgroup full of page cache hits its limit all the time, so that alone says little. */
    if (some >= SOME_LOW || after->limit_hits > before->limit_hits)
        return WEIR_PRESSURE_LOW;
    return WEIR_PRESSURE_NONE;
}
