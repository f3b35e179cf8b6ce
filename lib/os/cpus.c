#include "cpus.h"

#include <sched.h>
#include <stdlib.h>
#include <unistd.h>
#include <weir/config.h>

#include "cgroup.h"
#include "kernel_file.h"
#include "numbers.h"

/* Stores the number that starts the line, which is 0 for v2's "max" and negative for v1's none. */
static bool take_quota(char *line, void *quota)
{
    *(long long *)quota = strtoll(line, NULL, 10);
    return true;
}

/* v2 has "QUOTA PERIOD" in one file, and v1 a file for each. */
static uint64_t quota_of(const struct cgroup *cgroup)
{
    long long quota = 0;
    uint64_t period = 0;

    weir__read_lines(cgroup->directory, cgroup->v1 ? "cpu.cfs_quota_us" : "cpu.max", take_quota,
                     &quota);
    weir__read_number(cgroup->directory, cgroup->v1 ? "cpu.cfs_period_us" : "cpu.max", "", &period);
    return quota > 0 && period ? ((uint64_t)quota - 1) / period + 1 : UINT32_MAX;
}

uint32_t weir__cpu_quota(const char *root)
{
    uint64_t lowest = UINT32_MAX;
    struct cgroup cgroup;

    weir__cgroup_find(root, "cpu", &cgroup);
    do
        lowest = smaller(lowest, quota_of(&cgroup));
    while (weir__cgroup_go_up(&cgroup));
    return (uint32_t)lowest;
}

uint32_t weir_usable_cpus(void)
{
    cpu_set_t allowed;
    /* The first fails with more CPUs than a cpu_set_t holds. */
    const long count = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                           ? CPU_COUNT(&allowed)
                           : sysconf(_SC_NPROCESSORS_ONLN);

    return count > 1 ? (uint32_t)smaller((size_t)count, weir__cpu_quota("")) : 1;
}
