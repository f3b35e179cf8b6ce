/* What passes between the server and a service manager: sockets in, and its state out. Both are
 * systemd's protocols, which need only the environment, and no library. */
#ifndef SERVER_SYSTEMD_H
#define SERVER_SYSTEMD_H

#include <stdbool.h>
#include <stddef.h>

struct passed_socket {
    int fd;
    const char *name; /* Not terminated. */
    size_t name_length;
};

/* Returns false if no socket with that index, counted from 0, was passed to this process. */
bool systemd_passed_socket(int index, struct passed_socket *passed);

/* Sends a state such as "READY=1", if a manager listens. Logs a failure. */
void systemd_notify(const char *state);

#endif
