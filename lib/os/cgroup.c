#include "cgroup.h"

#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "kernel_file.h"

struct search {
    const char *root;
    const char *controller;
    struct cgroup *cgroup;
    char path[PATH_MAX];  /* Within the hierarchy; "" for its top. */
    size_t hidden_length; /* The part of `path` that lies above the best mount so far. */
};

static bool names(char *list, const char *controller)
{
    for (const char *name; (name = strsep(&list, ","));)
        if (strcmp(name, controller) == 0)
            return true;
    return false;
}

/* The top of a hierarchy is written "/", but no other path ends in a slash. */
static const char *without_lone_slash(const char *path)
{
    return strcmp(path, "/") == 0 ? "" : path;
}

/* The line is "ID:CONTROLLERS:PATH". v2's has no controllers, and yields to a v1 line. */
static bool note_membership(char *line, void *context)
{
    struct search *search = context;

    strsep(&line, ":");
    char *controllers = strsep(&line, ":");

    if (line && (!*controllers || (search->cgroup->v1 = names(controllers, search->controller))))
        snprintf(search->path, sizeof search->path, "%s", without_lone_slash(line));
    return search->cgroup->v1;
}

/* Returns true if the directory exists. */
static bool place(struct cgroup *cgroup, const char *root, const char *mount, const char *below)
{
    const int length = snprintf(cgroup->directory, PATH_MAX, "%s%s%s", root, mount, below);

    cgroup->mount_length = strnlen(cgroup->directory, strlen(root) + strlen(mount));
    return length < PATH_MAX && access(cgroup->directory, F_OK) == 0;
}

/* mountinfo writes a space, tab, newline or backslash as a backslash and three octal digits. */
static char *unescape(char *field)
{
    char *to = field;

    for (const char *from = field; *from; to++) {
        if (*from == '\\' && strspn(from + 1, "01234567") >= 3) {
            *to = (char)((from[1] - '0') * 64 + (from[2] - '0') * 8 + (from[3] - '0'));
            from += 4;
        } else {
            *to = *from++;
        }
    }
    *to = '\0';
    return field;
}

/* `description` is "TYPE SOURCE OPTIONS". */
static bool is_hierarchy(char *description, bool v1, const char *controller)
{
    const char *type = strsep(&description, " ");

    strsep(&description, " ");
    return v1 ? strcmp(type, "cgroup") == 0 && names(description, controller)
              : strcmp(type, "cgroup2") == 0;
}

/* The line is "ID PARENT DEVICE TOP MOUNT_POINT ... - DESCRIPTION", where TOP is the cgroup that
 * appears at the mount point. The best mount is the one that shows the most ancestors. */
static bool consider_mount(char *line, void *context)
{
    struct search *search = context;
    char *separator = strstr(line, " - "), *fields[5];
    struct cgroup found = {.v1 = search->cgroup->v1};

    if (!separator || !is_hierarchy(separator + 3, found.v1, search->controller))
        return false;
    *separator = '\0';
    for (size_t i = 0; i < 5; i++)
        if (!(fields[i] = strsep(&line, " ")))
            return false;
    const char *top = without_lone_slash(unescape(fields[3]));
    const size_t length = strlen(top);

    if (length < search->hidden_length && strncmp(search->path, top, length) == 0 &&
        (search->path[length] == '/' || search->path[length] == '\0') &&
        place(&found, search->root, unescape(fields[4]), search->path + length)) {
        *search->cgroup = found;
        search->hidden_length = length;
    }
    return search->hidden_length == 0;
}

static bool stop_at_once(char *line, void *context)
{
    (void)line, (void)context;
    return true;
}

void weir__cgroup_find(const char *root, const char *controller, struct cgroup *cgroup)
{
    struct search search = {
        .root = root, .controller = controller, .cgroup = cgroup, .hidden_length = SIZE_MAX};
    char mount[64] = "/sys/fs/cgroup", proof[64] = "cgroup.controllers";

    cgroup->v1 = false;
    weir__read_lines(root, "proc/self/cgroup", note_membership, &search);
    if (cgroup->v1) {
        snprintf(mount, sizeof mount, "/sys/fs/cgroup/%s", controller);
        snprintf(proof, sizeof proof, "%s.stat", controller);
    }
    /* The usual place first: this runs at each poll, and a host may have thousands of mounts. */
    place(cgroup, root, mount, search.path);
    if (!weir__read_lines(cgroup->directory, proof, stop_at_once, NULL))
        weir__read_lines(root, "proc/self/mountinfo", consider_mount, &search);
}

bool weir__cgroup_go_up(struct cgroup *cgroup)
{
    char *slash = strrchr(cgroup->directory + cgroup->mount_length, '/');

    if (slash)
        *slash = '\0';
    return slash;
}
