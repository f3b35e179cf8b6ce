/* The plain transport for a pipe or a terminal. */
#ifndef WEIR_TRANSPORT_PIPE_H
#define WEIR_TRANSPORT_PIPE_H

#include <weir/transport.h>

/* As weir_socket_transport_create, for an `fd` that is no socket. */
weir_transport *weir__pipe_transport_create(int fd);

#endif
