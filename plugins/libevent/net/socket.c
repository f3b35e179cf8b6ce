/* Making sockets that connect or listen. Knows nothing of loops. */
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>
#include <weir/stream.h>

#include "../stream/kernel.h"

static bool is_ip(const struct sockaddr *address)
{
    return address->sa_family == AF_INET || address->sa_family == AF_INET6;
}

static int set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value);
}

/* Closes `fd`, and returns the negative errno of the call before. */
static int give_up(int fd)
{
    const int error = -errno;

    close(fd);
    return error;
}

static int open_socket(const struct sockaddr *address, socklen_t length)
{
    if (!address || length < sizeof address->sa_family)
        return -EINVAL;
    const int fd = socket(address->sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -errno;
    return is_ip(address) && set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1) ? give_up(fd) : fd;
}

/* If nobody listens on a local port, the kernel may pick that very port to connect from, and TCP
 * then connects the socket to itself. Connecting to "any" address means this machine. */
static bool connects_to_itself(int fd, const struct sockaddr *address, socklen_t length)
{
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } from = {0}, to = {0};
    socklen_t from_length = sizeof from;

    if (!is_ip(address) || getsockname(fd, &from.any, &from_length))
        return false;
    memcpy(&to, address, length < sizeof to ? length : sizeof to);
    if (address->sa_family == AF_INET)
        return from.v4.sin_port == to.v4.sin_port &&
               (from.v4.sin_addr.s_addr == to.v4.sin_addr.s_addr || !to.v4.sin_addr.s_addr);
    return from.v6.sin6_port == to.v6.sin6_port &&
           (IN6_ARE_ADDR_EQUAL(&from.v6.sin6_addr, &to.v6.sin6_addr) ||
            IN6_IS_ADDR_UNSPECIFIED(&to.v6.sin6_addr));
}

int weir_socket_connect(const struct sockaddr *address, socklen_t length)
{
    /* Another socket gets another port, and is refused in the usual way. */
    for (int tries = 0; tries < 2; tries++) {
        const int fd = open_socket(address, length);

        if (fd < 0)
            return fd;
        /* After EINTR too, the connection goes on being made. */
        if (connect(fd, address, length) && errno != EINPROGRESS && errno != EINTR)
            return give_up(fd);
        if (!connects_to_itself(fd, address, length))
            return fd;
        /* After a plain close, TIME_WAIT would keep the port from the server that it is for. */
        weir__kernel_reset_on_close(fd);
        close(fd);
    }
    return -ECONNREFUSED;
}

/* A socket that `joins` may bind to a port in use. One that only `admits` others must find the port
 * free, so it asks for SO_REUSEPORT after it is bound. */
static int listen_once(const struct sockaddr *address, socklen_t length, unsigned flags, bool joins,
                       bool admits)
{
    const int fd = open_socket(address, length);

    if (fd < 0)
        return fd;
    if ((is_ip(address) && set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1)) ||
        (address->sa_family == AF_INET6 &&
         set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, !!(flags & WEIR_LISTEN_IPV6_ONLY))) ||
        (joins && set_option(fd, SOL_SOCKET, SO_REUSEPORT, 1)) || bind(fd, address, length) ||
        (admits && set_option(fd, SOL_SOCKET, SO_REUSEPORT, 1)) || listen(fd, INT32_MAX))
        return give_up(fd);
    return fd;
}

int weir_socket_listen(const struct sockaddr *address, socklen_t length, unsigned flags, int *fds,
                       size_t count)
{
    const bool shares = flags & WEIR_LISTEN_REUSE_PORT;
    struct sockaddr_storage bound = {0};
    socklen_t bound_length = sizeof bound;

    if (!address || length < sizeof address->sa_family || !fds || !count ||
        flags & ~(unsigned)(WEIR_LISTEN_REUSE_PORT | WEIR_LISTEN_IPV6_ONLY) ||
        ((shares || count > 1) && !is_ip(address)))
        return -EINVAL;
    fds[0] = listen_once(address, length, flags, shares, count > 1);
    if (fds[0] < 0)
        return fds[0];
    if (getsockname(fds[0], (struct sockaddr *)&bound, &bound_length))
        return give_up(fds[0]);
    for (size_t i = 1; i < count; i++) {
        const int fd = listen_once((struct sockaddr *)&bound, bound_length, flags, true, false);

        if (fd < 0) {
            while (i--)
                close(fds[i]);
            return fd;
        }
        fds[i] = fd;
    }
    return 0;
}
