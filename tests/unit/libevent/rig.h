/* A loop for a test, and probes: streams that record their callbacks. All traffic is one pattern,
 * so that a lost, repeated or misplaced byte shows. */
#ifndef TESTS_RIG_H
#define TESTS_RIG_H

#include <unistd.h>
#include <weir/event.h>

#include "faults.h"
#include "fixture.h"
#include "system.h"

extern struct rig {
    weir_pool *pool;
    struct event_base *base;
    weir_loop *loop;
} rig;

/* `config` may be NULL. Finishing checks that no buffer and no descriptor is left. */
void rig_start(const weir_config *config);
void rig_finish(void);
/* Replaces the rig with one whose pool has this hard cap. */
void rig_restart_capped(size_t hard_cap);
int rig_setup(void **state);
int rig_teardown(void **state);
#define TEST(name) static void name(void **state __attribute__((unused)))
#define RIG_TEST(test) cmocka_unit_test_setup_teardown(test, rig_setup, rig_teardown)

void rig_run(void);
void rig_advance(unsigned ms);
weir_io_stats rig_stats(void);

/* Ballast is buffers that stand for the rest of a program. */
void leave_headroom(size_t headroom);
void release_ballast(void);

/* Both make two connected, non-blocking sockets. */
void local_pair(int fds[2]);
void tcp_pair(int fds[2]);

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
/* Each runs the loop too, until nothing more moves. */
void peer_flood(struct peer *peer, size_t most);
void peer_drain(struct peer *peer);

enum habit {
    CONSUMES,
    ECHOES, /* And shuts down at the end of input. */
    HOARDS
};

/* Starts zeroed. A probe is the stream's context, so it must last until it is closed. */
struct probe {
    enum habit habit;
    size_t to_send; /* Sent as there is room, and followed by a shutdown. */
    void (*after_callback)(struct probe *probe);

    weir_stream *stream; /* NULL after on_close. */
    struct peer peer;
    size_t sent, received, offered;
    unsigned opens, reads, drains, eofs, closes, timeouts[4];
    int error;
};

extern const weir_stream_handlers probe_handlers;

/* Repeats a creation that an injected fault spoils. */
void probe_attach(struct probe *probe, weir_loop *loop, weir_transport *transport);
/* Gives the probe a stream on fds[0] and a peer on fds[1], and runs the loop. */
void probe_open_on(struct probe *probe, weir_loop *loop, const int fds[2]);
void probe_open(struct probe *probe);
/* Queues the next `length` bytes of the pattern. */
void probe_write(struct probe *probe, size_t length);
/* Destroys the stream, if it is still there, and closes the peer. */
void probe_finish(struct probe *probe);

/* Makes a transport for one end of a connection. It may fail only with ENOMEM. */
typedef weir_transport *transport_fn(int fd, bool is_client);
weir_transport *plain_transport(int fd, bool is_client);

/* Sends `length` bytes through a relay to an echo and back, with half-closes, and returns true if
 * all came back and each stream ended with 0. In any case no wrong byte came and all have ended. */
bool rig_round_trip(transport_fn *make, size_t length);

/* Both make a round trip for each call, or allocation, with that one failing. A fault that is
 * `fatal` may cut the trip short; any other must lose nothing. */
void sweep_calls(transport_fn *make, unsigned calls, int error, bool fatal);
void sweep_allocations(transport_fn *make);

#endif
