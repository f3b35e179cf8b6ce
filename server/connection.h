/* One client's connection: a stream that speaks HTTP or echoes. It frees itself when it ends. */
#ifndef SERVER_CONNECTION_H
#define SERVER_CONNECTION_H

#include <openssl/ssl.h>

#include "http/site.h"
#include "options.h"

/* What one thread's connections share. Only that thread uses it. */
struct service {
    const struct options *options;
    SSL_CTX *tls;
    weir_loop *loop;
    struct site site;
};

/* Takes over `fd`, and counts it as closed when it ends, which is at once if memory is short. */
void connection_open(struct service *service, int fd, const struct protocol *protocol);

/* Has each connection close as soon as it has finished what it is doing. */
void connections_drain(struct service *service);

#endif
