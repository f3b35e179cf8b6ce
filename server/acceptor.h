/* The listeners. They run on the main thread, and deal each connection to the least busy worker. */
#ifndef SERVER_ACCEPTOR_H
#define SERVER_ACCEPTOR_H

#include "worker.h"

struct acceptor;

/* Listens on every endpoint, with the loop of the first of `workers`, and then says so on standard
 * output. The arguments must outlive it. On failure, logs the cause and returns NULL. */
struct acceptor *acceptor_create(const struct options *options, struct worker *workers,
                                 const struct metrics *metrics);

/* Closes the listening sockets, if they are open. Accepts NULL. */
void acceptor_close(struct acceptor *acceptor);

/* Frees a closed acceptor, once the workers are cleared: until then, mail may come for it. */
void acceptor_destroy(struct acceptor *acceptor);

#endif
