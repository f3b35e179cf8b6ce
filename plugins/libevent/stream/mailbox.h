/* A mailbox's state. It keeps its own letters and is listed in an inbox while it has any, so a
 * stream's mail stays in order however often the stream moves. A move has three steps:
 *
 *   1. weir_stream_move takes the stream off its loop, and marks it `ended` to cut its turn short.
 *   2. At the end of that turn or the next, when no callback is using the stream, it *departs*: its
 *      mailbox is listed in the other loop's inbox. The old thread touches neither again.
 *   3. It *arrives* when that loop delivers the mailbox, ahead of any letter.
 */
#ifndef WEIR_STREAM_MAILBOX_H
#define WEIR_STREAM_MAILBOX_H

#include <weir/mailbox.h>

#include "inbox.h"
#include "state.h"

struct weir_mailbox {
    atomic_size_t references; /* The program's, one for the stream, and one while it is listed. */

    pthread_mutex_t lock; /* Guards the next three. */
    struct inbox *inbox;
    struct list letters;
    bool listed; /* From entering an inbox's list until its delivery begins. */

    struct list in_inbox;

    /* The thread of the inbox's loop alone uses these. */
    weir_stream *stream;       /* NULL once it is destroyed, and in a loop's mailbox. */
    struct inbox *destination; /* Until the stream departs. */
    bool arriving;             /* From then until it arrives. */
    void (*arrive)(weir_mailbox *mailbox);
    weir_stream_fn *on_arrival; /* The program's, for `arrive` to call. */
};

/* Gives the stream a mailbox, unless it has one. Returns 0 or a negative errno. */
int weir__stream_provide_mailbox(weir_stream *stream);

/* Both are for a stream that has a mailbox. If the stream is moving, the first hands it to the
 * other loop and returns true: then this thread must not touch it again. */
bool weir__stream_depart(weir_stream *stream);
void weir__stream_drop_mailbox(weir_stream *stream);

#endif
