/* The boost leaves a socket alone unless SO_COOKIE names it, and qemu lacks that option. There the
 * socket's inode stands in for it, so that these tests still try the boost. */
#include <sys/socket.h>
#include <sys/stat.h>

#include "fixture.h"

int __real_getsockopt(int fd, int level, int name, void *value, socklen_t *size);

int __wrap_getsockopt(int fd, int level, int name, void *value, socklen_t *size)
{
    struct stat status;

    if (level != SOL_SOCKET || name != SO_COOKIE || !fixture_emulated() || fstat(fd, &status) < 0 ||
        !S_ISSOCK(status.st_mode))
        return __real_getsockopt(fd, level, name, value, size);
    *(uint64_t *)value = status.st_ino;
    return 0;
}
