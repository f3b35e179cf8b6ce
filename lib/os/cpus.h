/* How many CPUs the process can keep busy. weir_usable_cpus is the public face of this. */
#ifndef WEIR_OS_CPUS_H
#define WEIR_OS_CPUS_H

#include <stdint.h>

/* Returns the lowest CPU quota of the process's cgroup and its ancestors, rounded up to whole CPUs,
 * or UINT32_MAX. `root` is put before every path. */
uint32_t weir__cpu_quota(const char *root);

#endif
