/* What the tests of streams are built from:
 *
 *   env       the pool, event_base and loop of the running test
 *   recorder  a stream that counts its callbacks and checks the bytes that it gets
 *   peer      the other end of a connection, which the test drives with read and write
 *   filler    buffers that stand for the rest of a program, to bring the pool near its cap
 *   sweep     the same transfer again and again, with a different call failing each time
 *
 * All traffic is one pattern, so that a lost, repeated or misplaced byte shows. The clock and the
 * failing system calls are in system.h.
 */
#ifndef TESTS_STREAM_FIXTURE_H
#define TESTS_STREAM_FIXTURE_H

#include <unistd.h>
#include <weir/event.h>

#include "faults.h"
#include "fixture.h"
#include "system.h"

extern struct env {
    weir_pool *pool;
    struct event_base *base;
    weir_loop *loop;
} env;

/* `config` may be NULL. Finishing checks that no buffer and no descriptor is left. */
void env_start(const weir_config *config);
void env_finish(void);
/* Replaces the env with one whose pool has this hard cap. */
void env_restart_capped(size_t hard_cap);
int env_setup(void **state);
int env_teardown(void **state);
#define TEST(name) static void name(void **state __attribute__((unused)))
#define STREAM_TEST(test) cmocka_unit_test_setup_teardown(test, env_setup, env_teardown)

void run_until_quiet(void);
void advance_clock(unsigned ms);
/* Moves the clock by a millisecond, and gives the kernel as long: TCP keeps its own time. */
void tick(void);
#define TICK_UNTIL(condition)                                                                      \
    for (unsigned ticks = 0; !(condition); tick())                                                 \
    assert_true(++ticks < 20000)
weir_io_stats loop_stats(void);
size_t count_descriptors(void);

/* Allocates filler until the pool has this much headroom. */
void leave_headroom(size_t headroom);
/* Allocates filler until the pool refuses every size that a chain would ask for. */
void exhaust_pool(void);
void release_filler(void);

/* Both make two connected, non-blocking sockets. */
void local_pair(int fds[2]);
void tcp_pair(int fds[2]);

/* Returns how many bytes, the end counting as one, a TCP socket's peer has not acknowledged. */
int unacknowledged_bytes(int fd);
void close_with_reset(int fd);

/* The pattern from `offset` on: good for PATTERN_SPAN bytes. */
#define PATTERN_SPAN (256 * KIB)
const uint8_t *pattern_at(size_t offset);

/* A test's own end of a connection. */
struct peer {
    int fd;
    size_t sent, received;
    bool eof;
    int error;
};

/* Each moves what the socket allows, without running the loop, and returns how many bytes. */
size_t peer_send(struct peer *peer, size_t most);
size_t peer_receive(struct peer *peer);
/* Waits until the other end's kernel has all that was sent, and then resets the connection. */
void peer_reset(struct peer *peer);
/* From now on the kernel drops every packet for the peer, as if its cable were pulled. */
void peer_vanish(struct peer *peer);
/* Each runs the loop too, until nothing more moves. */
void peer_flood(struct peer *peer, size_t most);
void peer_drain(struct peer *peer);

enum input_use {
    CONSUMES,
    ECHOES, /* And shuts down at the end of input. */
    KEEPS
};

/* Starts zeroed. A recorder is the stream's context, so it must last until it is closed. */
struct recorder {
    enum input_use input_use;
    size_t to_send; /* Sent as there is room, and followed by a shutdown. */
    void (*after_callback)(struct recorder *recorder);

    weir_stream *stream; /* NULL after on_close. */
    struct peer peer;
    size_t sent, received, offered;
    unsigned opens, reads, drains, eofs, closes, timeouts[4];
    int error;
};

extern const weir_stream_handlers recorder_handlers;

/* Repeats a creation that an injected fault spoils. */
void recorder_attach(struct recorder *recorder, weir_loop *loop, weir_transport *transport);
/* Gives the recorder a stream on fds[0] and a peer on fds[1], and runs the loop. */
void recorder_open_on(struct recorder *recorder, weir_loop *loop, const int fds[2]);
void recorder_open(struct recorder *recorder);
/* As recorder_open, over TCP. */
void recorder_open_tcp(struct recorder *recorder);
/* Queues the next `length` bytes of the pattern. */
void recorder_write(struct recorder *recorder, size_t length);
/* Queues the next `length` bytes of the pattern as a range of a new file, which it returns. */
int recorder_write_file(struct recorder *recorder, size_t length);
/* Destroys the stream, if it is still there, and closes the peer. */
void recorder_finish(struct recorder *recorder);

/* Makes a transport for one end of a connection. It may fail only with ENOMEM. */
typedef weir_transport *transport_fn(int fd, bool is_client);
weir_transport *plain_transport(int fd, bool is_client);

/* Sends `length` bytes through a relay to an echo and back, with half-closes, and returns true if
 * all came back and each stream ended with 0. In any case no wrong byte came and all have ended. */
bool round_trip(transport_fn *make, size_t length);

/* Both make a round trip for each call, or allocation, with that one failing. A fault that is
 * `fatal` may cut the trip short; any other must lose nothing. */
void sweep_calls(transport_fn *make, unsigned calls, int error, bool fatal);
void sweep_allocations(transport_fn *make);

#endif
