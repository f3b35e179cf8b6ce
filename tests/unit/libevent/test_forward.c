/* Forwarding a count of bytes, holds, and totals. */
#include <errno.h>
#include <signal.h>

#include "stream_fixture.h"

static struct recorder from, to;

static struct outcome {
    unsigned calls;
    int error;
    size_t queued;
} passed;

static void on_passed(weir_stream *stream, int error, void *context)
{
    assert_true(stream == from.stream && context == &from);
    passed =
        (struct outcome){passed.calls + 1, error, to.stream ? weir_stream_queued(to.stream) : 0};
}

static void open_both(void)
{
    from = to = (struct recorder){0};
    passed = (struct outcome){0};
    recorder_open_tcp(&from);
    recorder_open_tcp(&to);
}

static void finish_both(void)
{
    recorder_finish(&from);
    recorder_finish(&to);
}

/* on_read goes on with the pattern after these bytes. */
static void forward(uint64_t count)
{
    assert_int_equal(weir_stream_forward(from.stream, to.stream, count, on_passed), 0);
    from.received += count;
}

static void send_all(struct peer *peer, size_t total, struct peer *reader)
{
    TICK_UNTIL((peer_send(peer, total - peer->sent), reader ? peer_drain(reader) : (void)0,
                peer->sent == total));
}

TEST(exactly_the_count_is_passed_and_on_read_gets_the_rest)
{
    static const size_t counts[] = {0, 1, 4096, 100000, 3 * MIB + 1};

    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++) {
        open_both();
        forward(counts[i]);
        send_all(&from.peer, counts[i] + 70000, &to.peer);
        TICK_UNTIL((peer_drain(&to.peer), from.received == from.peer.sent));
        TICK_UNTIL((peer_drain(&to.peer), to.peer.received == counts[i]));
        assert_true(passed.calls == 1 && !passed.error);
        assert_int_equal(weir_stream_totals(from.stream).read_bytes, from.peer.sent);
        assert_int_equal(weir_stream_totals(to.stream).written_bytes, counts[i]);
        assert_int_equal(system_count(CALL_SPLICE) > 0, counts[i] > MIB);
        finish_both();
    }
}

static void pause_after_a_read(struct recorder *recorder)
{
    if (recorder->reads && recorder->stream)
        weir_stream_pause(recorder->stream);
}

/* What is read with a head has to be copied. */
TEST(little_is_read_with_the_head_that_follows_a_spliced_body)
{
    open_both();
    from.after_callback = pause_after_a_read;
    forward(4 * MIB);
    send_all(&from.peer, 4 * MIB - 100 * KIB, &to.peer);
    TICK_UNTIL((peer_drain(&to.peer), to.peer.received == from.peer.sent));
    send_all(&from.peer, 4 * MIB + 100 * KIB, &to.peer);
    TICK_UNTIL((peer_drain(&to.peer), from.received > 4 * MIB));
    assert_int_equal(from.received, 4 * MIB + 4 * KIB);
    from.after_callback = NULL;
    weir_stream_resume(from.stream);
    TICK_UNTIL((peer_drain(&to.peer), from.received == from.peer.sent));
    finish_both();
}

TEST(a_full_destination_holds_its_source_whatever_else_lets_go)
{
    open_both();
    forward(64 * MIB);
    peer_flood(&from.peer, 64 * MIB);

    const size_t queued = weir_stream_queued(to.stream);

    assert_in_range(queued, 1, 384 * KIB);
    weir_stream_pause(from.stream);
    weir_stream_resume(from.stream);
    weir_stream_hold(from.stream);
    weir_stream_unhold(from.stream);
    peer_flood(&from.peer, 64 * MIB);
    assert_int_equal(weir_stream_queued(to.stream), queued);

    /* Nor does the drain undo the program's own reasons, or one of those another. */
    const uint64_t read = weir_stream_totals(from.stream).read_bytes;

    weir_stream_hold(from.stream);
    weir_stream_hold(from.stream);
    weir_stream_pause(from.stream);
    TICK_UNTIL((peer_drain(&to.peer), to.peer.received == read));
    weir_stream_resume(from.stream);
    weir_stream_unhold(from.stream);
    run_until_quiet();
    assert_int_equal(weir_stream_totals(from.stream).read_bytes, read);
    weir_stream_unhold(from.stream);
    weir_stream_unhold(from.stream); /* One too many. */
    TICK_UNTIL((peer_drain(&to.peer), to.peer.received == from.peer.sent));
    finish_both();
}

TEST(the_callback_waits_until_the_destination_has_room)
{
    open_both();
    recorder_write(&to, 16 * MIB);
    forward(0);
    tick();
    assert_int_equal(passed.calls, 0);
    TICK_UNTIL((peer_receive(&to.peer), passed.calls));
    assert_true(passed.queued <= 32 * KIB);
    finish_both();
}

/* A backend takes no more of an upload, answers, and resets. */
static void refuse_upload(size_t answer)
{
    recorder_write(&from, 16 * MIB);
    send_all(&from.peer, answer, NULL);
    peer_reset(&from.peer);
    tick();
    advance_clock(5000);
    assert_int_equal(from.closes, 0);
}

TEST(all_that_came_before_a_reset_goes_to_a_slow_destination)
{
    open_both();
    recorder_write(&to, 16 * MIB);
    to.peer.received = 0;
    from.peer.sent = from.received = 16 * MIB; /* So that the pattern goes on. */
    forward(60000);
    refuse_upload(16 * MIB + 60100);
    TICK_UNTIL((peer_drain(&to.peer), to.peer.received == 16 * MIB + 60000 && from.closes));
    assert_true(passed.calls == 1 && !passed.error && from.received == from.peer.sent);
    assert_int_equal(from.error, -ECONNRESET);
    finish_both();
}

TEST(all_that_came_before_a_reset_goes_to_on_read_after_a_hold)
{
    open_both();
    weir_stream_hold(from.stream);
    refuse_upload(60000);
    weir_stream_unhold(from.stream);
    TICK_UNTIL(from.closes);
    assert_true(from.received == 60000 && from.error == -ECONNRESET);
    finish_both();
}

TEST(a_message_that_came_whole_is_reported_so_though_the_destination_is_full)
{
    open_both();
    recorder_write(&to, 16 * MIB);
    forward(0);
    peer_reset(&from.peer);
    TICK_UNTIL(from.closes);
    assert_true(passed.calls == 1 && !passed.error);
    finish_both();
}

TEST(neither_stream_is_held_back_by_its_own_output)
{
    open_both();
    recorder_write(&from, 16 * MIB);
    forward(32 * MIB);
    send_all(&from.peer, MIB, &to.peer);
    peer_flood(&from.peer, 31 * MIB);
    assert_true(weir_stream_queued(to.stream) > 0);
    send_all(&to.peer, MIB, NULL);
    TICK_UNTIL(to.received == MIB);
    finish_both();
}

TEST(a_destination_that_fails_is_reported_at_once_and_the_rest_is_discarded)
{
    for (int way = 0; way < 4; way++) {
        open_both();
        forward(32 * MIB);
        peer_flood(&from.peer, 32 * MIB);
        if (way == 0)
            recorder_finish(&to);
        else if (way == 1)
            weir_stream_shutdown(to.stream);
        else if (way == 2)
            weir_stream_reset(to.stream, 0);
        else
            close_with_reset(to.peer.fd), to.peer.fd = -1;
        TICK_UNTIL(passed.calls);
        assert_int_equal(passed.error, -EPIPE);
        send_all(&from.peer, 32 * MIB + 10, NULL);
        TICK_UNTIL(from.received == from.peer.sent);
        assert_int_equal(passed.calls, 1);
        if (way == 0)
            to.peer.fd = -1;
        finish_both();
    }
}

TEST(an_early_end_comes_after_the_bytes_and_frees_the_destination)
{
    open_both();
    forward(1000);
    send_all(&from.peer, 999, NULL);
    shutdown(from.peer.fd, SHUT_WR);
    TICK_UNTIL((peer_drain(&to.peer), from.eofs && to.peer.received == 999));
    assert_int_equal(passed.calls, 0);
    assert_int_equal(weir_stream_forward(from.stream, to.stream, 0, NULL), 0);
    finish_both();
}

TEST(what_cannot_be_forwarded_is_refused)
{
    struct recorder third = {0}, foreign = {0};
    weir_loop *other = weir_loop_create(env.base, env.pool);
    int fds[2];

    open_both();
    recorder_open(&third);
    local_pair(fds);
    recorder_open_on(&foreign, other, fds);
    assert_int_equal(weir_stream_forward(from.stream, NULL, 1, NULL), -EINVAL);
    assert_int_equal(weir_stream_forward(from.stream, from.stream, 1, NULL), -EINVAL);
    assert_int_equal(weir_stream_forward(from.stream, foreign.stream, 1, NULL), -EINVAL);
    fault_arm(1);
    assert_int_equal(weir_stream_forward(from.stream, to.stream, 1, NULL), -ENOMEM);
    forward(1);
    assert_int_equal(weir_stream_forward(from.stream, third.stream, 1, NULL), -EBUSY);
    assert_int_equal(weir_stream_forward(third.stream, to.stream, 1, NULL), -EBUSY);
    assert_null(weir_relay_create(to.stream, third.stream, NULL, NULL));

    weir_mailbox *mailbox = weir_loop_mailbox(other);

    assert_int_equal(weir_stream_move(to.stream, mailbox, NULL), -EINVAL);
    weir_mailbox_release(mailbox);
    weir_stream_close(from.stream, 0);
    assert_int_equal(weir_stream_forward(from.stream, third.stream, 1, NULL), -EPIPE);
    run_until_quiet();
    assert_int_equal(weir_stream_forward(third.stream, to.stream, 1, NULL), 0);
    assert_int_equal(passed.calls, 0);
    recorder_finish(&third);
    recorder_finish(&foreign);
    weir_loop_destroy(other);
    finish_both();
}

static weir_totals logged[2];

static void log_totals(weir_relay *relay, int error, void *unused)
{
    (void)unused;
    assert_int_equal(error, 0);
    logged[0] = weir_relay_totals(relay, false);
    logged[1] = weir_relay_totals(relay, true);
}

TEST(a_relay_has_the_totals_of_both_streams_to_its_end)
{
    open_both();
    weir_stream_hold(from.stream);

    weir_relay *relay = weir_relay_create(from.stream, to.stream, log_totals, NULL);

    send_all(&from.peer, 2 * MIB, &to.peer);
    send_all(&to.peer, 77, NULL);
    TICK_UNTIL(weir_relay_totals(relay, true).read_bytes == 77);
    shutdown(from.peer.fd, SHUT_WR);
    shutdown(to.peer.fd, SHUT_WR);
    TICK_UNTIL((peer_drain(&to.peer), peer_drain(&from.peer), !loop_stats().streams));
    assert_true(logged[0].read_bytes == 2 * MIB && logged[0].written_bytes == 77);
    assert_true(logged[1].read_bytes == 77 && logged[1].written_bytes == 2 * MIB);
    from.stream = to.stream = NULL;
    finish_both();
}

/* ---- At random: a program that passes its input on in pieces, some by hand ---- */

static struct script {
    uint64_t random;
    size_t assigned; /* Of the input: taken by hand, or given to a forward. */
    size_t whole_to; /* The end of the last forward that was reported. */
    bool forwarding, paused, saw_eof, closed;
    unsigned holds;
} script;

static size_t draw(size_t bound)
{
    script.random = script.random * 6364136223846793005U + 1442695040888963407U;
    return (size_t)(script.random >> 33) % bound;
}

static size_t draw_size(void)
{
    return 1 + draw((size_t)1 << draw(20));
}

static void on_piece_passed(weir_stream *stream, int error, void *unused)
{
    (void)stream, (void)unused;
    assert_true(script.forwarding && !error);
    script.forwarding = false;
    script.whole_to = script.assigned;
}

static void take_piece(weir_stream *stream, weir_chain *input, void *unused)
{
    const size_t by_hand = smaller(draw(50), weir_chain_length(input)), count = draw_size();
    weir_chain *output = weir_stream_output(to.stream);

    (void)unused;
    assert_false(script.forwarding || script.paused || script.holds);
    if (!output || weir_chain_move(output, input, by_hand)) {
        weir_stream_wait_for_memory(stream);
        return;
    }
    assert_int_equal(weir_stream_forward(stream, to.stream, count, on_piece_passed), 0);
    script.assigned += by_hand + count;
    script.forwarding = true;
}

static void note_eof(weir_stream *stream, void *unused)
{
    (void)unused;
    assert_false(script.paused || script.holds);
    script.saw_eof = true;
    weir_stream_close(stream, 0);
}

static void note_close(weir_stream *stream, int error, void *unused)
{
    (void)unused;
    assert_int_equal(error, script.saw_eof ? 0 : -ECONNRESET);
    assert_null(weir_stream_input(stream));
    /* A forward is reported unless its bytes were cut. */
    assert_true(!script.forwarding || script.assigned > from.peer.sent);
    script.closed = true;
    from.stream = NULL;
}

static void steer(void)
{
    const size_t action = draw(12);

    if (action == 0 && script.holds < 2)
        weir_stream_hold(from.stream), script.holds++;
    else if (action < 4 && script.holds)
        weir_stream_unhold(from.stream), script.holds--;
    else if (action == 4)
        weir_stream_pause(from.stream), script.paused = true;
    else if (action < 9)
        weir_stream_resume(from.stream), script.paused = false;
    else if (action == 9)
        exhaust_pool();
    else
        release_filler();
}

static void run_script(uint64_t seed)
{
    static const weir_stream_handlers handlers = {
        .size = sizeof handlers, .on_read = take_piece, .on_eof = note_eof, .on_close = note_close};

    script = (struct script){.random = seed};

    const size_t total = draw_size() + draw(2) * MIB;
    const bool resets = draw(2);

    open_both();
    setsockopt(weir_stream_transport(to.stream)->fd, SOL_SOCKET, SO_SNDBUF, &(int){64 * KIB},
               sizeof(int));
    weir_stream_set_handlers(from.stream, &handlers, NULL);
    for (unsigned steps = 0, ended = 0; !script.closed || to.peer.received < total; steps++) {
        assert_true(steps < 20000);
        if (from.peer.sent < total) {
            peer_send(&from.peer, smaller(draw_size(), total - from.peer.sent));
        } else if (!ended && !unacknowledged_bytes(from.peer.fd)) {
            ended = 1;
            if (resets)
                peer_reset(&from.peer);
            else
                shutdown(from.peer.fd, SHUT_WR);
        }
        if (from.stream)
            steer();
        else
            release_filler();
        if (draw(2))
            peer_receive(&to.peer);
        advance_clock(draw(8) ? 1 : 1000);
        if (!draw(8))
            tick();
        assert_true(weir_stream_queued(to.stream) <= 384 * KIB);
    }
    release_filler();
    finish_both();
}

TEST(any_mix_of_pieces_holds_and_waits_passes_every_byte_once)
{
    env_restart_capped(2 * MIB);
    for (uint64_t seed = 1; seed <= 40; seed++)
        run_script(seed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(exactly_the_count_is_passed_and_on_read_gets_the_rest),
        STREAM_TEST(little_is_read_with_the_head_that_follows_a_spliced_body),
        STREAM_TEST(a_full_destination_holds_its_source_whatever_else_lets_go),
        STREAM_TEST(the_callback_waits_until_the_destination_has_room),
        STREAM_TEST(all_that_came_before_a_reset_goes_to_a_slow_destination),
        STREAM_TEST(all_that_came_before_a_reset_goes_to_on_read_after_a_hold),
        STREAM_TEST(a_message_that_came_whole_is_reported_so_though_the_destination_is_full),
        STREAM_TEST(neither_stream_is_held_back_by_its_own_output),
        STREAM_TEST(a_destination_that_fails_is_reported_at_once_and_the_rest_is_discarded),
        STREAM_TEST(an_early_end_comes_after_the_bytes_and_frees_the_destination),
        STREAM_TEST(what_cannot_be_forwarded_is_refused),
        STREAM_TEST(a_relay_has_the_totals_of_both_streams_to_its_end),
        STREAM_TEST(any_mix_of_pieces_holds_and_waits_passes_every_byte_once),
    };

    signal(SIGPIPE, SIG_IGN);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
