/* Stand-ins for the C library's calls that can close a socket. Each ends a pause in reading first.
 *
 * They add nothing that is unsafe in a signal handler or after a fork.
 */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>
#include <weir/base.h>

#include "../../common/next.h"
#include "pauses.h"

/* `call` passes the parameters on to `real`. Looking that up isn't safe in those places, so a
 * constructor does it before the preload starts. */
#define CLOSES(first, last, type, function, parameters, call)                                      \
    static struct next next_##function = {.name = #function};                                      \
    __attribute__((constructor(101))) static void find_##function(void)                            \
    {                                                                                              \
        weir__next(&next_##function, NULL);                                                        \
    }                                                                                              \
    WEIR_API type function parameters                                                              \
    {                                                                                              \
        __typeof__(function) *const real =                                                         \
            (__typeof__(function) *)weir__next(&next_##function, NULL);                            \
                                                                                                   \
        weir__pauses_before_close((unsigned)(first), (unsigned)(last));                            \
        call;                                                                                      \
    }

static int descriptor_of(FILE *stream)
{
    const int saved_errno = errno;
    const int fd = fileno_unlocked(stream);

    errno = saved_errno;
    return fd;
}

/* clang-format off */
CLOSES(fd, fd, int, close, (int fd), return real(fd))
CLOSES(fd2, fd2, int, dup2, (int fd, int fd2), return real(fd, fd2))
CLOSES(fd2, fd2, int, dup3, (int fd, int fd2, int flags), return real(fd, fd2, flags))
CLOSES(descriptor_of(stream), descriptor_of(stream), int, fclose, (FILE *stream),
       return real(stream))
CLOSES(descriptor_of(stream), descriptor_of(stream), FILE *, freopen,
       (const char *filename, const char *modes, FILE *stream), return real(filename, modes, stream))
#ifdef __GLIBC__
CLOSES(descriptor_of(stream), descriptor_of(stream), FILE *, freopen64,
       (const char *filename, const char *modes, FILE *stream), return real(filename, modes, stream))
#if __GLIBC_PREREQ(2, 34)
CLOSES(fd, max_fd, int, close_range, (unsigned fd, unsigned max_fd, int flags),
       return real(fd, max_fd, flags))
CLOSES(lowfd < 0 ? 0 : lowfd, INT_MAX, void, closefrom, (int lowfd), real(lowfd))
#endif
#endif
/* clang-format on */
