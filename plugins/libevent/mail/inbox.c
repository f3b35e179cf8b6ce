/* Waking a loop for mail. See mail.h. */
#include <errno.h>
#include <stdlib.h>

#include "mail.h"

static struct inbox *retain(struct inbox *inbox)
{
    atomic_fetch_add(&inbox->references, 1);
    return inbox;
}

static void release(struct inbox *inbox)
{
    if (atomic_fetch_sub(&inbox->references, 1) > 1)
        return;
    weir__wakeup_close(&inbox->wakeup);
    pthread_mutex_destroy(&inbox->lock);
    free(inbox);
}

/* Delivers as far as the budget goes, and returns true if some of the mail was left. Mail that
 * comes meanwhile waits for the next poll, so that no poster keeps the loop from its sockets. */
static bool deliver_listed(weir_loop *loop)
{
    struct inbox *inbox = loop->inbox;
    struct list batch;

    list_init(&batch);
    pthread_mutex_lock(&inbox->lock);
    list_splice(&batch, &inbox->listed);
    if (!inbox->users)
        event_del(&inbox->wakeup.event); /* So that event_base_dispatch returns. */
    pthread_mutex_unlock(&inbox->lock);

    while (!list_empty(&batch) && !work_is_spent(&loop->work)) {
        struct list *entry = batch.next;

        list_remove(entry);
        weir__mailbox_deliver(entry);
    }
    if (list_empty(&batch))
        return false;
    pthread_mutex_lock(&inbox->lock);
    list_splice(&inbox->listed, &batch);
    pthread_mutex_unlock(&inbox->lock);
    return true;
}

static void on_wakeup(evutil_socket_t fd, short events, void *context)
{
    struct inbox *inbox = context;

    (void)fd, (void)events;
    weir__wakeup_clear(&inbox->wakeup);
    loop_queue_chore(inbox->loop, &inbox->delivery);
}

static struct inbox *create(weir_loop *loop)
{
    struct inbox *inbox = malloc(sizeof *inbox);

    if (!inbox)
        return NULL;
    *inbox = (struct inbox){
        .pool = loop->pool, .references = 1, .lock = PTHREAD_MUTEX_INITIALIZER, .loop = loop};
    list_init(&inbox->listed);
    chore_init(&inbox->delivery, deliver_listed);
    if (weir__wakeup_open(&inbox->wakeup, loop->base, on_wakeup, inbox)) {
        free(inbox);
        return NULL;
    }
    return inbox;
}

struct inbox *weir__inbox_open(weir_loop *loop)
{
    if (!loop->inbox)
        loop->inbox = create(loop);
    if (!loop->inbox)
        return NULL;
    if (!weir__inbox_join(loop->inbox)) {
        errno = EPIPE;
        return NULL;
    }
    /* Adding an event that is added already does nothing. */
    if (event_add(&loop->inbox->wakeup.event, NULL)) {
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
    /* Only the loop's thread can stop polling the eventfd. */
    if (was_last)
        weir__inbox_wake(inbox);
    else
        release(inbox);
}

struct inbox *weir__inbox_list_locked(struct inbox *inbox, struct list *entry)
{
    const bool is_woken = !list_empty(&inbox->listed);

    list_append(&inbox->listed, entry);
    return is_woken ? NULL : retain(inbox);
}

void weir__inbox_wake(struct inbox *inbox)
{
    int cancel_state;

    if (!inbox)
        return;
    /* A thread that was cancelled here would leave mail listed that no later post wakes for. */
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    weir__wakeup_send(&inbox->wakeup);
    release(inbox);
    pthread_setcancelstate(cancel_state, NULL);
}

bool weir__inbox_close(struct inbox *inbox)
{
    if (!inbox)
        return false;
    pthread_mutex_lock(&inbox->lock);
    const bool has_mail = !list_empty(&inbox->listed);

    inbox->closed = true;
    pthread_mutex_unlock(&inbox->lock);
    (void)deliver_listed(inbox->loop);
    return has_mail;
}

void weir__inbox_abandon(struct inbox *inbox)
{
    if (!inbox)
        return;
    event_del(&inbox->wakeup.event);
    release(inbox);
}
