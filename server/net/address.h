/* Listening addresses, from text as people type it to a listening socket. */
#ifndef SERVER_NET_ADDRESS_H
#define SERVER_NET_ADDRESS_H

#include <stdbool.h>
#include <stdint.h>

enum {
    ADDRESS_HOST_SIZE = 256,
    ADDRESS_TEXT_SIZE = 112
};

struct address {
    /* A name or a number, without brackets. Empty: every interface. */
    char host[ADDRESS_HOST_SIZE];
    uint16_t port;
};

/* Reads "8080" (on loopback), ":8080" or "*:8080" (on every interface), "localhost:8080" or
 * "[::1]:8080". Looks no name up. Returns NULL, or what is wrong, in static storage. */
const char *address_parse(const char *text, struct address *address);

/* Returns a listening, non-blocking socket for the caller to close, or -1 with the cause in `*why`.
 * With `share`, other processes that ask the same may listen on the port too. */
int address_listen(const struct address *address, bool share, const char **why);

/* Returns the port that `fd` is bound to, or 0 if it has none. */
uint16_t address_port_of_socket(int fd);

/* Writes where `fd` is bound: "127.0.0.1:8080", or a path. Returns false, with errno, on failure.
 */
bool address_of_socket(int fd, char text[ADDRESS_TEXT_SIZE]);

#endif
