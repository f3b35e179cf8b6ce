/* The sockets of net.h. */
#include "net.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include "bench.h"

static int open_socket(size_t port, struct sockaddr_in *address)
{
    const int on = 1;
    const int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (port > UINT16_MAX)
        die("%zu is not a port", port);
    if (fd < 0 || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on))
        die("making a socket: %s", strerror(errno));
    signal(SIGPIPE, SIG_IGN);
    *address = (struct sockaddr_in){.sin_family = AF_INET,
                                    .sin_port = htons((uint16_t)port),
                                    .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    return fd;
}

size_t port_of(int listener)
{
    struct sockaddr_in address = {0};
    socklen_t length = sizeof address;

    if (getsockname(listener, (struct sockaddr *)&address, &length))
        die("asking for a port: %s", strerror(errno));
    return ntohs(address.sin_port);
}

int listen_on_loopback(const char *protocol)
{
    struct sockaddr_in address;
    const int fd = open_socket(0, &address);

    if (bind(fd, (struct sockaddr *)&address, sizeof address) || listen(fd, SOMAXCONN) ||
        fcntl(fd, F_SETFL, O_NONBLOCK))
        die("listening: %s", strerror(errno));
    printf("listening %s 127.0.0.1:%zu\n", protocol, port_of(fd));
    fflush(stdout);
    return fd;
}

int connect_to_loopback(size_t port)
{
    struct sockaddr_in address;
    const int fd = open_socket(port, &address);

    if (connect(fd, (struct sockaddr *)&address, sizeof address) || fcntl(fd, F_SETFL, O_NONBLOCK))
        die("connecting to port %zu: %s", port, strerror(errno));
    return fd;
}

void watch(int poller, int operation, int fd, uint32_t events, void *context)
{
    struct epoll_event event = {.events = events, .data.ptr = context};

    if (epoll_ctl(poller, operation, fd, &event))
        die("epoll_ctl: %s", strerror(errno));
}
