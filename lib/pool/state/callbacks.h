/* The program's callbacks: observers of pools, and of memory pressure. Each is called with no lock
 * held, and may destroy itself or another. */
#ifndef WEIR_POOL_CALLBACKS_H
#define WEIR_POOL_CALLBACKS_H

#include "../../common/list.h"
#include "../../os/lock.h"

/* The first member of an observer that came from malloc, which is freed through it. */
struct callback {
    struct list link;
    const void *subject; /* What it observes: a pool, or NULL for memory pressure. */
    unsigned calls;      /* How many are under way, on all threads. */
    bool removed;        /* It is being destroyed, and gets no new calls. */
    bool orphaned;       /* Its destroyer has returned, so the last call to end frees it. */
};

typedef void callback_call_fn(const struct callback *callback, const void *news);

extern struct lock weir__callbacks_lock;

void weir__callback_add(struct callback *callback, const void *subject);

/* Waits for the calls that other threads are making, and frees the callback. If this thread is
 * inside it, it is freed when that call returns. */
void weir__callback_destroy(struct callback *callback);

/* Runs `call` for each callback of `subject`, but for any that this thread is already inside. */
void weir__callbacks_tell(const void *subject, callback_call_fn *call, const void *news);

/* In a forked child: forgets the calls of the threads that are gone, which will never return. */
void weir__callbacks_after_fork(void);

#endif
