/* How other threads reach a loop.
 *
 * An *inbox* is the one part of a loop that they touch. It lists the loop's mailboxes that have
 * mail, and wakes the loop for them. It outlives the loop for as long as any mailbox refers to it.
 *
 * A *mailbox* keeps its own letters, so a stream's mail stays in order however often it moves.
 *
 * A mailbox's lock is taken before an inbox's, and no callback runs under either.
 */
#ifndef WEIR_MAIL_MAIL_H
#define WEIR_MAIL_MAIL_H

#include <pthread.h>

#include "../stream/loop.h"
#include "../wakeup.h"

struct inbox {
    const weir_pool *pool;    /* Never changes. */
    atomic_size_t references; /* The loop, its users, and threads that are about to wake it. */

    pthread_mutex_t lock; /* Guards the next three. */
    struct list listed;
    size_t users; /* Attached or arriving mailboxes. The eventfd is polled while this is nonzero. */
    bool closed;  /* The loop is being destroyed, or is gone. */

    weir_loop *loop; /* For the loop's thread alone. */
    struct chore delivery;
    struct wakeup wakeup;
};

/* ---- inbox.c ---- */

/* On the loop's thread. Returns its inbox with one more user, or NULL with errno set. */
struct inbox *weir__inbox_open(weir_loop *loop);

/* Adds a user to an inbox that has one already. Returns false if it is closed. */
bool weir__inbox_join(struct inbox *inbox);
/* Takes a user away. The inbox may be gone afterwards. */
void weir__inbox_leave(struct inbox *inbox);

/* Appends `entry` to the list, under the caller's lock on the inbox. If the loop must be woken,
 * returns the inbox with a reference for weir__inbox_wake, and otherwise NULL. */
struct inbox *weir__inbox_list_locked(struct inbox *inbox, struct list *entry);
/* Accepts NULL. Call it with no lock held, or the woken thread may only wait for that lock. */
void weir__inbox_wake(struct inbox *inbox);

/* For weir_loop_destroy, and both accept NULL. The first refuses mail from now on, delivers what is
 * listed, and returns true if there was any. The second lets go of the inbox once there is none. */
bool weir__inbox_close(struct inbox *inbox);
void weir__inbox_abandon(struct inbox *inbox);

/* ---- mailbox.c ---- */

/* On the loop's thread, for an entry that the inbox has taken off its list. Letters that the
 * budget doesn't reach are listed again. */
void weir__mailbox_deliver(struct list *entry);

/* Hands a moving stream to the other loop and returns true: then this thread must not touch it
 * again. If that loop is gone, ends the stream instead. */
bool weir__stream_depart(weir_stream *stream);
/* For a stream that has a mailbox. */
void weir__stream_drop_mailbox(weir_stream *stream);

#endif
