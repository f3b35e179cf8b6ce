/* Finds the directory of the process's cgroup for a controller, v1 or v2, wherever that is mounted.
 */
#ifndef WEIR_OS_CGROUP_H
#define WEIR_OS_CGROUP_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>

struct cgroup {
    char directory[PATH_MAX];
    size_t mount_length; /* The part of `directory` that is the mount point. */
    bool v1;
};

/* `root` is put before every path. If no mount shows the cgroup, the result is where it would
 * usually be: a directory above that may exist. */
void weir__cgroup_find(const char *root, const char *controller, struct cgroup *cgroup);

/* Moves to the parent. Returns false at the top of what is mounted. */
bool weir__cgroup_go_up(struct cgroup *cgroup);

#endif
