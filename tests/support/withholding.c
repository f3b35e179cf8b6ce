/* Linked into a program or preloaded, this withholds what gVisor does: TCP_INFO has only the state,
 * and nothing counts a socket's queues. */
#include <asm/ioctls.h>
#include <errno.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdarg.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int ioctl(int fd, unsigned long request, ...);

int getsockopt(int fd, int level, int name, void *optval, socklen_t *optlen)
{
    if (level == SOL_SOCKET && name == SO_MEMINFO) {
        errno = ENOPROTOOPT;
        return -1;
    }
    const int result = (int)syscall(SYS_getsockopt, fd, level, name, optval, optlen);

    if (result == 0 && level == IPPROTO_TCP && name == TCP_INFO && *optlen > 0)
        memset((char *)optval + 1, 0, *optlen - 1);
    return result;
}

int ioctl(int fd, unsigned long request, ...)
{
    va_list arguments;

    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);

    va_end(arguments);
    if (request == SIOCOUTQ || request == SIOCOUTQNSD) {
        errno = ENOTTY;
        return -1;
    }
    return (int)syscall(SYS_ioctl, fd, request, argument);
}
