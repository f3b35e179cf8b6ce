/* File links: making them, and getting their bytes. Files are read and sent but never mapped, so
 * one that shrinks gives an error where a mapping would raise SIGBUS.
 */
#include "links.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

/* What a file link's buffer wraps. */
struct file {
    int fd;
};

static int descriptor_of(const struct link *link)
{
    return ((const struct file *)weir_buf_data(link->buf))->fd;
}

static void close_file(void *data, size_t length, void *context)
{
    struct file *file = data;
    int cancel_state;

    (void)length, (void)context;
    /* Closing is a cancellation point, which releasing a buffer must not be. */
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    if (file->fd >= 0)
        close(file->fd);
    pthread_setcancelstate(cancel_state, NULL);
    free(file);
}

/* Returns a buffer with no capacity that keeps a duplicate of `fd`, or NULL with errno set. */
static weir_buf *hold_file(weir_pool *pool, int fd)
{
    struct file *file = malloc(sizeof *file);

    if (!file)
        return NULL;
    /* Above the standard descriptors, which a daemon may have closed and may yet replace. */
    file->fd = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);

    weir_buf *buf = file->fd < 0 ? NULL : weir_buf_wrap(pool, file, sizeof *file, close_file, NULL);
    const int error = errno;

    if (!buf) {
        close_file(file, 0, NULL);
        errno = error;
        return NULL;
    }
    buf->capacity = 0;
    return buf;
}

static int check_range(int fd, off_t offset, size_t length)
{
    const int flags = fcntl(fd, F_GETFL);
    struct stat status;

    if (flags < 0 || fstat(fd, &status))
        return -errno;
    if (flags & O_PATH || (flags & (O_WRONLY | O_RDWR)) == O_WRONLY)
        return -EBADF;
    /* O_DIRECT refuses reads that aren't aligned. */
    if (!S_ISREG(status.st_mode) || flags & O_DIRECT)
        return -EINVAL;
    if (offset < 0 || offset > status.st_size || length > (size_t)(status.st_size - offset))
        return -ERANGE;
    return 0;
}

int weir_chain_append_file(weir_chain *chain, int fd, off_t offset, size_t length)
{
    const int error = check_range(fd, offset, length);

    if (error || !length)
        return error;
    if (length > chain_allowance(chain))
        return -EMSGSIZE;
    if (chain_expect(chain, 1))
        return -ENOMEM;
    weir_buf *buf = hold_file(chain->pool, fd);

    if (!buf)
        return -errno;
    chain_push(chain, (struct link){.buf = buf, .length = length, .place = (uintptr_t)offset}, 0);
    chain->file_length += length;
    chain_settle(chain);
    return 0;
}

size_t weir__link_read(const struct link *link, size_t start, uint8_t *out, size_t length)
{
    size_t done = 0;

    while (done < length) {
        const ssize_t result = pread(descriptor_of(link), out + done, length - done,
                                     (off_t)(link->place + start + done));

        if (result == 0)
            errno = ENODATA;
        if (result > 0)
            done += (size_t)result;
        else if (errno != EINTR)
            break;
    }
    return done;
}

ssize_t weir__link_send(const struct link *link, int fd, size_t most)
{
    off_t offset = (off_t)link->place;
    ssize_t result;

    do
        result = sendfile(fd, descriptor_of(link), &offset, smaller(most, link->length));
    while (result < 0 && errno == EINTR);
    if (result >= 0)
        return result ? result : -ENODATA;
    /* The last two are a sandbox's refusals. If the file or the socket refused, it will again. */
    return errno == EINVAL || errno == ENOSYS || errno == EPERM ? -ENOTSUP : -errno;
}
