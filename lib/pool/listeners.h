/* The process's callbacks: observers of pools and of memory pressure. Each is called with no lock
 * held, and may remove itself or another. */
#ifndef WEIR_POOL_LISTENERS_H
#define WEIR_POOL_LISTENERS_H

#include "../os/list.h"
#include "../os/lock.h"

/* The start of a block from malloc. */
struct listener {
    struct list link;
    const void *subject;
    unsigned calls; /* Under way. */
    bool removed, orphaned;
};

typedef void listener_call_fn(const struct listener *listener, const void *news);

extern struct lock weir__listeners_lock;

void weir__listener_add(struct listener *listener, const void *subject);

/* Waits for other threads' calls, and frees it: at once, or when this thread's own call returns. */
void weir__listener_destroy(struct listener *listener);

void weir__listeners_tell(const void *subject, listener_call_fn *call, const void *news);

/* In a forked child: other threads' calls will never return. */
void weir__listeners_after_fork(void);

#endif
