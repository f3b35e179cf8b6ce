/* An inbox: the one part of a loop that other threads touch. It lists the loop's mailboxes that
 * have mail, and wakes the loop for them. It outlives the loop for as long as any mailbox refers to
 * it.
 *
 * A mailbox's lock is taken before an inbox's, and no callback runs under either.
 */
#ifndef WEIR_STREAM_INBOX_H
#define WEIR_STREAM_INBOX_H

#include <pthread.h>

#include "loop.h"

/* Runs on the loop's thread for an entry of `listed`, which it has unlinked. */
typedef void inbox_fn(struct list *entry);

struct inbox {
    /* These never change. */
    const weir_pool *pool;
    inbox_fn *deliver;
    int bell; /* An eventfd. */

    atomic_size_t references; /* The loop, its users, and threads that are ringing the bell. */

    pthread_mutex_t lock; /* Guards the next three. */
    struct list listed;
    size_t users; /* Mailboxes that are here or on their way. The bell is watched for them. */
    bool closed;  /* The loop is being destroyed, or is gone. */

    /* The loop's thread alone uses these. */
    weir_loop *loop;
    struct event event;
};

/* On the loop's thread. Returns its inbox with one more user, or NULL with errno set. */
struct inbox *weir__inbox_open(weir_loop *loop, inbox_fn *deliver);

/* Adds a user to an inbox that has one already. Returns false if it is closed. */
bool weir__inbox_join(struct inbox *inbox);
/* Takes a user away. The inbox may be gone afterwards. */
void weir__inbox_leave(struct inbox *inbox);

/* Appends `entry` to the list, under the caller's lock on the inbox. If the loop must be woken,
 * returns the inbox with a reference for weir__inbox_ring, and otherwise NULL. */
struct inbox *weir__inbox_list_locked(struct inbox *inbox, struct list *entry);
/* Accepts NULL. Call it with no lock held, or the woken thread may only wait for that lock. */
void weir__inbox_ring(struct inbox *inbox);

/* For weir_loop_destroy, and both accept NULL. The first refuses mail from now on, delivers what is
 * listed, and returns true if there was any. The second lets go of the inbox once there is none. */
bool weir__inbox_close(struct inbox *inbox);
void weir__inbox_abandon(struct inbox *inbox);

#endif
