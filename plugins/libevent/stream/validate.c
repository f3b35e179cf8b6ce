/* What holds after each of a stream's turns. See validate.h. */
#include "validate.h"

#define REQUIRE(condition)                                                                         \
    do {                                                                                           \
        if (!(condition))                                                                          \
            return #condition;                                                                     \
    } while (0)

#define IMPLIES(premise, conclusion) REQUIRE(!(premise) || (conclusion))

/* The table in lifecycle.c. */
static const char *check_transitions(const weir_stream *stream, struct stream_state before,
                                     bool upgraded)
{
    const struct stream_state now = stream->state;
    const bool may_have_joined_relay = stream_owner(stream) && now.input == INPUT_END_DUE;

    REQUIRE(before.life == LIFE_LIVE && now.life == LIFE_LIVE);
    REQUIRE(now.setup >= before.setup || upgraded);
    REQUIRE(now.input >= before.input || upgraded || may_have_joined_relay);
    REQUIRE(now.output >= before.output);
    REQUIRE(now.intent >= before.intent);
    REQUIRE(now.link == before.link || before.link == LINK_SOUND);
    return NULL;
}

static const char *check_state(const weir_stream *stream)
{
    const struct stream_state state = stream->state;

    IMPLIES(stream_is_closing(stream), state.output != OUTPUT_OPEN && !stream->input);
    IMPLIES(stream_is_shut(stream), !stream->output);
    IMPLIES(state.setup == SETUP_FLUSHING, stream->transport->unsent);
    IMPLIES(!stream_is_open(stream), state.input == INPUT_OPEN && !stream_is_lost(stream));
    IMPLIES(!stream_is_open(stream) && stream_is_shut(stream), stream_is_closing(stream));
    IMPLIES(state.output == OUTPUT_AWAITING_ACK,
            stream_is_closing(stream) || state.input != INPUT_OPEN);
    IMPLIES(stream->timeout_ms[TIMEOUT_LINGER], stream_is_closing(stream));
    IMPLIES(stream_is_lost(stream), !stream->obstacle && !stream->fullness);
    IMPLIES(stream_source(stream), stream_destination(stream_source(stream)) == stream);
    IMPLIES(stream_destination(stream), stream_source(stream_destination(stream)) == stream);
    IMPLIES(stream_has_dial(stream), !stream_is_open(stream));
    IMPLIES(stream_is_racing(stream), !stream->watched);
    REQUIRE(stream_is_lost(stream) == (stream->link_error != 0));
    return NULL;
}

static const char *check_waits(const weir_stream *stream)
{
    const enum wait wait = stream->wait;
    const bool is_to_open = wait == WAIT_TO_SHAKE_HANDS || wait == WAIT_TO_SHAKE_HANDS_FOR_OUTPUT;

    REQUIRE(stream_is_waiting(stream) != list_empty(&stream->in_queue));
    IMPLIES(stream->obstacle == OBSTACLE_MEMORY, wait == WAIT_TO_RETRY);
    IMPLIES(stream->in_lane, !list_empty(&stream->in_ready) && stream->loop->work.event_due);
    IMPLIES(stream->obstacle == OBSTACLE_RATE || stream_waits_to_read_for_budget(stream),
            !list_empty(&stream->in_ready) ||
                stream->loop->alarms.entries[stream->alarm].due != NEVER);
    IMPLIES(wait, stream->loop->memory.check_ms != NOT_ARMED);
    IMPLIES(is_to_open, stream_shakes_hands(stream));
    /* What would free memory is never kept by a wait for headroom. */
    IMPLIES(!stream_is_open(stream), !wait || wait == WAIT_TO_RETRY || is_to_open);
    IMPLIES(wait == WAIT_TO_SHAKE_HANDS, !stream_queued(stream) && !stream_unread(stream));
    IMPLIES(stream_is_closing(stream), !wait || wait == WAIT_TO_RETRY || is_to_open);
    IMPLIES(wait == WAIT_TO_READ, !stream->transport->unread);
    return NULL;
}

/* Something will give a stream that is not on the ready list its next turn. */
static const char *check_rest(const weir_stream *stream)
{
    const uint64_t alarm = stream->loop->alarms.entries[stream->alarm].due;
    const bool will_look = alarm != NEVER || stream->wait == WAIT_TO_RETRY;
    const bool must_send = stream_queued(stream) || stream->state.output == OUTPUT_FLUSHING;

    IMPLIES(stream_forwards(stream) && stream_is_open(stream) && weir__forward_is_due(stream),
            stream_destination(stream) && !list_empty(&stream_destination(stream)->in_ready));
    REQUIRE(!stream->input || length_of(stream->input));
    REQUIRE(!stream->output || length_of(stream->output));
    IMPLIES(stream->fullness && stream_is_open(stream), stream_queued(stream));
    IMPLIES(stream_may_read(stream), stream->watched & EV_READ || will_look);
    IMPLIES(stream->state.output == OUTPUT_AWAITING_ACK && !stream_is_lost(stream) &&
                stream->state.input != INPUT_END_DUE,
            will_look);
    if (stream_is_shut(stream) || stream_is_lost(stream))
        return NULL;
    IMPLIES(stream->obstacle == OBSTACLE_SOCKET, stream->watched || will_look);
    IMPLIES(!stream_is_open(stream),
            stream->obstacle || stream_is_waiting(stream) || stream_is_racing(stream));
    IMPLIES(stream_is_open(stream) && must_send, stream->obstacle);
    return NULL;
}

static const char *check_timeouts(const weir_stream *stream)
{
    const uint64_t alarm = stream->loop->alarms.entries[stream->alarm].due;

    for (unsigned timeout = 0; timeout < TIMEOUT_COUNT; timeout++) {
        const uint32_t ms = stream->timeout_ms[timeout];
        const uint32_t elapsed = stream_now(stream) - stream->started_at[timeout];

        IMPLIES(ms && stream->running >> timeout & 1,
                alarm <= stream->loop->now + ms - smaller(elapsed, ms));
    }
    return NULL;
}

const char *weir__stream_validate(const weir_stream *stream, struct stream_state before,
                                  const weir_transport *transport_before)
{
    const char *broken = check_transitions(stream, before, stream->transport != transport_before);

    if (!broken)
        broken = check_state(stream);
    if (!broken)
        broken = check_waits(stream);
    if (!broken)
        broken = check_timeouts(stream);
    return broken || !list_empty(&stream->in_ready) ? broken : check_rest(stream);
}
