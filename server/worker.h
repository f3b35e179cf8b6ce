/* An I/O thread: one event loop and the connections on it. Only the main thread calls these.
 *
 * A worker that was never started is the main thread's own, whose loop the caller runs.
 */
#ifndef SERVER_WORKER_H
#define SERVER_WORKER_H

#include <pthread.h>

#include "connection.h"

struct worker {
    struct service service;
    struct event_base *base;
    weir_mailbox *mailbox;
    struct event *close_file; /* NULL if no file is served. */

    bool started;
    pthread_t thread;
};

/* Readies a zeroed worker, given a `service` that lacks only its loop and an open site.
 * Returns 0 or a negative errno. Either way, the caller calls worker_clear. */
int worker_init(struct worker *worker, const struct service *service);

/* Runs the loop on a new thread. Returns 0 or a negative errno. */
int worker_start(struct worker *worker);

/* Hands over an accepted socket. */
void worker_adopt(struct worker *worker, struct arrival arrival);

/* Has its connections close as they finish. It must adopt no more. */
void worker_drain(struct worker *worker);

/* Ends its thread, if it has one, and waits for that. */
void worker_stop(struct worker *worker);

/* Closes what connections remain. Stop every worker first, since each reads the others' figures,
 * and clear the main thread's last, since the others post to it. */
void worker_clear(struct worker *worker);

#endif
