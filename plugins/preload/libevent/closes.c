/* Stand-ins for the C library's calls that can close a socket. Each first ends a pause in reading,
 * and counts the close.
 *
 * They add nothing that is unsafe in a signal handler or after a fork.
 */
#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>
#include <weir/base.h>

#include "../../common/next.h"
#include "../../libevent/boost/boost.h"
#include "pauses.h"

static atomic_uint closes[BOOST_CLOSE_COUNTS];

/* The program may have a close of its own, which could go straight to the kernel. */
__attribute__((constructor(101))) static void offer_counts(void)
{
    if (weir__find_function(RTLD_DEFAULT, "close") == (any_fn *)close)
        weir__boost_host.closes = closes;
}

static void before_close(unsigned first, unsigned last)
{
    weir__pauses_before_close(first, last);
    for (size_t fd = first; fd <= last && fd - first < BOOST_CLOSE_COUNTS; fd++)
        atomic_fetch_add_explicit(&closes[fd % BOOST_CLOSE_COUNTS], 1, memory_order_relaxed);
}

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
        before_close((unsigned)(first), (unsigned)(last));                                         \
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
