/* One list of all callbacks in the process. The list's lock is dropped around each call, and a
 * count of the calls under way keeps a callback, and so the walk's place in the list, from being
 * freed. */
#include "callbacks.h"

#include <stdlib.h>

/* A call that this thread is inside. */
struct frame {
    const struct callback *callback;
    const struct frame *outer;
};

struct lock weir__callbacks_lock = LOCK_INIT;
static pthread_cond_t call_ended = PTHREAD_COND_INITIALIZER;
static struct list callbacks = {&callbacks, &callbacks};
static THREAD_LOCAL const struct frame *innermost;

static unsigned own_calls(const struct callback *callback)
{
    unsigned count = 0;

    for (const struct frame *frame = innermost; frame; frame = frame->outer)
        count += frame->callback == callback;
    return count;
}

void weir__callback_add(struct callback *callback, const void *subject)
{
    *callback = (struct callback){.subject = subject};
    weir__lock(&weir__callbacks_lock);
    list_append(&callbacks, &callback->link);
    weir__unlock(&weir__callbacks_lock);
}

static void free_if_done_locked(struct callback *callback)
{
    if (callback->orphaned && callback->calls == 0) {
        list_remove(&callback->link);
        free(callback);
    }
}

void weir__callback_destroy(struct callback *callback)
{
    weir__lock(&weir__callbacks_lock);
    callback->removed = true;
    while (callback->calls > own_calls(callback))
        weir__lock_wait(&weir__callbacks_lock, &call_ended);
    callback->orphaned = true;
    free_if_done_locked(callback);
    weir__unlock(&weir__callbacks_lock);
}

static void call_locked(struct callback *callback, callback_call_fn *call, const void *news)
{
    const struct frame frame = {callback, innermost};

    callback->calls++;
    innermost = &frame;
    weir__unlock(&weir__callbacks_lock);
    call(callback, news);
    weir__lock(&weir__callbacks_lock);
    innermost = frame.outer;
    callback->calls--;
    if (callback->removed)
        pthread_cond_broadcast(&call_ended);
}

void weir__callbacks_tell(const void *subject, callback_call_fn *call, const void *news)
{
    weir__lock(&weir__callbacks_lock);
    for (struct list *at = callbacks.next; at != &callbacks;) {
        struct callback *callback = CONTAINER_OF(at, struct callback, link);

        if (callback->subject == subject && !callback->removed && own_calls(callback) == 0)
            call_locked(callback, call, news);
        at = at->next;
        free_if_done_locked(callback);
    }
    weir__unlock(&weir__callbacks_lock);
}

void weir__callbacks_after_fork(void)
{
    pthread_cond_init(&call_ended, NULL);
    LIST_EACH (at, &callbacks) {
        struct callback *callback = CONTAINER_OF(at, struct callback, link);

        callback->calls = own_calls(callback);
    }
}
