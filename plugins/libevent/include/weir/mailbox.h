/* Reaching a loop and its streams from other threads. libevent needs no thread support for this.
 *
 * A mailbox is the counted address of a loop, or of one stream on whichever loop that is. Get it on
 * the loop's thread, or before the loop runs; then any thread may post to it or release it. It
 * stays safe to use after its stream has ended, and after its loop is destroyed.
 *
 * A loop's mailboxes share one descriptor. They keep event_base_dispatch from returning until each
 * is released and has no mail left, and its stream has ended.
 */
#ifndef WEIR_MAILBOX_H
#define WEIR_MAILBOX_H

#include <weir/stream.h>

WEIR_BEGIN_DECLS

/** The counted address of a loop or of a stream, to which any thread may post. */
typedef struct weir_mailbox weir_mailbox;

/**
 * Returns a new mailbox for the loop, which the caller releases.
 * Fails with ENOMEM, EMFILE or ENFILE, or with EPIPE inside weir_loop_destroy.
 */
WEIR_API weir_mailbox *weir_loop_mailbox(weir_loop *loop);

/**
 * Returns one more reference to the stream's mailbox, which the caller releases. Fails as
 * weir_loop_mailbox does, and with EPIPE if the stream has ended.
 */
WEIR_API weir_mailbox *weir_stream_mailbox(weir_stream *stream);

/** Drops a reference, on any thread. Mail that has been posted is still delivered. */
WEIR_API void weir_mailbox_release(weir_mailbox *mailbox);

/**
 * Has the loop's thread call `deliver` once, after all that was posted to this mailbox before. It
 * may do what any callback may. Its `stream` is the mailbox's; or NULL if that has ended, or for a
 * loop's mailbox. The call comes from the event_base or, at the latest, from weir_loop_destroy.
 *
 * The loop polls between batches of mail, so a flood of it doesn't hold up the streams.
 *
 * Any thread may post, and never waits for the loop. Nothing limits the mail, so bound it yourself.
 * It is in malloc's memory, which no cap counts.
 *
 * Returns 0; -ENOMEM; or -EPIPE if the loop is destroyed. After a failure `deliver` isn't called.
 */
WEIR_API int weir_mailbox_post(weir_mailbox *mailbox, weir_stream_fn *deliver, void *context);

/**
 * Moves a stream to the loop that the mailbox `to` belongs to now, with its transport, its unread
 * and unsent bytes, its settings and its mailbox. Timeouts run on. Don't use the stream on this
 * thread again. It leaves once you return to the event_base, so until then its context is yours.
 *
 * On the other thread `on_arrival`, unless it is NULL, is called with the stream's context before
 * any other callback or mail. Input that was left is offered again.
 *
 * If the stream can't arrive, `on_close` is called instead: on this thread with -ECANCELED, if the
 * other loop is destroyed first, or on that thread with an error of weir_stream_create.
 *
 * Returns 0; -EINVAL if the stream has a part in a relay or a forward, if it is from
 * weir_stream_connect and not open yet, or if the loops have different pools; -EPIPE if the stream
 * has ended or the other loop is destroyed; or an error of weir_stream_mailbox.
 */
WEIR_API int weir_stream_move(weir_stream *stream, weir_mailbox *to, weir_stream_fn *on_arrival);

WEIR_END_DECLS

#endif
