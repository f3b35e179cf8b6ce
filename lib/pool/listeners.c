#include "listeners.h"

#include <stdlib.h>

/* A call that this thread is inside. */
struct frame {
    const struct listener *listener;
    const struct frame *outer;
};

struct lock weir__listeners_lock = LOCK_INIT;
static pthread_cond_t call_ended = PTHREAD_COND_INITIALIZER;
static struct list listeners = {&listeners, &listeners};
static THREAD_LOCAL const struct frame *innermost;

static unsigned own_calls(const struct listener *listener)
{
    unsigned count = 0;

    for (const struct frame *frame = innermost; frame; frame = frame->outer)
        count += frame->listener == listener;
    return count;
}

void weir__listener_add(struct listener *listener, const void *subject)
{
    *listener = (struct listener){.subject = subject};
    weir__lock(&weir__listeners_lock);
    list_append(&listeners, &listener->link);
    weir__unlock(&weir__listeners_lock);
}

static void free_if_done_locked(struct listener *listener)
{
    if (listener->orphaned && listener->calls == 0) {
        list_remove(&listener->link);
        free(listener);
    }
}

void weir__listener_destroy(struct listener *listener)
{
    weir__lock(&weir__listeners_lock);
    listener->removed = true;
    while (listener->calls > own_calls(listener))
        weir__lock_wait(&weir__listeners_lock, &call_ended);
    listener->orphaned = true;
    free_if_done_locked(listener);
    weir__unlock(&weir__listeners_lock);
}

static void call_locked(struct listener *listener, listener_call_fn *call, const void *news)
{
    const struct frame frame = {listener, innermost};

    listener->calls++;
    innermost = &frame;
    weir__unlock(&weir__listeners_lock);
    call(listener, news);
    weir__lock(&weir__listeners_lock);
    innermost = frame.outer;
    listener->calls--;
    if (listener->removed)
        pthread_cond_broadcast(&call_ended);
}

void weir__listeners_tell(const void *subject, listener_call_fn *call, const void *news)
{
    weir__lock(&weir__listeners_lock);
    for (struct list *at = listeners.next; at != &listeners;) {
        struct listener *listener = CONTAINER_OF(at, struct listener, link);

        if (listener->subject == subject && !listener->removed)
            call_locked(listener, call, news);
        at = at->next;
        free_if_done_locked(listener);
    }
    weir__unlock(&weir__listeners_lock);
}

void weir__listeners_after_fork(void)
{
    pthread_cond_init(&call_ended, NULL);
    LIST_EACH (at, &listeners) {
        struct listener *listener = CONTAINER_OF(at, struct listener, link);

        listener->calls = own_calls(listener);
    }
}
