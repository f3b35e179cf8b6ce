/* A stream's life: every change of its state, and when and how it ends. No other file writes
 * `stream->state`. Each enum only moves forward, except on the rows marked with a star.
 *
 *   enum    from      to              by                 when
 *   ------  --------  --------------  -----------------  --------------------------------------
 *   life    LIVE      MOVING          mark_moving        weir_stream_move
 *         * MOVING    LIVE            mark_arrived       the other loop takes it in
 *           MOVING    ENDED           cancel_move        the other loop was destroyed first
 *           LIVE      ENDED           settle, end        all is done, or a timeout passes
 *           LIVE      ENDED           reset, shed        the program or the cap cuts it
 *           LIVE      BROKEN          settle, break      the transport failed
 *           any       DESTROYED       destroy_transport  after on_close, or weir_stream_destroy
 *   setup   FLUSHING  OPENING         mark_flushed       what preceded an upgrade is sent
 *           any       DONE            mark_open          the transport's `open` succeeds
 *         * any       not DONE        reopen             weir_stream_upgrade
 *   input   OPEN      END_DUE         mark_end_of_input  a read returns 0
 *           END_DUE   DONE            mark_end_reported  on_eof is called
 *         * DONE      END_DUE         report_end_again   the stream joins a relay
 *         * any       OPEN            read_again         weir_stream_add_filter
 *         * any       OPEN            reopen             weir_stream_upgrade
 *   output  OPEN      FLUSHING        shutdown, close    the program has queued its last
 *           FLUSHING  SHUT            mark_shut          the kernel has all, and the end
 *           FLUSHING  SHUT            settle             it closes with only a handshake to do
 *           SHUT      AWAITING_ACK    settle             only the acknowledgement is missing
 *   intent  KEEP      CLOSE           close              weir_stream_close
 *           CLOSE     CLOSE_PROMPTLY  close              a second weir_stream_close
 *           any       ABORT           abort              a relay passes a cut on
 *   link    SOUND     LOST...         lose               a send fails, or a poll finds an error
 *
 * Two rules shape the endings.
 *
 * Input outlives output. After a reset the kernel still hands over what had arrived, so a stream
 * that can send no more is only *lost*: it reads on, and ends when the program has had the input.
 * One that is held back hears of a reset too, and then reads one step ahead of the program. If that
 * finds no byte, it breaks at once. Otherwise the bytes wait until it is let go, and the error
 * follows them. But a program that has only paused it may be waiting for an on_drain that can't
 * come: then it breaks after GRACE_MS, and on_close finds the rest of the input. See `settle_lost`.
 *
 * on_close says 0 when the program has closed the stream, or has shut it down and had on_eof, and
 * `is_delivered` holds: the peer's system has acknowledged all output, as far as the transport can
 * tell. From then on no timeout or failure is an error, but the program's own reset still is. Until
 * then the socket stays open, since any late byte from the peer would make the kernel drop what a
 * closed socket has yet to send.
 */
#include "lifecycle.h"

#include <errno.h>
#include <poll.h>

#include "kernel.h"

enum {
    ACK_CHECK_LEAST_MS = 4,
    ACK_CHECK_MOST_MS = 250
};

/* ---- Setting up ---- */

void weir__stream_begin(weir_stream *stream)
{
    stream->state = (struct stream_state){LIFE_LIVE,   SETUP_OPENING, INPUT_OPEN,
                                          OUTPUT_OPEN, INTENT_KEEP,   LINK_SOUND};
}

void weir__stream_reopen(weir_stream *stream)
{
    stream->state.setup = stream->transport->unsent ? SETUP_FLUSHING : SETUP_OPENING;
    /* If the socket's input has ended, the handshake finds that out for itself. */
    stream->state.input = INPUT_OPEN;
}

void weir__stream_read_again(weir_stream *stream)
{
    stream->state.input = INPUT_OPEN;
}

void weir__stream_mark_flushed(weir_stream *stream)
{
    stream->state.setup = SETUP_OPENING;
}

void weir__stream_mark_open(weir_stream *stream)
{
    stream->state.setup = SETUP_DONE;
}

/* ---- Moving ---- */

void weir__stream_mark_moving(weir_stream *stream)
{
    stream->state.life = LIFE_MOVING;
    stream_touch(stream);
}

void weir__stream_mark_arrived(weir_stream *stream, weir_loop *loop)
{
    stream->state.life = LIFE_LIVE;
    stream->loop = loop;
    stream->offer_due = true;
}

void weir__stream_cancel_move(weir_stream *stream)
{
    stream->state.life = LIFE_ENDED;
    stream->error = -ECANCELED;
}

/* ---- Each direction's end ---- */

void weir__stream_mark_end_of_input(weir_stream *stream)
{
    stream->state.input = INPUT_END_DUE;
}

void weir__stream_mark_end_reported(weir_stream *stream)
{
    stream->state.input = INPUT_DONE;
}

void weir__stream_report_end_again(weir_stream *stream)
{
    if (stream->state.input == INPUT_DONE)
        stream->state.input = INPUT_END_DUE;
}

void weir_stream_shutdown(weir_stream *stream)
{
    if (stream->state.output == OUTPUT_OPEN)
        stream->state.output = OUTPUT_FLUSHING;
    stream_touch(stream);
}

void weir__stream_mark_shut(weir_stream *stream)
{
    stream->state.output = OUTPUT_SHUT;
}

/* ---- Ending ---- */

/* True if the peer has all the output that was ever queued, as far as the transport can tell. */
static bool is_delivered(const weir_stream *stream)
{
    weir_transport *transport = stream->transport;

    if (stream->dropped_output || length_of(stream->output))
        return false;
    if (!stream->written)
        return true;
    if (!OPTIONAL_OP(transport, unacknowledged))
        return !transport->unsent;
    return !transport->ops->unacknowledged(transport);
}

/* Has the stream end with exactly `error`, unless it has ended already. */
static void finish(weir_stream *stream, enum life how, int error)
{
    if (!stream_is_live(stream))
        return;
    stream->state.life = how;
    stream->error = error;
    stream_leave_lane(stream);
    stream_touch(stream);
}

/* Once a closing stream has delivered all, nothing that ends its linger is an error. */
static int error_unless_lingering(const weir_stream *stream, int error)
{
    const bool sends_no_more = stream_is_shut(stream) || stream_is_lost(stream);

    return stream_is_closing(stream) && sends_no_more && is_delivered(stream) ? 0 : error;
}

void weir__stream_end(weir_stream *stream, int error)
{
    if (stream_is_live(stream))
        finish(stream, LIFE_ENDED, error_unless_lingering(stream, error));
}

void weir__stream_break(weir_stream *stream, int error)
{
    /* What a read finds after a loss is its effect, unless the peer says why it left. */
    const int cause = stream_is_lost(stream) && error != -EPROTO ? stream->link_error : error;

    finish(stream, LIFE_BROKEN, error_unless_lingering(stream, cause));
}

void weir__stream_lose(weir_stream *stream, int error, enum link how)
{
    stream->state.link = how;
    stream->link_error = (int16_t)error;
    stream->grace_from = stream_now(stream);
    stream->readable = true;
    stream->obstacle = OBSTACLE_NONE;
    stream_end_fullness(stream);
}

void weir_stream_reset(weir_stream *stream, int error)
{
    if (stream->state.life == LIFE_DESTROYED)
        return;
    weir__kernel_reset_on_close(stream->transport->fd);
    finish(stream, LIFE_ENDED, error < 0 ? error : -ECANCELED);
}

void weir__stream_shed(weir_stream *stream)
{
    weir_stream_reset(stream, -ENOBUFS);
    counter_add(&stream->loop->shed_streams, 1);
}

void weir_stream_close(weir_stream *stream, uint32_t linger_ms)
{
    if (stream->state.intent == INTENT_CLOSE) {
        stream->state.intent = INTENT_CLOSE_PROMPTLY;
    } else if (stream->state.intent == INTENT_KEEP && stream_is_live(stream)) {
        stream->state.intent = INTENT_CLOSE;
        weir__stream_start_timeout(stream, TIMEOUT_LINGER, linger_ms);
    }
    weir_stream_shutdown(stream);
}

void weir__stream_abort(weir_stream *stream, uint32_t patience_ms)
{
    weir__kernel_reset_on_close(stream->transport->fd);
    weir_stream_close(stream, 0);
    stream->state.intent = INTENT_ABORT;
    /* Not started afresh, so it may have passed already. */
    stream->timeout_ms[WEIR_TIMEOUT_WRITE] = patience_ms;
    weir__stream_ring_in(stream, 1);
}

void weir__stream_destroy_transport(weir_stream *stream)
{
    weir_transport_destroy(stream->transport);
    stream->transport = NULL;
    stream->state.life = LIFE_DESTROYED;
}

/* ---- Settling a stream whose connection is lost ---- */

static uint32_t grace_left(const weir_stream *stream)
{
    const uint32_t waited = stream_now(stream) - stream->grace_from;

    return waited < GRACE_MS ? GRACE_MS - waited : 0;
}

/* If so, its input is finite. After EPIPE, a local peer may have closed only its reading side. */
static bool peer_is_gone(const weir_stream *stream)
{
    return stream->link_error != -EPIPE || weir__kernel_poll(stream->transport->fd) & POLLHUP;
}

/* How much longer a stream that has input waits to be let go. */
static uint32_t ms_left_to_resume(const weir_stream *stream)
{
    const struct stream_owner *owner = stream_owner(stream);

    if (owner)
        return grace_left(stream) ? grace_left(stream) : owner->ms_left_to_resume(stream);
    const bool is_only_paused = !stream->holds && !stream_forwards(stream);
    const bool may_await_drain =
        stream->handlers->on_drain && (stream_queued(stream) || stream->drain_due);

    return is_only_paused && may_await_drain ? grace_left(stream) : FOR_GOOD;
}

/* How much longer a stream waits for more input, when it holds none back. */
static uint32_t ms_left_to_read(const weir_stream *stream, bool is_held_back)
{
    const bool has_reader = stream->handlers->on_read || stream_forwards(stream);
    const bool is_unwanted = stream_is_closing(stream) || (!is_held_back && !has_reader);
    const bool is_busy = stream->offer_due || stream_is_waiting(stream) ||
                         stream_waits_to_read_for_budget(stream) || stream_can_read(stream);

    /* It is still read if it is finite, since the peer may have said why it left. */
    if (is_unwanted)
        return stream_can_read(stream) && peer_is_gone(stream) ? FOR_GOOD : 0;
    /* on_eof is yet to come, but a pause doesn't keep the stream for that alone. */
    if (stream->state.input != INPUT_OPEN)
        return is_held_back ? 0 : FOR_GOOD;
    /* A peer that closed only its reading side gets the grace to send more. */
    return is_busy ? FOR_GOOD : grace_left(stream);
}

/* on_read is barred, so on_close must find the rest in the stream's input. */
static void end_with_input_left(weir_stream *stream)
{
    const bool has_all = !peer_is_gone(stream) || weir__stream_read_rest(stream);

    finish(stream, LIFE_BROKEN, has_all ? stream->link_error : -ENOBUFS);
}

static void settle_lost(weir_stream *stream)
{
    const bool is_held_back = stream_is_held(stream) && !stream_is_closing(stream);
    const bool awaits_resume = is_held_back && length_of(stream->input);

    if (!awaits_resume && stream->state.input == INPUT_DONE && !stream->offer_due) {
        const bool lost_nothing = stream->state.output != OUTPUT_OPEN && is_delivered(stream);

        finish(stream, LIFE_BROKEN, lost_nothing ? 0 : stream->link_error);
        return;
    }
    const uint32_t ms =
        awaits_resume ? ms_left_to_resume(stream) : ms_left_to_read(stream, is_held_back);

    if (ms)
        weir__stream_ring_in(stream, ms);
    else if (awaits_resume)
        end_with_input_left(stream);
    else
        weir__stream_break(stream, stream->link_error);
}

/* ---- Settling a stream whose connection is sound ---- */

/* True of a stream that closes before it is open, with none of the program's bytes left to send.
 * After an upgrade, what the handshake has queued must go too, or it would count as undelivered. */
static bool needs_no_handshake(const weir_stream *stream)
{
    return stream_is_closing(stream) && stream->state.setup == SETUP_OPENING && !stream->output &&
           !(stream->written && stream->transport->unsent);
}

static bool needs_no_more_input(const weir_stream *stream)
{
    if (!stream_is_closing(stream))
        return stream->state.input == INPUT_DONE;
    return stream->state.input != INPUT_OPEN || !stream->timeout_ms[TIMEOUT_LINGER] ||
           !stream_is_open(stream);
}

/* If the peer has no room for the mark of the end, a late byte of its own could still cut that. */
static bool end_could_be_cut(const weir_stream *stream)
{
    return stream->state.input == INPUT_OPEN && stream->written &&
           weir__kernel_has_backlog(stream->transport->fd);
}

bool weir__stream_settle_if_over(weir_stream *stream)
{
    int error = 0;

    /* A lost stream's error may have been taken, and then the socket looks as if all went well. */
    if (!stream_is_lost(stream) && weir__kernel_has_ended_well(stream->transport->fd, &error))
        finish(stream, LIFE_ENDED, 0);
    if (error) {
        weir__stream_lose(stream, error, LINK_LOST_ERROR_TAKEN);
        stream_touch(stream);
    }
    return !stream_is_live(stream);
}

static void settle_sound(weir_stream *stream)
{
    if (stream->state.output == OUTPUT_FLUSHING && needs_no_handshake(stream))
        weir__stream_mark_shut(stream);
    if (!stream_is_shut(stream) || !needs_no_more_input(stream))
        return;
    if (is_delivered(stream) && !end_could_be_cut(stream)) {
        finish(stream, LIFE_ENDED, 0);
        return;
    }
    /* Where the kernel counts no acknowledgements, a clean end of the connection stands in. */
    if (stream->state.output == OUTPUT_AWAITING_ACK && !stream->dropped_output &&
        weir__stream_settle_if_over(stream))
        return;
    /* No event announces an acknowledgement. The longer it takes, the less often the stream asks.
     */
    const uint32_t waited = stream_now(stream) - stream->written_at;

    stream->state.output = OUTPUT_AWAITING_ACK;
    weir__stream_ring_in(
        stream, (uint32_t)smaller(larger(waited / 4, ACK_CHECK_LEAST_MS), ACK_CHECK_MOST_MS));
}

/* True if on_read has refused all the input that the limit allows, and nothing could change that.
 */
static bool is_stuck_at_input_limit(const weir_stream *stream)
{
    return stream_is_at_input_limit(stream) && (stream_is_lost(stream) || !stream_queued(stream)) &&
           !stream->offer_due && stream_wants_input(stream);
}

void weir__stream_settle(weir_stream *stream)
{
    if (!stream_is_lost(stream) && stream->state.output != OUTPUT_OPEN)
        settle_sound(stream); /* It may find a loss. */
    if (stream_is_lost(stream))
        settle_lost(stream);
    if (stream_is_live(stream) && is_stuck_at_input_limit(stream))
        weir__stream_end(stream, -EMSGSIZE);
}
