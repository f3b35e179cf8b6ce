/* Brings SIGTERM, SIGINT, SIGHUP and SIGUSR1 to an event loop. */
#ifndef SERVER_SIGNALS_H
#define SERVER_SIGNALS_H

#include <event2/event.h>

struct signals;
typedef void signal_fn(int number, void *context);

/* Blocks the signals for good, on this thread and on those that it starts. So call it before there
 * is a thread that doesn't block them. Returns NULL and sets errno if it fails. */
struct signals *signals_create(struct event_base *base, signal_fn *on_signal, void *context);
/* Takes NULL too. */
void signals_destroy(struct signals *signals);

#endif
