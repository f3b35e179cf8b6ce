/* What the boost asks of the kernel about a descriptor. Each leaves errno alone, and counts its own
 * system call against the gains.
 */
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "boost.h"

static void finish_call(int saved_errno)
{
    errno = saved_errno;
    boost_gain(GAIN_SYSTEM_CALLS, -1);
}

static bool get_option(int fd, int level, int name, void *value, socklen_t size)
{
    const int saved_errno = errno;
    const bool found = getsockopt(fd, level, name, value, &size) == 0;

    finish_call(saved_errno);
    return found;
}

bool weir__socket_is_nonblocking(int fd)
{
    const int saved_errno = errno;
    const int flags = fcntl(fd, F_GETFL);

    finish_call(saved_errno);
    return flags >= 0 && (flags & O_NONBLOCK) != 0;
}

bool weir__socket_is_stream(int fd)
{
    int type = 0;

    return get_option(fd, SOL_SOCKET, SO_TYPE, &type, sizeof type) && type == SOCK_STREAM;
}

/* Returns a number that no other socket has had, or 0 if `fd` is no socket. */
static uint64_t id_of(int fd)
{
    uint64_t cookie = 0;

    return get_option(fd, SOL_SOCKET, SO_COOKIE, &cookie, sizeof cookie) ? cookie : 0;
}

/* A close on this thread is seen in any case, and one on another races with libevent anyway. */
static unsigned closes_of(int fd)
{
    const atomic_uint *closes = weir__boost_host.closes;
    const unsigned slot = (unsigned)fd % BOOST_CLOSE_COUNTS;

    return closes ? atomic_load_explicit(&closes[slot], memory_order_relaxed) : 0;
}

void weir__socket_identify(struct adoption *socket, int fd)
{
    socket->closes = closes_of(fd);
    socket->socket_id = id_of(fd);
}

bool weir__socket_is_same(struct adoption *socket, int fd)
{
    const unsigned closes = closes_of(fd);

    if ((!weir__boost_host.closes || closes != socket->closes) && id_of(fd) != socket->socket_id)
        return false;
    socket->closes = closes;
    return true;
}

static bool set_cork(int fd, int on)
{
    const int saved_errno = errno;
    const bool set = setsockopt(fd, IPPROTO_TCP, TCP_CORK, &on, sizeof on) == 0;

    finish_call(saved_errno);
    return set;
}

bool weir__socket_cork(int fd)
{
    int corked = 0;

    return get_option(fd, IPPROTO_TCP, TCP_CORK, &corked, sizeof corked) && !corked &&
           set_cork(fd, 1);
}

void weir__socket_uncork(int fd)
{
    set_cork(fd, 0);
}

size_t weir__socket_bytes_waiting(int fd)
{
    const int saved_errno = errno;
    int count = 0;
    const bool known = ioctl(fd, FIONREAD, &count) == 0;

    finish_call(saved_errno);
    return known && count > 0 ? (size_t)count : 0;
}

bool weir__socket_has_room(int fd)
{
    const int saved_errno = errno;
    const bool ready = poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, 0) == 1;

    finish_call(saved_errno);
    return ready;
}
