/* Mailboxes: posting to them and delivering them, and moving a stream, which travels inside its own
 * mailbox. A move has three steps:
 *
 *   1. weir_stream_move takes the stream off its loop, which cuts its turn short.
 *   2. At the end of that turn or the next, when no callback is using the stream, it *departs*: its
 *      mailbox is listed in the other loop's inbox. The old thread touches neither again.
 *   3. It *arrives* when that loop delivers the mailbox, ahead of any letter.
 */
#include <errno.h>
#include <stdlib.h>
#include <weir/mailbox.h>

#include "../stream/lifecycle.h"
#include "mail.h"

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
    weir_stream_fn *on_arrival;
};

struct letter {
    struct list in_mailbox;
    weir_stream_fn *deliver;
    void *context;
};

static weir_mailbox *retain(weir_mailbox *mailbox)
{
    atomic_fetch_add(&mailbox->references, 1);
    return mailbox;
}

void weir_mailbox_release(weir_mailbox *mailbox)
{
    if (!mailbox || atomic_fetch_sub(&mailbox->references, 1) > 1)
        return;
    weir__inbox_leave(mailbox->inbox);
    pthread_mutex_destroy(&mailbox->lock);
    free(mailbox);
}

void weir__stream_drop_mailbox(weir_stream *stream)
{
    weir_mailbox *mailbox = stream->mailbox;

    stream->mailbox = NULL;
    mailbox->stream = NULL;
    weir_mailbox_release(mailbox);
}

/* With the locks of the mailbox and its inbox held. Returns what to give to weir__inbox_wake. */
static struct inbox *list_locked(weir_mailbox *mailbox)
{
    if (mailbox->listed)
        return NULL;
    mailbox->listed = true;
    return weir__inbox_list_locked(mailbox->inbox, &retain(mailbox)->in_inbox);
}

/* ---- Delivery ---- */

static void arrive(weir_mailbox *mailbox)
{
    weir_stream *stream = mailbox->stream;

    weir__stream_mark_arrived(stream, mailbox->inbox->loop);
    weir__work_charge(stream->loop, LETTER_PRICE);

    const int error = weir__stream_enrol(stream);

    if (error) {
        weir__stream_end(stream, error);
        return;
    }
    stream->loop->now = clock_ms();
    weir__stream_ring_in(stream, FOR_GOOD); /* Its timeouts run on. */
    if (mailbox->on_arrival)
        mailbox->on_arrival(stream, stream->context);
}

/* Stops early if a letter moves the stream, or the budget is spent. */
static void deliver_letters(weir_mailbox *mailbox, struct list *letters)
{
    weir_loop *loop = mailbox->inbox->loop;

    LIST_EACH (at, letters) {
        if (mailbox->destination || work_is_spent(&loop->work))
            return;
        list_remove(at);
        weir__work_charge(loop, LETTER_PRICE);

        struct letter *letter = CONTAINER_OF(at, struct letter, in_mailbox);
        weir_stream *stream = mailbox->stream;

        letter->deliver(stream && stream_is_live(stream) ? stream : NULL, letter->context);
        free(letter);
    }
}

/* A mailbox that is about to move is listed when it departs. */
static void put_back(weir_mailbox *mailbox, struct list *letters)
{
    pthread_mutex_lock(&mailbox->lock);
    list_splice(&mailbox->letters, letters);
    pthread_mutex_lock(&mailbox->inbox->lock);
    struct inbox *to_wake = mailbox->destination ? NULL : list_locked(mailbox);

    pthread_mutex_unlock(&mailbox->inbox->lock);
    pthread_mutex_unlock(&mailbox->lock);
    weir__inbox_wake(to_wake);
}

void weir__mailbox_deliver(struct list *entry)
{
    weir_mailbox *mailbox = CONTAINER_OF(entry, weir_mailbox, in_inbox);
    const bool arrives = mailbox->arriving;
    struct list letters;

    list_init(&letters);
    pthread_mutex_lock(&mailbox->lock);
    list_splice(&letters, &mailbox->letters);
    mailbox->listed = false;
    pthread_mutex_unlock(&mailbox->lock);

    mailbox->arriving = false;
    if (arrives)
        arrive(mailbox);
    deliver_letters(mailbox, &letters);
    if (mailbox->destination || !list_empty(&letters)) {
        put_back(mailbox, &letters);
    } else if (arrives && mailbox->stream && atomic_load(&mailbox->references) == 2) {
        /* Only the stream and this delivery have it: it was made for the move. */
        weir__stream_drop_mailbox(mailbox->stream);
    }
    weir_mailbox_release(mailbox);
}

/* ---- Posting ---- */

weir_mailbox *weir_loop_mailbox(weir_loop *loop)
{
    weir_mailbox *mailbox = malloc(sizeof *mailbox);
    struct inbox *inbox = mailbox ? weir__inbox_open(loop) : NULL;

    if (!inbox) {
        free(mailbox);
        return NULL;
    }
    *mailbox = (weir_mailbox){.references = 1, .lock = PTHREAD_MUTEX_INITIALIZER, .inbox = inbox};
    list_init(&mailbox->letters);
    list_init(&mailbox->in_inbox);
    return mailbox;
}

/* Gives the stream a mailbox, unless it has one. Returns 0 or a negative errno. */
static int provide_mailbox(weir_stream *stream)
{
    if (!stream_is_live(stream))
        return -EPIPE;
    if (!stream->mailbox)
        stream->mailbox = weir_loop_mailbox(stream->loop);
    if (!stream->mailbox)
        return -errno;
    stream->mailbox->stream = stream;
    return 0;
}

weir_mailbox *weir_stream_mailbox(weir_stream *stream)
{
    const int error = provide_mailbox(stream);

    if (!error)
        return retain(stream->mailbox);
    errno = -error;
    return NULL;
}

int weir_mailbox_post(weir_mailbox *mailbox, weir_stream_fn *deliver, void *context)
{
    struct letter *letter = malloc(sizeof *letter);
    struct inbox *to_wake = NULL;

    if (!letter)
        return -ENOMEM;
    *letter = (struct letter){.deliver = deliver, .context = context};
    pthread_mutex_lock(&mailbox->lock);
    pthread_mutex_lock(&mailbox->inbox->lock);
    const bool open = !mailbox->inbox->closed;

    if (open) {
        list_append(&mailbox->letters, &letter->in_mailbox);
        to_wake = list_locked(mailbox);
    }
    pthread_mutex_unlock(&mailbox->inbox->lock);
    pthread_mutex_unlock(&mailbox->lock);
    weir__inbox_wake(to_wake);
    if (!open)
        free(letter);
    return open ? 0 : -EPIPE;
}

/* ---- Moving ---- */

/* Makes the stream a user of the inbox that `to` has now. Returns 0 or a negative errno. */
static int join_inbox_of(weir_mailbox *to, const weir_stream *stream, struct inbox **inbox)
{
    int error = 0;

    pthread_mutex_lock(&to->lock);
    *inbox = to->inbox;
    if ((*inbox)->pool != stream->loop->pool)
        error = -EINVAL;
    else if (!weir__inbox_join(*inbox))
        error = -EPIPE;
    pthread_mutex_unlock(&to->lock);
    return error;
}

int weir_stream_move(weir_stream *stream, weir_mailbox *to, weir_stream_fn *on_arrival)
{
    struct inbox *destination;
    const bool is_tied =
        stream_owner(stream) || stream_is_linked(stream) || stream_has_dial(stream);
    int error = is_tied ? -EINVAL : join_inbox_of(to, stream, &destination);

    if (error)
        return error;
    error = provide_mailbox(stream);
    if (error) {
        weir__inbox_leave(destination);
        return error;
    }
    stream->mailbox->destination = destination;
    stream->mailbox->on_arrival = on_arrival;
    /* Any wait ends here. It tries again on the other loop, and waits there if it must. */
    weir__stream_withdraw(stream);
    weir__stream_mark_moving(stream);
    return 0;
}

/* With the mailbox's lock held, and a reference to it other than the list's. */
static void unlist_locked(weir_mailbox *mailbox)
{
    if (!mailbox->listed)
        return;
    pthread_mutex_lock(&mailbox->inbox->lock);
    list_remove(&mailbox->in_inbox);
    pthread_mutex_unlock(&mailbox->inbox->lock);
    mailbox->listed = false;
    atomic_fetch_sub(&mailbox->references, 1);
}

/* Lists the mailbox in `inbox`, as arriving. Returns false if that is closed, and lists it where it
 * is, for the letters that waited for the move. */
static bool hand_over(weir_mailbox *mailbox, struct inbox *inbox)
{
    struct inbox *former = mailbox->inbox;

    pthread_mutex_lock(&mailbox->lock);
    unlist_locked(mailbox);
    pthread_mutex_lock(&inbox->lock);
    const bool open = !inbox->closed;

    if (open) {
        mailbox->inbox = inbox;
        mailbox->arriving = true;
    } else {
        pthread_mutex_unlock(&inbox->lock);
        pthread_mutex_lock(&former->lock);
    }
    struct inbox *to_wake = list_locked(mailbox);

    pthread_mutex_unlock(&mailbox->inbox->lock);
    pthread_mutex_unlock(&mailbox->lock);
    weir__inbox_wake(to_wake);
    weir__inbox_leave(open ? former : inbox);
    return open;
}

bool weir__stream_depart(weir_stream *stream)
{
    weir_mailbox *mailbox = stream->mailbox;
    struct inbox *destination = mailbox->destination;

    mailbox->destination = NULL;
    list_remove(&stream->in_ready);
    stream->in_turn = false;
    if (hand_over(mailbox, destination))
        return true;
    stream->in_turn = true;
    weir__stream_cancel_move(stream);
    return false;
}
