/* The world around a scripted program: a virtual clock, and a peer at the other end of its one
 * connection. Both move only inside the loop's polls, so a seed always plays out the same way. */
#ifndef TESTS_WORLD_H
#define TESTS_WORLD_H

#include <event2/event.h>
#include <openssl/ssl.h>
#include <stdbool.h>
#include <stdint.h>

enum kind {
    KIND_SOCKET,
    KIND_TLS,
    KIND_HTTP,
    KINDS
};

enum {
    LONGEST_MESSAGE = 40000
};

/* Returns a number below `bound`. */
unsigned draw(uint64_t *state, unsigned bound);
size_t draw_size(uint64_t *state);
/* Returns the bytes of a stream from `offset` on: at least LONGEST_MESSAGE of them. */
const char *stream_bytes(size_t offset);
SSL *new_ssl(void);

/* Prints a line, after the time and the number of turns that have printed any. */
__attribute__((format(printf, 1, 2))) void trace(const char *format, ...);
unsigned world_traces(void);

/* The program defines this. It returns NULL while it knows of no connection. */
struct bufferevent *program_connection(void);

/* `peer` is connected to the program. The world breaks the loop of `base` when it is over. */
void world_begin(uint64_t seed, enum kind kind, bool may_stall, struct event_base *base, int peer);
bool world_is_over(void);
/* Prints what the peer has received, and the number of polls. */
void world_end(void);

#endif
