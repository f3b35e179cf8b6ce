/* A trial is one bufferevent, boosted or plain, whose callbacks record what they see, and its peer.
 * Most tests run on both kinds with one expectation, so libevent itself says what is right. */
#ifndef TESTS_TRIAL_H
#define TESTS_TRIAL_H

#include "fixture.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <sys/socket.h>
#include <unistd.h>
#include <weir/event.h>

#define PLAIN_READ ((size_t)(LIBEVENT_VERSION_NUMBER < 0x02020000 ? 4096 : 16384))
#define BURST ((size_t)50000)

struct trial {
    weir_pool *pool;
    struct event_base *base;
    struct bufferevent *bev;
    int peer;
    bool boosted;
    bool keep_input; /* The read callback leaves the bytes in the input. */
    size_t appetite; /* Or it takes at most this many; 0 is all. */
    void (*after_read)(struct trial *trial), (*after_write)(struct trial *trial);
    size_t sent, received, largest_input;
    size_t received_at_event;
    unsigned reads, writes, event_count;
    short events;
    int error;
};

int setup_plain(void **state);
int setup_boosted(void **state);
int teardown(void **state);

/* clang-format off */
#define PLAIN(test) {#test " (plain)", test, setup_plain, teardown, NULL}
#define BOOSTED(test) {#test " (boosted)", test, setup_boosted, teardown, NULL}
#define BOTH(test) PLAIN(test), BOOSTED(test)
/* clang-format on */

/* Gives ends[0] a bufferevent that reads, and makes ends[1] its peer. */
void attach(struct trial *trial, const int ends[2], int options);
/* A local socket: what one end has written, the other can read at once. */
void connect_local(struct trial *trial, int options);
void connect_tcp(struct trial *trial);
void detach(struct trial *trial);

void on_read(struct bufferevent *bev, void *context);
void on_event(struct bufferevent *bev, short events, void *context);

/* The peer sends, and `consume` checks, one pattern. At most BURST bytes at a time. */
void send_bytes(struct trial *trial, size_t length);
void consume(struct trial *trial);
size_t input_length(const struct trial *trial);

/* Each sends or receives until the socket would block, and returns how many bytes. */
size_t fill_socket(int fd);
size_t empty_socket(int fd);

/* Runs the loop until nothing is ready. */
void settle(struct trial *trial);
void await_event(struct trial *trial);

#endif
