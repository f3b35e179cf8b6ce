/* Asking the kernel about a descriptor, and telling it how to end a connection. Knows nothing of
 * streams. Each call is harmless on a descriptor that isn't a TCP socket, such as a pipe.
 *
 * A sandbox may refuse a question, or answer it with zeroes. No answer is never taken for good
 * news: it shows no progress, no room and no delivery. */
#ifndef WEIR_STREAM_KERNEL_H
#define WEIR_STREAM_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Returns those of POLLIN, POLLOUT, POLLERR and POLLHUP that hold now. */
int weir__kernel_poll(int fd);

/* Returns the socket's pending error as a negative errno, or 0. No later call will report it. */
int weir__kernel_take_error(int fd);

/* Sets `*ms` to how long ago the peer last took bytes, or to UINT32_MAX if it has stopped
 * answering. Returns false if the kernel keeps no such record, as it does only for TCP. */
bool weir__kernel_ms_since_peer_progress(int fd, uint32_t *ms);

/* True if the kernel holds bytes that the peer has had no room for yet. */
bool weir__kernel_has_backlog(int fd);

/* The memory in a socket's queues, with the kernel's overhead. */
struct kernel_queues {
    size_t sending; /* Unsent or unacknowledged. */
    size_t received;
    size_t send_buffer; /* What the kernel itself would let `sending` reach. */
};

/* Returns false if the kernel won't say. */
bool weir__kernel_measure_queues(int fd, struct kernel_queues *queues);

/* Changes the limit on unsent bytes from `was` to `bytes`, where 0 is none. Returns false, and
 * leaves no limit of ours, if the socket can have none or the program has sized it itself. */
bool weir__kernel_limit_unsent(int fd, int was, int bytes);

/* Returns how many bytes wait to be read, or SIZE_MAX if the kernel won't say. */
size_t weir__kernel_readable_bytes(int fd);

/* How a TCP socket stands to send. What the kernel doesn't tell is 0. */
struct kernel_sender {
    size_t segment;
    size_t unsent;
    size_t window; /* What the peer and the network have room for. */
};

struct kernel_sender weir__kernel_sender(int fd);

/* Has the last bytes that are sent from now on wait for the shutdown, to share its packet. */
void weir__kernel_cork(int fd);

/* True if the kernel says that the connection is over, and that the peer acknowledged all output.
 * If finding out takes the socket's pending error, that goes to `*error`, which is otherwise 0. */
bool weir__kernel_has_ended_well(int fd, int *error);

/* Has a close drop what is unsent, and reset the connection. */
void weir__kernel_reset_on_close(int fd);

#endif
