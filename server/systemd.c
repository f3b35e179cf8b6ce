#include "systemd.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "log.h"

enum {
    FIRST_PASSED_FD = 3
};

static long number_in(const char *variable)
{
    const char *text = getenv(variable);

    return text ? strtol(text, NULL, 10) : 0;
}

bool systemd_passed_socket(int index, struct passed_socket *passed)
{
    /* The variables may have been meant for a parent. */
    if (number_in("LISTEN_PID") != getpid() || index >= number_in("LISTEN_FDS"))
        return false;

    const char *name = getenv("LISTEN_FDNAMES");
    for (int i = 0; name && i < index; i++) {
        name = strchr(name, ':');
        name = name ? name + 1 : NULL;
    }
    *passed = (struct passed_socket){.fd = FIRST_PASSED_FD + index, .name = name ? name : ""};
    passed->name_length = strcspn(passed->name, ":");
    return true;
}

/* Returns 0 or an errno. An "@" at the start of `path` stands for the abstract namespace. */
static int send_to(const char *path, const char *state)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const size_t length = strlen(path);

    if (length > sizeof(address.sun_path))
        return ENAMETOOLONG;
    memcpy(address.sun_path, path, length);
    if (path[0] == '@')
        address.sun_path[0] = '\0';

    const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno;

    const ssize_t sent = sendto(fd, state, strlen(state), MSG_NOSIGNAL, (struct sockaddr *)&address,
                                (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length));
    const int error = sent < 0 ? errno : 0;
    close(fd);
    return error;
}

void systemd_notify(const char *state)
{
    const char *path = getenv("NOTIFY_SOCKET");
    const int error = path && *path ? send_to(path, state) : 0;

    if (error)
        log_error("cannot send %s to NOTIFY_SOCKET '%s': %s", state, path, strerror(error));
}
