/* Stand-ins for the calls that close a descriptor. They count each close, so that an early write
 * needn't ask the kernel whether its socket is still there, and they end a pause in reading first.
 *
 * Like the calls that they hide, they are safe in a signal handler and after a fork.
 */
#include <dlfcn.h>
#include <unistd.h>
#include <weir/base.h>

#include "../../common/next.h"
#include "../../libevent/boost/boost.h"
#include "pauses.h"

static struct next next_close = {.name = "close"}, next_dup2 = {.name = "dup2"},
                   next_dup3 = {.name = "dup3"};
static atomic_uint closes[BOOST_CLOSE_COUNTS];

/* Looking a function up isn't safe in those places, so it is done here, before the preload starts.
 */
__attribute__((constructor(101))) static void find_functions(void)
{
    weir__next(&next_close, NULL);
    weir__next(&next_dup2, NULL);
    weir__next(&next_dup3, NULL);
    /* The program may have a close of its own, which could go straight to the kernel. */
    if (weir__find_function(RTLD_DEFAULT, "close") == (any_fn *)close)
        weir__boost_host.closes = closes;
}

static void before_close(int fd)
{
    weir__pauses_before_close(fd);
    atomic_fetch_add_explicit(&closes[(unsigned)fd % BOOST_CLOSE_COUNTS], 1, memory_order_relaxed);
}

WEIR_API int close(int fd)
{
    before_close(fd);
    return ((__typeof__(close) *)weir__next(&next_close, NULL))(fd);
}

WEIR_API int dup2(int fd, int fd2)
{
    before_close(fd2);
    return ((__typeof__(dup2) *)weir__next(&next_dup2, NULL))(fd, fd2);
}

WEIR_API int dup3(int fd, int fd2, int flags)
{
    before_close(fd2);
    return ((__typeof__(dup3) *)weir__next(&next_dup3, NULL))(fd, fd2, flags);
}
