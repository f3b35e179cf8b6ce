/* Two calls on a socket, in the form in which the library and the plugins want them. */
#ifndef WEIR_COMMON_SOCKET_CALLS_H
#define WEIR_COMMON_SOCKET_CALLS_H

#include <errno.h>
#include <sys/socket.h>

/* Returns the first `int` of an option, or -1 with errno set. */
static inline int socket_option(int fd, int level, int name)
{
    int value = 0;
    socklen_t length = sizeof value;

    return getsockopt(fd, level, name, &value, &length) ? -1 : value;
}

/* As recv, but it never waits, and fails with a negative errno. */
static inline ssize_t socket_receive(int fd, void *bytes, size_t most, int flags)
{
    ssize_t result;

    do
        result = recv(fd, bytes, most, MSG_DONTWAIT | flags);
    while (result < 0 && errno == EINTR);
    return result < 0 ? -errno : result;
}

#endif
