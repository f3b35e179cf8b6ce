/* Waking a loop for mail. See inbox.h. */
#include "inbox.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

static struct inbox *retain(struct inbox *inbox)
{
    atomic_fetch_add(&inbox->references, 1);
    return inbox;
}

static void release(struct inbox *inbox)
{
    if (atomic_fetch_sub(&inbox->references, 1) > 1)
        return;
    close(inbox->bell);
    pthread_mutex_destroy(&inbox->lock);
    free(inbox);
}

/* Mail that comes meanwhile waits for the next poll, so that no poster keeps the loop from its
 * sockets. Returns true if there was any. */
static bool deliver_listed(struct inbox *inbox)
{
    struct list batch;

    list_init(&batch);
    pthread_mutex_lock(&inbox->lock);
    list_splice(&batch, &inbox->listed);
    if (!inbox->users)
        event_del(&inbox->event); /* So that event_base_dispatch returns. */
    pthread_mutex_unlock(&inbox->lock);

    const bool any = !list_empty(&batch);

    while (!list_empty(&batch)) {
        struct list *entry = batch.next;

        list_remove(entry);
        inbox->deliver(entry);
    }
    return any;
}

static void on_bell(evutil_socket_t bell, short events, void *context)
{
    struct inbox *inbox = context;
    eventfd_t rings;

    (void)events;
    /* Each write to an eventfd is an edge, so a base that can watch for edges needs no read. */
    if (!(event_get_events(&inbox->event) & EV_ET))
        (void)eventfd_read(bell, &rings);
    deliver_listed(inbox);
}

static struct inbox *create(weir_loop *loop, inbox_fn *deliver)
{
    const int edges = event_base_get_features(loop->base) & EV_FEATURE_ET ? EV_ET : 0;
    struct inbox *inbox = malloc(sizeof *inbox);

    if (!inbox)
        return NULL;
    *inbox = (struct inbox){
        .pool = loop->pool,
        .deliver = deliver,
        .bell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC),
        .references = 1,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .loop = loop,
    };
    if (inbox->bell < 0) {
        free(inbox);
        return NULL;
    }
    list_init(&inbox->listed);
    event_assign(&inbox->event, loop->base, inbox->bell, (short)(EV_READ | EV_PERSIST | edges),
                 on_bell, inbox);
    return inbox;
}

struct inbox *weir__inbox_open(weir_loop *loop, inbox_fn *deliver)
{
    if (!loop->inbox)
        loop->inbox = create(loop, deliver);
    if (!loop->inbox)
        return NULL;
    if (!weir__inbox_join(loop->inbox)) {
        errno = EPIPE;
        return NULL;
    }
    /* Adding an event that is added already does nothing. */
    if (event_add(&loop->inbox->event, NULL)) {
        weir__inbox_leave(loop->inbox);
        errno = ENOMEM;
        return NULL;
    }
    return loop->inbox;
}

bool weir__inbox_join(struct inbox *inbox)
{
    pthread_mutex_lock(&inbox->lock);
    const bool open = !inbox->closed;

    if (open)
        retain(inbox)->users++;
    pthread_mutex_unlock(&inbox->lock);
    return open;
}

void weir__inbox_leave(struct inbox *inbox)
{
    pthread_mutex_lock(&inbox->lock);
    const bool was_last = --inbox->users == 0;

    pthread_mutex_unlock(&inbox->lock);
    /* Only the loop's thread can stop watching the bell. */
    if (was_last)
        weir__inbox_ring(inbox);
    else
        release(inbox);
}

struct inbox *weir__inbox_list_locked(struct inbox *inbox, struct list *entry)
{
    const bool rung = !list_empty(&inbox->listed);

    list_append(&inbox->listed, entry);
    return rung ? NULL : retain(inbox);
}

void weir__inbox_ring(struct inbox *inbox)
{
    int cancel_state;

    if (!inbox)
        return;
    /* A thread that was cancelled in this write would leave mail listed that no later post rings
     * for. The write itself can't fail before the 2^64th ring. */
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    (void)eventfd_write(inbox->bell, 1);
    release(inbox);
    pthread_setcancelstate(cancel_state, NULL);
}

bool weir__inbox_close(struct inbox *inbox)
{
    if (!inbox)
        return false;
    pthread_mutex_lock(&inbox->lock);
    inbox->closed = true;
    pthread_mutex_unlock(&inbox->lock);
    return deliver_listed(inbox);
}

void weir__inbox_abandon(struct inbox *inbox)
{
    if (!inbox)
        return;
    event_del(&inbox->event);
    release(inbox);
}
