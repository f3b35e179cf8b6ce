#include "guest.h"

#include <ctype.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/kernel_file.h"

static bool names_guest(char *line, void *context)
{
    (void)context;
    return strstr(line, "WEIR_GUEST=");
}

void require_guest(void)
{
    if (weir__read_lines("/proc", "cmdline", names_guest, NULL))
        return;
    fputs("This changes the kernel's settings, so it runs only under ./run check guest.\n", stderr);
    exit(2);
}

pid_t spawn(void (*body)(void))
{
    fflush(NULL);
    const pid_t child = fork();

    assert_true(child >= 0);
    if (child == 0) {
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        body();
        _exit(0);
    }
    return child;
}

int await(pid_t child)
{
    int status;

    assert_int_equal(waitpid(child, &status, 0), child);
    return status;
}

void write_file(const char *directory, const char *name, const char *text)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/%s", directory, name);
    const int fd = open(path, O_WRONLY);

    if (fd < 0 || write(fd, text, strlen(text)) < 0)
        fail_msg("writing %s to %s: %s", text, path, strerror(errno));
    close(fd);
}

size_t read_number(const char *directory, const char *name, const char *label)
{
    uint64_t number = 0;

    if (!weir__read_number(directory, name, label, &number))
        fail_msg("no \"%s\" in %s/%s", label, directory, name);
    return number;
}

void make_cgroup(const char *directory)
{
    assert_true(mkdir(directory, 0755) == 0 || errno == EEXIST);
}

void join_cgroup(const char *directory)
{
    make_cgroup(directory);
    write_file(directory, "cgroup.procs", "0");
}

void take_own_mounts(void)
{
    assert_int_equal(unshare(CLONE_NEWNS), 0);
    assert_int_equal(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL), 0);
}

struct residence {
    size_t bytes;
    bool in_memfd;
};

/* A mapping's first line starts with its address, and each of its figures with a capital. */
static bool add_mapping(char *line, void *context)
{
    struct residence *residence = context;
    const char *label = residence->in_memfd ? "Rss:" : "Anonymous:";

    if (!isupper((unsigned char)*line))
        residence->in_memfd = strstr(line, "/memfd:");
    else if (strncmp(line, label, strlen(label)) == 0)
        residence->bytes += strtoul(line + strlen(label), NULL, 10) * KIB;
    return false;
}

size_t resident_bytes(void)
{
    struct residence residence = {0};

    weir__read_lines("/proc/self", "smaps", add_mapping, &residence);
    assert_true(residence.bytes > 0);
    return residence.bytes;
}

size_t fill_and_touch(weir_pool *pool, size_t size, weir_buf **bufs, size_t most)
{
    const size_t count = fill(pool, size, bufs, most);

    for (size_t i = 0; i < count; i++)
        memset(weir_buf_data(bufs[i]), 1, size);
    return count;
}
