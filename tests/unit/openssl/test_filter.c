/* Filters, over plain sockets and TLS. The one here sends each piece with its length in front and
 * its bytes inverted, and ends with an empty piece. It decodes only whole pieces. */
#include <errno.h>
#include <signal.h>

#include "tls_fixture.h"

struct coder {
    size_t piece; /* The longest that it makes. */
    unsigned refusals;
    bool has_ended, has_seen_end;
    int failure;
};

static uint64_t random_state;
static unsigned destroyed;

static size_t draw(size_t bound)
{
    random_state = random_state * 6364136223846793005U + 1442695040888963407U;
    return (size_t)(random_state >> 33) % bound;
}

/* Moves `length` bytes from after the first `skip`, inverted, behind `prefix` bytes of a length. */
static int invert(weir_chain *to, weir_chain *from, size_t skip, uint16_t length, size_t prefix)
{
    static uint8_t bytes[2 + UINT16_MAX];

    memcpy(bytes, &length, prefix);
    assert_int_equal(weir_chain_peek(from, skip, bytes + prefix, length), length);
    for (size_t i = 0; i < length; i++)
        bytes[prefix + i] ^= 0xff;

    const int error = weir_chain_append(to, bytes, prefix + length);

    if (!error)
        weir_chain_drain(from, skip + length);
    return error;
}

static bool refuses(const struct coder *coder)
{
    return coder->refusals && !draw(coder->refusals);
}

static int encode(weir_chain *to, weir_chain *from, size_t most, bool at_end, void *state)
{
    struct coder *coder = state;
    const size_t length = smaller(weir_chain_length(from), coder->piece);

    assert_true(most > 0);
    if (coder->failure || refuses(coder))
        return coder->failure ? coder->failure : -ENOMEM;
    if (coder->has_ended || (!length && !at_end))
        return 0;
    const int error = invert(to, from, 0, (uint16_t)length, 2);

    coder->has_ended = !error && !length;
    return error;
}

static int decode(weir_chain *to, weir_chain *from, size_t most, bool at_end, void *state)
{
    struct coder *coder = state;
    uint16_t length;

    assert_true(most > 0);
    if (refuses(coder))
        return -ENOMEM;
    if (weir_chain_peek(from, 0, &length, 2) < 2 || weir_chain_length(from) < 2U + length)
        return at_end && !coder->has_seen_end ? -EBADMSG : -EAGAIN;
    const int error = invert(to, from, 2, length, 0);

    coder->has_seen_end |= !error && !length;
    return error;
}

static void destroy(void *state)
{
    destroyed++;
    free(state);
}

static const weir_filter framing = {sizeof framing, decode, encode, destroy};

static struct coder *add_filter(const struct recorder *recorder, size_t piece, unsigned refusals)
{
    struct coder *coder = malloc(sizeof *coder);

    *coder = (struct coder){.piece = piece, .refusals = refusals};
    assert_int_equal(weir_stream_add_filter(recorder->stream, &framing, coder), 0);
    return coder;
}

static void attach_pair(struct recorder *one, struct recorder *other, transport_fn *make)
{
    int fds[2];

    local_pair(fds);
    recorder_attach(one, env.loop, make(fds[0], true));
    recorder_attach(other, env.loop, make(fds[1], false));
}

TEST(any_stack_of_filters_echoes_every_byte_and_ends_well)
{
    env_restart_capped(2 * MIB);
    for (uint64_t seed = 1; seed <= 60; seed++) {
        random_state = seed;

        const size_t length = 1 + draw((size_t)1 << draw(21)), layers = 1 + draw(2);
        const bool is_tls = draw(2);
        struct recorder client = {.to_send = length}, echo = {.input_use = ECHOES};

        attach_pair(&client, &echo, is_tls ? tls_transport : plain_transport);
        weir_stream_set_watermarks(client.stream, 32 * KIB, SIZE_MAX);
        for (size_t i = 0; i < 2 * layers; i++)
            add_filter(i % 2 ? &echo : &client, 50 + draw((size_t)1 << draw(16)), draw(2) ? 0 : 50);
        assert_int_equal(ssl_of(&client) != NULL, is_tls);
        destroyed = 0;
        for (unsigned steps = 0; !client.closes || !echo.closes; advance_clock(10))
            assert_true(++steps < 20000);
        assert_true(client.received == length && !client.error && !echo.error);
        assert_true(client.opens == 1 && client.eofs == 1 && destroyed == 2 * layers);
    }
}

TEST(midway_what_was_queued_goes_as_it_is_and_what_was_left_is_decoded)
{
    for (int is_tls = 0; is_tls < 2; is_tls++) {
        struct recorder one = {0}, other = {.input_use = KEEPS};

        attach_pair(&one, &other, is_tls ? tls_transport : plain_transport);
        recorder_write(&one, 300000);
        add_filter(&one, 1000, 0);
        recorder_write(&one, 5000);
        weir_stream_shutdown(one.stream);
        TICK_UNTIL(other.offered == 305012 && other.eofs);

        weir_chain *input = weir_stream_input(other.stream);

        assert_memory_equal(weir_chain_pullup(input, 200000), pattern_at(0), 200000);
        other.received = weir_chain_drain(input, 300000);
        other.input_use = CONSUMES;
        add_filter(&other, 1000, 0);
        TICK_UNTIL(other.received == 305000 && other.eofs == 2);
        assert_int_equal(weir_stream_totals(other.stream).read_bytes, 305000);
        recorder_finish(&one);
        recorder_finish(&other);
    }
}

TEST(a_file_goes_through_a_filter)
{
    struct recorder one = {0}, other = {0};

    attach_pair(&one, &other, plain_transport);
    add_filter(&one, 1000, 0);
    add_filter(&other, 1000, 0);
    close(recorder_write_file(&one, 200000));
    TICK_UNTIL(other.received == 200000);
    recorder_finish(&one);
    recorder_finish(&other);
}

static void send_piece(struct recorder *recorder, uint16_t length)
{
    uint8_t bytes[2 + 100];

    memcpy(bytes, &length, 2);
    for (size_t i = 0; i < 100; i++)
        bytes[2 + i] = pattern_at(recorder->peer.sent++)[0] ^ 0xff;
    assert_int_equal(write(recorder->peer.fd, bytes, sizeof bytes), sizeof bytes);
}

TEST(input_that_is_cut_is_an_error_after_the_whole_pieces)
{
    for (int resets = 0; resets < 2; resets++) {
        struct recorder one = {0};

        recorder_open_tcp(&one);
        add_filter(&one, 1000, 0);
        send_piece(&one, 100);
        send_piece(&one, 101);
        if (resets)
            peer_reset(&one.peer);
        else
            shutdown(one.peer.fd, SHUT_WR);
        TICK_UNTIL(one.closes);
        assert_true(one.received == 100 && !one.eofs);
        assert_int_equal(one.error, resets ? -ECONNRESET : -EBADMSG);
        recorder_finish(&one);
    }
}

static int take_nothing(weir_chain *to, weir_chain *from, size_t most, bool at_end, void *state)
{
    (void)to, (void)from, (void)most, (void)at_end, (void)state;
    return 0;
}

TEST(bytes_that_a_filter_never_takes_are_an_error)
{
    static const weir_filter deaf = {.size = sizeof deaf, .decode = take_nothing};
    static const weir_filter mute = {.size = sizeof mute, .encode = take_nothing};
    struct recorder flooded = {0}, closing = {0};

    recorder_open(&flooded);
    assert_int_equal(weir_stream_add_filter(flooded.stream, &deaf, NULL), 0);
    recorder_write(&flooded, 10);
    peer_drain(&flooded.peer);
    assert_int_equal(flooded.peer.received, 10);
    peer_flood(&flooded.peer, 4 * MIB);
    assert_int_equal(flooded.error, -EMSGSIZE);

    recorder_open(&closing);
    assert_int_equal(weir_stream_add_filter(closing.stream, &mute, NULL), 0);
    recorder_write(&closing, 10);
    weir_stream_close(closing.stream, 0);
    run_until_quiet();
    assert_int_equal(closing.error, -EPROTO);
    recorder_finish(&flooded);
    recorder_finish(&closing);
}

TEST(an_encoder_that_fails_resets_the_peer)
{
    struct recorder one = {0};

    recorder_open_tcp(&one);
    add_filter(&one, 1000, 0)->failure = -EDOM;
    recorder_write(&one, 10);
    TICK_UNTIL((peer_drain(&one.peer), one.peer.error));
    assert_true(one.error == -EDOM && !one.peer.eof);
    recorder_finish(&one);
}

TEST(a_filter_that_cannot_be_added_changes_nothing)
{
    static const weir_filter none = WEIR_FILTER_INIT;
    struct recorder one = {.input_use = KEEPS};
    int error = -ENOMEM;

    recorder_open(&one);
    peer_flood(&one.peer, 100);
    assert_int_equal(weir_stream_add_filter(one.stream, NULL, NULL), -EINVAL);
    assert_int_equal(weir_stream_add_filter(one.stream, &(weir_filter){0}, NULL), -EINVAL);
    for (unsigned successes = 0; error; successes++) {
        assert_int_equal(weir_chain_length(weir_stream_input(one.stream)), 100);
        fault_arm(successes);
        error = weir_stream_add_filter(one.stream, &none, NULL);
        assert_true(fault_disarm() || !error);
    }
    one.input_use = CONSUMES;
    TICK_UNTIL(one.received == 100);
    weir_stream_shutdown(one.stream);
    assert_int_equal(weir_stream_add_filter(one.stream, &none, NULL), -EPIPE);
    recorder_finish(&one);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(any_stack_of_filters_echoes_every_byte_and_ends_well),
        STREAM_TEST(midway_what_was_queued_goes_as_it_is_and_what_was_left_is_decoded),
        STREAM_TEST(a_file_goes_through_a_filter),
        STREAM_TEST(input_that_is_cut_is_an_error_after_the_whole_pieces),
        STREAM_TEST(bytes_that_a_filter_never_takes_are_an_error),
        STREAM_TEST(an_encoder_that_fails_resets_the_peer),
        STREAM_TEST(a_filter_that_cannot_be_added_changes_nothing),
    };

    signal(SIGPIPE, SIG_IGN);
    return cmocka_run_group_tests(tests, make_contexts, free_contexts);
}
