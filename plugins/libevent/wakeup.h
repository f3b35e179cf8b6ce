/* An eventfd by which any thread wakes an event_base, so that libevent needs no locks. A forked
 * child gets one of its own, or either process could take the other's wake-ups. */
#ifndef WEIR_LIBEVENT_WAKEUP_H
#define WEIR_LIBEVENT_WAKEUP_H

#include <event2/event.h>
#include <event2/event_struct.h>

#include "../../lib/common/list.h"

struct wakeup {
    struct event event; /* The owner adds and deletes it, on the base's thread. */
    struct list in_process;
    int fd;
};

/* `callback` must begin with weir__wakeup_clear, and may be called for nothing. Returns 0, or -1
 * with errno set. */
int weir__wakeup_open(struct wakeup *wakeup, struct event_base *base, event_callback_fn callback,
                      void *context);
void weir__wakeup_clear(struct wakeup *wakeup);

/* Any thread may call these two. `event` must be deleted before the second. */
void weir__wakeup_send(const struct wakeup *wakeup);
void weir__wakeup_close(struct wakeup *wakeup);

#endif
