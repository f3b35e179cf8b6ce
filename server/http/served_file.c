/* Keeps the file open between requests, and looks at its path for each, so that a file which was
 * replaced, resized or removed is never served as it was.
 */
#include "http/served_file.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

/* Returns a descriptor or a negative errno, which is -ENODEV for what isn't a regular file. */
static int open_regular(const char *path, struct stat *facts)
{
    /* Without O_NONBLOCK, a named pipe would hold the thread until it had a writer. */
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (fd < 0)
        return -errno;
    if (fstat(fd, facts) == 0 && S_ISREG(facts->st_mode))
        return fd;
    close(fd);
    return -ENODEV;
}

/* Files in /proc and /sys pass for regular, but their sizes are made up. */
static bool ends_at(int fd, off_t size)
{
    char bytes[2];

    return pread(fd, bytes, sizeof(bytes), size > 0 ? size - 1 : 0) == (size > 0);
}

const char *served_file_check(const char *path)
{
    struct stat facts = {0};
    int fd = open_regular(path, &facts);

    if (fd < 0)
        return fd == -ENODEV ? "it is not a regular file" : strerror(-fd);

    /* One that is being written has another size by now. */
    off_t size = facts.st_size;
    bool has_size = ends_at(fd, size) || (fstat(fd, &facts) == 0 && facts.st_size != size);
    close(fd);
    return has_size ? NULL : "its size is not that of its contents, as in /proc and /sys";
}

/* Bytes that change in place need no notice: they are read as they are sent. */
static bool is_unchanged(const struct served_file *file)
{
    const struct stat *then = &file->opened;
    struct stat now;

    return stat(file->path, &now) == 0 && now.st_dev == then->st_dev &&
           now.st_ino == then->st_ino && now.st_size == then->st_size &&
           now.st_mode == then->st_mode && now.st_uid == then->st_uid && now.st_gid == then->st_gid;
}

int served_file_refresh(struct served_file *file, weir_pool *pool)
{
    if (!file->path)
        return -ENOENT;
    if (file->contents && is_unchanged(file))
        return 0;
    served_file_close(file);

    int fd = open_regular(file->path, &file->opened);
    if (fd < 0)
        return fd == -ENODEV || fd == -ENOTDIR ? -ENOENT : fd;

    file->contents = weir_chain_create(pool);
    int result = file->contents
                     ? weir_chain_append_file(file->contents, fd, 0, (size_t)file->opened.st_size)
                     : -ENOMEM;
    close(fd);
    if (result != 0)
        served_file_close(file);
    return result;
}

void served_file_close(struct served_file *file)
{
    weir_chain_destroy(file->contents);
    file->contents = NULL;
}
