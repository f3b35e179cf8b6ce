/* The reading half of a turn: one read, on_read and on_eof. */
#include <errno.h>
#include <poll.h>

#include "kernel.h"
#include "lifecycle.h"

/* Reads grow fourfold after one that got all that it asked for, and halve after two in a row that
 * used under a quarter of their size. */
static void adapt_read_size(weir_stream *stream, size_t length, size_t most)
{
    const size_t size = (size_t)1 << stream->read_shift;
    const bool little = length < size / 4 && stream->read_shift > LEAST_READ_SHIFT;

    if (length == most && most > size / 2)
        stream->read_shift = smaller(stream->read_shift + 2U, MOST_READ_SHIFT) & 31;
    else if (little && stream->read_little)
        stream->read_shift--;
    stream->read_little = little && !stream->read_little;
}

struct read_plan {
    size_t most;
    weir_stream *splice_to; /* NULL for a copy. */
};

/* Returns the stream's destination, if bytes that are read now would go straight to its socket. */
static weir_stream *clear_destination(const weir_stream *from)
{
    weir_stream *to = stream_destination(from);

    if (!to || !from->ties->forward.left || length_of(from->input) || !stream_wants_input(from) ||
        member_has_rate(from->member, READING))
        return NULL;
    return stream_takes_output(to) && stream_is_open(to) && !stream_is_lost(to) &&
                   !stream_queued(to) && !member_has_rate(to->member, WRITING)
               ? to
               : NULL;
}

/* The quota is for bytes that may be kept, so it doesn't hold for what `to` will take at once.
 * Unless a write is of whole segments, it ends in a packet of a few bytes, which costs as much as a
 * full one. */
static size_t fit_to_socket(const weir_stream *to, size_t wanted)
{
    const struct memory_state *memory = &to->loop->memory;
    const struct kernel_sender sender = weir__kernel_sender(to->transport->fd);
    const size_t room = smaller(weir__queues_room(to, &sender), memory->passing_quota);
    const size_t quota = larger(room, memory->quota);
    const size_t size = smaller(wanted, smaller(quota, member_quota(to->member)));

    return sender.segment && size > sender.segment ? size - size % sender.segment : size;
}

/* Only bulk is spliced, since short messages cost less to copy. Whatever is read with the next
 * message's head can't be spliced, so that read is small. */
static struct read_plan plan_read(const weir_stream *stream)
{
    weir_stream *to = clear_destination(stream);
    const bool splices = to && stream->read_shift == MOST_READ_SHIFT &&
                         stream->ties->forward.left > SHORT_WORK_MOST &&
                         OPTIONAL_OP(stream->transport, read_to_pipe) &&
                         OPTIONAL_OP(to->transport, write_from_pipe);
    const size_t wanted = smaller(splices ? PIPE_BYTES : (size_t)1 << stream->read_shift,
                                  member_quota(stream->member));
    const size_t quota = stream->loop->memory.quota;

    if (splices || (to && wanted > quota))
        return (struct read_plan){smaller(fit_to_socket(to, wanted), stream->ties->forward.left),
                                  splices ? to : NULL};
    if (!to && stream->ties && stream->ties->awaits_head)
        return (struct read_plan){smaller(1U << LEAST_READ_SHIFT, smaller(wanted, quota)), NULL};
    return (struct read_plan){smaller(wanted, quota), NULL};
}

/* Returns how much of `size` the stream's own limits let it read, or 0 if it must wait. */
static size_t read_allowance(weir_stream *stream, size_t size)
{
    if (stream_is_closing(stream))
        return size;
    if (stream->input_limit)
        size = smaller(size, stream->input_limit - length_of(stream->input));
    return stream->member ? weir__budget_allow_read(stream, size) : size;
}

static void review_forward(weir_stream *stream)
{
    if (stream_is_live(stream) && stream_forwards(stream))
        weir__forward_review(stream);
}

/* Gives the input to on_read, and to any forward that is under way or that on_read begins. Returns
 * true if that forward has left some for the next. */
static bool use_input(weir_stream *stream)
{
    const size_t offered = length_of(stream->input);

    stream->offer_due = false;
    if (stream_is_closing(stream) || (!stream_forwards(stream) && !stream->handlers->on_read))
        weir_chain_drain(stream->input, SIZE_MAX);
    else if (!stream_forwards(stream))
        stream->handlers->on_read(stream, stream->input, stream->context);
    if (!stream_is_live(stream) || !stream_forwards(stream))
        return false;
    stream->offer_due = false;
    weir__forward_pass(stream);
    weir__forward_review(stream);

    const size_t left = length_of(stream->input);

    return left && left < offered && stream_is_live(stream) && stream_wants_new_input(stream);
}

static void offer_input(weir_stream *stream)
{
    const size_t offered = length_of(stream->input);

    if (stream_is_lost(stream)) {
        /* Replies can't be sent, and must not keep on_read from taking more for lack of room. */
        stream->dropped_output |= stream->output && weir_chain_drain(stream->output, SIZE_MAX);
        stream->grace_from = stream_now(stream);
    }
    while (use_input(stream)) {
    }
    /* The time that on_read took is not the peer's. */
    stream->loop->now = clock_ms();
    if (length_of(stream->input) >= offered)
        return;
    /* Input that is used says nothing of output that is stuck. */
    if (stream->holds_bytes && !stream->obstacle)
        stream->stalled_since = stream_now(stream);
    if (stream->member)
        weir__budget_note_input_used(stream);
}

static ssize_t splice_or_read(weir_stream *stream, struct read_plan *plan)
{
    weir_transport *transport = stream->transport;

    if (!loop_lend_chain(stream->loop, &stream->input))
        return -ENOMEM;
    const ssize_t result =
        plan->splice_to ? weir__stream_splice(stream, plan->splice_to, plan->most) : -ENOTSUP;

    if (result != -ENOTSUP)
        return result;
    plan->most = smaller(plan->most, 1U << MOST_READ_SHIFT);
    return transport->ops->read(transport, stream->input, plan->most);
}

/* As the transport's read, but never takes a connection that was cut for one that ended. */
static ssize_t read_transport(weir_stream *stream, struct read_plan *plan)
{
    const weir_transport *transport = stream->transport;
    const ssize_t result = splice_or_read(stream, plan);

    if (result > 0) {
        counter_add(&stream->loop->read_bytes, result);
        stream->read += (size_t)result;
    } else if (result == 0) {
        /* EPIPE is what the kernel reports if the peer had ended its output before the reset. */
        if (stream->state.link == LINK_LOST_ERROR_TAKEN && stream->link_error != -EPIPE &&
            !(transport->flags & WEIR_TRANSPORT_END_IS_STATED))
            return stream->link_error;
        weir__stream_mark_end_of_input(stream);
    }
    return result;
}

static void found_nothing(weir_stream *stream)
{
    /* After EPIPE a local peer may have closed only its reading side, and may send more. */
    if (stream_is_lost(stream) && stream->link_error != -EPIPE &&
        !(weir__kernel_poll(stream->transport->fd) & POLLIN))
        weir__stream_break(stream, stream->link_error);
}

static size_t read_once(weir_stream *stream)
{
    if (!weir__memory_admit(stream))
        return 0;
    const bool announced = stream->readable;
    struct read_plan plan = plan_read(stream);

    plan.most = read_allowance(stream, plan.most);
    if (!plan.most)
        return 0;
    const ssize_t result = read_transport(stream, &plan);
    const bool ends_forward = plan.splice_to && !stream->ties->forward.left;

    if (stream->member)
        weir__budget_spend(stream, READING, result);
    stream->read_filled = result > SHORT_WORK_MOST && (size_t)result >= plan.most && !ends_forward;
    stream->readable = result == -ENOMEM || (stream_is_lost(stream) && result > 0);
    if (result > 0) {
        if (stream->ties)
            stream->ties->awaits_head = ends_forward;
        weir__work_charge_bytes(stream->loop, (size_t)result);
        adapt_read_size(stream, (size_t)result, plan.most);
        stream->offer_due = length_of(stream->input);
        if (stream->offer_due && (stream_is_closing(stream) || stream_wants_new_input(stream)))
            offer_input(stream);
        if (stream->fullness == REFILLED)
            stream->fullness = FULL;
        stream_note_progress(stream, WEIR_TIMEOUT_READ);
    } else if (result == -EAGAIN) {
        /* Part of a TLS record came. */
        if (announced && stream->transport->unread)
            stream_note_progress(stream, WEIR_TIMEOUT_READ);
        found_nothing(stream);
    } else if (result == -ENOMEM) {
        weir__memory_retry_later(stream);
    } else if (result < 0) {
        weir__stream_break(stream, (int)result);
    }
    return result > 0 ? (size_t)result : 0;
}

bool weir__stream_read_rest(weir_stream *stream)
{
    ssize_t result = 1;

    while (result > 0 && stream->state.input == INPUT_OPEN) {
        weir__memory_measure(stream->loop);

        const struct memory_state *memory = &stream->loop->memory;
        struct read_plan plan = {.most = memory->quota};

        result = memory->headroom < memory->margin ? -ENOMEM : read_transport(stream, &plan);
    }
    return result != -ENOMEM;
}

static bool owes_offer(const weir_stream *stream)
{
    return stream->offer_due && length_of(stream->input);
}

/* Offers the input that was left. Returns true if a read may follow in this turn: on_read took
 * none, so it may need more, and an offer can fall due in every turn. */
static bool offer_again(weir_stream *stream)
{
    const size_t left = length_of(stream->input);

    offer_input(stream);
    if (!stream_is_live(stream))
        return false;
    stream_update_full(stream);
    return length_of(stream->input) == left;
}

static bool is_eof_due(const weir_stream *stream)
{
    return stream->state.input == INPUT_END_DUE && stream_wants_input(stream) &&
           !owes_offer(stream) && !(stream_forwards(stream) && weir__forward_is_due(stream));
}

static void report_eof(weir_stream *stream)
{
    weir__stream_mark_end_reported(stream);
    /* A relay's streams stay linked, for their timeouts and budgets. */
    if (stream_forwards(stream) && !stream_owner(stream))
        weir__forward_stop(stream);
    if (stream->handlers->on_eof)
        stream->handlers->on_eof(stream, stream->context);
    else
        weir_stream_close(stream, 0);
}

size_t weir__stream_receive(weir_stream *stream)
{
    review_forward(stream);
    if (!stream_is_live(stream) || !stream_is_open(stream))
        return 0;
    stream_update_full(stream);

    const bool offers = owes_offer(stream) && stream_wants_input(stream);
    const bool reads = (!offers || offer_again(stream)) && stream_can_read(stream) &&
                       (!stream->read_filled || weir__work_admit(stream->loop));
    const size_t length = reads ? read_once(stream) : 0;

    review_forward(stream);
    if (stream_is_live(stream) && is_eof_due(stream))
        report_eof(stream);
    return length;
}
