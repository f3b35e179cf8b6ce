/* Loopback sockets for the benchmark's client and servers. Each call dies if it fails. */
#ifndef LOADTEST_NET_H
#define LOADTEST_NET_H

#include <stddef.h>
#include <stdint.h>

/**
 * Returns a non-blocking listener on a free port, and announces it on standard output as
 * weir-server does. Its connections inherit TCP_NODELAY.
 */
int listen_on_loopback(const char *protocol);

size_t port_of(int listener);

/** Returns a connected, non-blocking socket with TCP_NODELAY. */
int connect_to_loopback(size_t port);

/** Adds or changes, by `operation`, what `poller` reports of `fd`. */
void watch(int poller, int operation, int fd, uint32_t events, void *context);

#endif
