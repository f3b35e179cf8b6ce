/* Keeps SIGPIPE from a program across a call that has no MSG_NOSIGNAL: sendfile, or a write to a
 * pipe. The signal is blocked on this thread for the call, and taken if the call raised it. What
 * the program does with SIGPIPE otherwise stays as it is.
 */
#ifndef WEIR_TRANSPORT_SIGPIPE_H
#define WEIR_TRANSPORT_SIGPIPE_H

#include <stdbool.h>
#include <sys/types.h>

struct sigpipe_guard {
    bool was_blocked;
    bool was_pending;
};

struct sigpipe_guard weir__sigpipe_block(void);

/* `result` is the count or negative errno of a call that was to write `length` bytes. */
void weir__sigpipe_restore(struct sigpipe_guard guard, ssize_t result, size_t length);

#endif
