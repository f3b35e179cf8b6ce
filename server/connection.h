/* One client's connection: a stream that speaks HTTP or echoes. It frees itself when it ends. */
#ifndef SERVER_CONNECTION_H
#define SERVER_CONNECTION_H

#include "http/site.h"
#include "net/tls.h"
#include "options.h"
#include "vacancy.h"

/* What one thread's connections share. Only that thread uses it. */
struct service {
    const struct options *options;
    struct tls *tls;
    struct vacancy *vacancy; /* One for all threads. */
    weir_loop *loop;
    struct site site;
};

/* A client that has been accepted. */
struct arrival {
    int fd;
    bool hurried; /* Few places are left, so it should give up its own as soon as it can. */
    const struct protocol *protocol;
};

/* Takes over the socket, and counts it as closed when it ends, which is at once if memory is short.
 */
void connection_open(struct service *service, struct arrival arrival);

/* Has each connection close as soon as it has finished what it is doing. */
void connections_drain(struct service *service);

#endif
