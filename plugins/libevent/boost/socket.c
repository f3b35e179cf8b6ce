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

uint64_t weir__socket_id(int fd)
{
    uint64_t cookie = 0;

    return get_option(fd, SOL_SOCKET, SO_COOKIE, &cookie, sizeof cookie) ? cookie : 0;
}

bool weir__socket_is_same(const struct adoption *socket, int fd)
{
    return weir__socket_id(fd) == socket->socket_id;
}

bool weir__socket_seems_same(struct adoption *socket, int fd)
{
    const atomic_uint *counts = weir__boost_host.closes;
    const unsigned closes =
        counts
            ? atomic_load_explicit(&counts[(unsigned)fd % BOOST_CLOSE_COUNTS], memory_order_relaxed)
            : 0;

    if ((!counts || closes != socket->closes) && !weir__socket_is_same(socket, fd))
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
