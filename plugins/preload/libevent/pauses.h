/* Keeps a descriptor registered with epoll through a short pause in reading. */
#ifndef WEIR_PRELOAD_PAUSES_H
#define WEIR_PRELOAD_PAUSES_H

#include "../../libevent/internals.h"

/* Call it before main. Returns false if pauses can't be kept safe across a fork. */
bool weir__pauses_start(void);
/* Puts our `add` and `del` in `copy`, in front of those of `real`, which is epoll. */
void weir__pauses_attach(struct libevent_backend *copy, const struct libevent_backend *real);

/* Ends any thread's pause on these descriptors. */
void weir__pauses_before_close(unsigned first, unsigned last);

#endif
