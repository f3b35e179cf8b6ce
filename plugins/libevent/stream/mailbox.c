/* Mailboxes: posting to them, delivering them, and handing one to another loop. See mailbox.h. */
#include "mailbox.h"

#include <errno.h>
#include <stdlib.h>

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

/* ---- Delivery ---- */

/* Stops early if a letter moves the stream. */
static void deliver_letters(weir_mailbox *mailbox, struct list *letters)
{
    LIST_EACH (at, letters) {
        if (mailbox->destination)
            return;
        list_remove(at);

        struct letter *letter = CONTAINER_OF(at, struct letter, in_mailbox);
        weir_stream *stream = mailbox->stream;

        letter->deliver(stream && !stream->ended ? stream : NULL, letter->context);
        free(letter);
    }
}

static void deliver_mailbox(struct list *entry)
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
        mailbox->arrive(mailbox);
    deliver_letters(mailbox, &letters);
    if (mailbox->destination) {
        pthread_mutex_lock(&mailbox->lock);
        list_splice(&mailbox->letters, &letters);
        pthread_mutex_unlock(&mailbox->lock);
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
    struct inbox *inbox = mailbox ? weir__inbox_open(loop, deliver_mailbox) : NULL;

    if (!inbox) {
        free(mailbox);
        return NULL;
    }
    *mailbox = (weir_mailbox){.references = 1, .lock = PTHREAD_MUTEX_INITIALIZER, .inbox = inbox};
    list_init(&mailbox->letters);
    list_init(&mailbox->in_inbox);
    return mailbox;
}

int weir__stream_provide_mailbox(weir_stream *stream)
{
    if (stream->ended)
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
    const int error = weir__stream_provide_mailbox(stream);

    if (!error)
        return retain(stream->mailbox);
    errno = -error;
    return NULL;
}

/* With the locks of the mailbox and its inbox held. Returns what to give to weir__inbox_ring. */
static struct inbox *list_locked(weir_mailbox *mailbox)
{
    if (mailbox->listed)
        return NULL;
    mailbox->listed = true;
    return weir__inbox_list_locked(mailbox->inbox, &retain(mailbox)->in_inbox);
}

int weir_mailbox_post(weir_mailbox *mailbox, weir_stream_fn *deliver, void *context)
{
    struct letter *letter = malloc(sizeof *letter);
    struct inbox *to_ring = NULL;

    if (!letter)
        return -ENOMEM;
    *letter = (struct letter){.deliver = deliver, .context = context};
    pthread_mutex_lock(&mailbox->lock);
    pthread_mutex_lock(&mailbox->inbox->lock);
    const bool open = !mailbox->inbox->closed;

    if (open) {
        list_append(&mailbox->letters, &letter->in_mailbox);
        to_ring = list_locked(mailbox);
    }
    pthread_mutex_unlock(&mailbox->inbox->lock);
    pthread_mutex_unlock(&mailbox->lock);
    weir__inbox_ring(to_ring);
    if (!open)
        free(letter);
    return open ? 0 : -EPIPE;
}

/* ---- Departure ---- */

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
    struct inbox *to_ring = list_locked(mailbox);

    pthread_mutex_unlock(&mailbox->inbox->lock);
    pthread_mutex_unlock(&mailbox->lock);
    weir__inbox_ring(to_ring);
    weir__inbox_leave(open ? former : inbox);
    return open;
}

bool weir__stream_depart(weir_stream *stream)
{
    weir_mailbox *mailbox = stream->mailbox;
    struct inbox *destination = mailbox->destination;

    if (!destination)
        return false;
    mailbox->destination = NULL;
    list_remove(&stream->in_ready);
    stream->in_turn = false;
    if (hand_over(mailbox, destination))
        return true;
    stream->in_turn = true;
    stream->error = -ECANCELED;
    return false;
}
