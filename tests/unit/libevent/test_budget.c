/* Budgets. What the streams hold and move is counted here, and not taken from the budget. */
#include <pthread.h>
#include <signal.h>

#include "stream_fixture.h"

enum {
    CROWD = 50,
    BURST_MS = 25
};

static struct recorder crowd[CROWD];

static weir_budget_limits limits_of(size_t held_bytes, uint64_t read_rate, uint64_t write_rate)
{
    return (weir_budget_limits){sizeof(weir_budget_limits), held_bytes, read_rate, write_rate};
}

static weir_budget *budget_of(size_t held_bytes, uint64_t read_rate, uint64_t write_rate)
{
    const weir_budget_limits limits = limits_of(held_bytes, read_rate, write_rate);
    weir_budget *budget = weir_budget_create(&limits);

    assert_non_null(budget);
    return budget;
}

static void change(weir_budget *budget, size_t held_bytes, uint64_t read_rate, uint64_t write_rate)
{
    const weir_budget_limits limits = limits_of(held_bytes, read_rate, write_rate);

    assert_int_equal(weir_budget_set_limits(budget, &limits), 0);
}

static void open_under(weir_budget *budget, struct recorder *recorder, struct recorder how)
{
    int fds[2];

    *recorder = how;
    local_pair(fds);
    recorder_attach(recorder, env.loop, plain_transport(fds[0], false));
    recorder->peer.fd = fds[1];
    assert_int_equal(weir_stream_set_budget(recorder->stream, budget), 0);
}

static void open_crowd(weir_budget *budget, struct recorder how)
{
    for (size_t i = 0; i < CROWD; i++)
        open_under(budget, &crowd[i], how);
}

static void finish_crowd(weir_budget *budget)
{
    for (size_t i = 0; i < CROWD; i++)
        recorder_finish(&crowd[i]);
    assert_int_equal(weir_budget_held_bytes(budget), 0);
    weir_budget_release(budget);
}

static size_t held_by(weir_stream *stream)
{
    const weir_chain *input = stream ? weir_stream_input(stream) : NULL;

    return (stream ? weir_stream_queued(stream) : 0) + (input ? weir_chain_length(input) : 0);
}

static size_t held_by_crowd(void)
{
    size_t held = 0;

    for (size_t i = 0; i < CROWD; i++)
        held += held_by(crowd[i].stream);
    return held;
}

/* For `ms`, each of the first `count` peers sends all that it can, and reads if asked to. */
static void be_greedy(size_t count, unsigned ms, bool sends, bool reads)
{
    for (unsigned at = 0; at < ms; at += 5) {
        for (size_t i = 0; i < count; i++) {
            if (sends)
                peer_send(&crowd[i].peer, SIZE_MAX);
            if (reads)
                peer_receive(&crowd[i].peer);
        }
        advance_clock(5);
    }
}

static void set_timeouts(weir_stream *stream, uint32_t ms)
{
    for (weir_timeout timeout = WEIR_TIMEOUT_READ; timeout <= WEIR_TIMEOUT_IDLE; timeout++)
        assert_int_equal(weir_stream_set_timeout(stream, timeout, ms), 0);
}

static unsigned timeouts_of(const struct recorder *recorder)
{
    return recorder->timeouts[WEIR_TIMEOUT_READ] + recorder->timeouts[WEIR_TIMEOUT_WRITE] +
           recorder->timeouts[WEIR_TIMEOUT_IDLE];
}

/* ---- Held bytes ---- */

TEST(stalled_echoes_stay_within_the_bound_and_lose_nothing)
{
    weir_budget *budget = budget_of(64 * KIB, 0, 0);

    open_crowd(budget, (struct recorder){.input_use = ECHOES});
    be_greedy(CROWD, 200, true, false);
    assert_in_range(held_by_crowd(), 48 * KIB, 72 * KIB);
    assert_int_equal(weir_budget_held_bytes(budget), held_by_crowd());

    for (size_t i = 0, ms = 0; i < CROWD; i += crowd[i].peer.received == crowd[i].peer.sent) {
        be_greedy(CROWD, 5, false, true);
        assert_true(held_by_crowd() <= 72 * KIB && ++ms < 20000);
    }
    finish_crowd(budget);
}

TEST(a_stream_outside_a_full_budget_does_not_wait)
{
    weir_budget *budget = budget_of(64 * KIB, 1000, 1000);
    struct recorder outsider = {.input_use = ECHOES};

    open_crowd(budget, (struct recorder){.input_use = ECHOES});
    be_greedy(CROWD, 100, true, false);
    recorder_open(&outsider);
    while (outsider.peer.sent < MIB) {
        peer_send(&outsider.peer, SIZE_MAX);
        peer_drain(&outsider.peer);
        assert_int_equal(outsider.peer.received, outsider.peer.sent);
    }
    assert_int_equal(weir_stream_room(outsider.stream), 64 * KIB);
    recorder_finish(&outsider);
    finish_crowd(budget);
}

TEST(filling_every_output_at_once_stays_within_the_bound)
{
    weir_budget *budget = budget_of(MIB, 0, 0);

    open_crowd(budget, (struct recorder){0});
    run_until_quiet();
    for (size_t i = 0; i < CROWD; i++)
        recorder_write(&crowd[i], weir_stream_room(crowd[i].stream));
    assert_in_range(held_by_crowd(), MIB / 4, MIB);
    finish_crowd(budget);
}

TEST(bytes_in_files_are_not_held)
{
    weir_budget *budget = budget_of(64 * KIB, 0, 0);

    open_under(budget, crowd, (struct recorder){0});
    close(recorder_write_file(crowd, 2 * MIB));
    run_until_quiet();
    assert_true(weir_stream_queued(crowd->stream) > MIB);
    assert_int_equal(weir_budget_held_bytes(budget), 0);
    recorder_finish(crowd);
    weir_budget_release(budget);
}

static size_t message_length;

static void take_whole_messages(struct recorder *recorder)
{
    weir_chain *input = recorder->stream ? weir_stream_input(recorder->stream) : NULL;

    while (input && weir_chain_length(input) >= message_length)
        recorder->received += weir_chain_drain(input, message_length);
}

TEST(parts_of_messages_never_wait_for_each_other)
{
    weir_budget *budget = budget_of(64 * KIB, 0, 0);

    message_length = 8 * KIB;
    open_crowd(budget,
               (struct recorder){.input_use = KEEPS, .after_callback = take_whole_messages});
    for (unsigned ms = 0; ms < 3000; ms += 5) {
        be_greedy(CROWD, 5, true, false);
        assert_true(held_by_crowd() <= 74 * KIB);
    }
    for (size_t i = 0; i < CROWD; i++)
        assert_true(crowd[i].received >= message_length);
    finish_crowd(budget);
}

TEST(a_raised_bound_lets_them_go_on_and_no_timeout_passed_meanwhile)
{
    weir_budget *budget = budget_of(64 * KIB, 0, 0);

    open_crowd(budget, (struct recorder){.input_use = KEEPS});
    for (size_t i = 0; i < CROWD; i++)
        set_timeouts(crowd[i].stream, 50);
    be_greedy(CROWD, 500, true, false);
    assert_in_range(held_by_crowd(), 64 * KIB, 74 * KIB);
    change(budget, MIB, 0, 0);
    be_greedy(CROWD, 100, true, false);
    assert_in_range(held_by_crowd(), MIB / 2, MIB + MIB / 8 + 2 * KIB);
    for (size_t i = 0; i < CROWD; i++)
        assert_int_equal(timeouts_of(&crowd[i]), 0);
    finish_crowd(budget);
}

TEST(a_peer_that_takes_no_output_times_out_all_the_same)
{
    weir_budget *budget = budget_of(64 * KIB, 0, 0);

    open_under(budget, crowd, (struct recorder){0});
    assert_int_equal(weir_stream_set_watermarks(crowd->stream, 0, SIZE_MAX), 0);
    while (crowd->sent < MIB)
        recorder_write(crowd, PATTERN_SPAN);
    set_timeouts(crowd->stream, 50);
    be_greedy(1, 80, true, false);
    assert_int_equal(crowd->received, 0);
    assert_int_equal(crowd->timeouts[WEIR_TIMEOUT_WRITE], 1);
    assert_int_equal(crowd->timeouts[WEIR_TIMEOUT_IDLE], 1);
    recorder_finish(crowd);
    weir_budget_release(budget);
}

/* ---- Rates ---- */

/* The first to come finds the rate unused, so the count starts once all have asked. */
static void assert_shared_fairly(size_t rate, bool is_read)
{
    const size_t expected = 3 * rate;
    size_t before[CROWD], total = 0;

    be_greedy(CROWD, 200, is_read, !is_read);
    for (size_t i = 0; i < CROWD; i++)
        before[i] = crowd[i].received + crowd[i].peer.received;
    be_greedy(CROWD, 3000, is_read, !is_read);
    for (size_t i = 0; i < CROWD; i++) {
        const size_t moved = crowd[i].received + crowd[i].peer.received - before[i];

        assert_in_range(moved, expected / CROWD * 9 / 10, expected / CROWD * 11 / 10);
        total += moved;
    }
    assert_in_range(total, expected - expected / 40, expected + expected / 40);
}

TEST(a_read_rate_is_shared_fairly)
{
    weir_budget *budget = budget_of(0, 2 * MIB, 0);

    open_crowd(budget, (struct recorder){0});
    assert_shared_fairly(2 * MIB, true);
    finish_crowd(budget);
}

TEST(a_write_rate_is_shared_fairly)
{
    weir_budget *budget = budget_of(0, 0, 2 * MIB);

    open_crowd(budget, (struct recorder){.to_send = SIZE_MAX});
    assert_shared_fairly(2 * MIB, false);
    finish_crowd(budget);
}

TEST(small_requests_get_the_whole_rate)
{
    weir_budget *budget = budget_of(0, 100000, 0);
    size_t total = 0;

    open_crowd(budget, (struct recorder){0});
    for (unsigned ms = 0; ms < 2000; ms++, advance_clock(1)) {
        for (size_t i = 0; i < CROWD; i++) {
            if (crowd[i].received == crowd[i].peer.sent)
                peer_send(&crowd[i].peer, 100);
        }
    }
    for (size_t i = 0; i < CROWD; i++)
        total += crowd[i].received;
    assert_in_range(total, 195000, 205000);
    finish_crowd(budget);
}

TEST(new_connections_do_not_evade_a_rate)
{
    weir_budget *budget = budget_of(0, 0, 100000);
    size_t total = 0;

    for (unsigned ms = 0; ms < 1000; ms += 10) {
        open_under(budget, crowd, (struct recorder){.to_send = SIZE_MAX});
        be_greedy(1, 10, false, true);
        total += crowd->peer.received + peer_receive(&crowd->peer);
        recorder_finish(crowd);
    }
    assert_in_range(total, 1, 100000 + 100 * BURST_MS);
    weir_budget_release(budget);
}

TEST(a_rate_holds_for_files_and_as_it_is_changed)
{
    static const uint64_t rates[] = {MIB, 200, 100000, 7, 500000};
    weir_budget *budget = budget_of(0, 0, 1);

    open_under(budget, crowd, (struct recorder){0});
    close(recorder_write_file(crowd, 8 * MIB));
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        change(budget, 0, 0, rates[i]);
        be_greedy(1, 300, false, true);

        const size_t before = crowd->peer.received;

        be_greedy(1, 2000, false, true);
        assert_in_range(crowd->peer.received - before, rates[i] * 39 / 20, rates[i] * 41 / 20 + 1);
    }
    change(budget, 0, 0, 0);
    advance_clock(250);
    peer_drain(&crowd->peer);
    assert_int_equal(crowd->peer.received, 8 * MIB);
    recorder_finish(crowd);
    weir_budget_release(budget);
}

TEST(a_slow_rate_passes_only_the_deadline)
{
    weir_budget *budget = budget_of(0, 2, 2);

    open_under(budget, &crowd[0], (struct recorder){0});
    open_under(budget, &crowd[1], (struct recorder){.to_send = SIZE_MAX});
    for (size_t i = 0; i < 2; i++) {
        set_timeouts(crowd[i].stream, 100);
        weir_stream_set_timeout(crowd[i].stream, WEIR_TIMEOUT_DEADLINE, 1000);
    }
    peer_send(&crowd[0].peer, 100);
    be_greedy(2, 3200, false, true);
    assert_int_equal(crowd[0].received, 7);
    assert_int_equal(crowd[1].peer.received, 7);
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(timeouts_of(&crowd[i]), 0);
        assert_int_equal(crowd[i].timeouts[WEIR_TIMEOUT_DEADLINE], 1);
        recorder_finish(&crowd[i]);
    }
    weir_budget_release(budget);
}

TEST(a_stream_that_leaves_its_budget_goes_on_at_once)
{
    weir_budget *budget = budget_of(0, 1, 1);

    open_under(budget, crowd, (struct recorder){.input_use = ECHOES});
    weir_budget_release(budget);
    peer_send(&crowd->peer, 1000);
    peer_drain(&crowd->peer);
    assert_int_equal(crowd->peer.received, 1);
    assert_int_equal(weir_stream_set_budget(crowd->stream, NULL), 0);
    peer_drain(&crowd->peer);
    assert_int_equal(crowd->peer.received, 1000);
    recorder_finish(crowd);
}

TEST(input_that_waits_for_a_rate_outlives_a_lost_connection)
{
    weir_budget *budget = budget_of(0, 1, 0);

    *crowd = (struct recorder){0};
    recorder_open_tcp(crowd);
    assert_int_equal(weir_stream_set_budget(crowd->stream, budget), 0);
    peer_send(&crowd->peer, 5);
    peer_reset(&crowd->peer);
    advance_clock(7000);
    assert_int_equal(crowd->received, 5);
    assert_int_equal(crowd->error, -ECONNRESET);
    recorder_finish(crowd);
    weir_budget_release(budget);
}

/* ---- Relays and moves ---- */

/* Relays each of the crowd's first half to one of its second, which has no budget. */
static void relay_crowd(weir_budget *budget, weir_relay **relays)
{
    for (size_t i = 0; i < CROWD / 2; i++) {
        struct recorder *far = &crowd[CROWD / 2 + i];

        open_under(i % 2 ? budget : NULL, &crowd[i], (struct recorder){0});
        open_under(NULL, far, (struct recorder){0});
        relays[i] = weir_relay_create(crowd[i].stream, far->stream, NULL, NULL);
        assert_int_equal(weir_stream_set_budget(crowd[i].stream, budget), 0);
    }
}

static void finish_relays(weir_budget *budget, weir_relay **relays)
{
    for (size_t i = 0; i < CROWD / 2; i++) {
        weir_relay_destroy(relays[i]);
        crowd[i].stream = crowd[CROWD / 2 + i].stream = NULL;
    }
    finish_crowd(budget);
}

TEST(what_a_relay_holds_either_way_is_charged)
{
    weir_budget *budget = budget_of(256 * KIB, 0, 0);
    weir_relay *relays[CROWD / 2];

    relay_crowd(budget, relays);
    be_greedy(CROWD, 200, true, false);
    assert_in_range(held_by_crowd(), 64 * KIB, 290 * KIB);
    assert_int_equal(weir_budget_held_bytes(budget), held_by_crowd());
    finish_relays(budget, relays);
}

TEST(relayed_bytes_count_once_against_a_rate_and_time_nobody_out)
{
    weir_budget *budget = budget_of(0, 100000, 200000);
    weir_relay *relays[CROWD / 2];
    size_t received[2] = {0};

    relay_crowd(budget, relays);
    for (size_t i = 0; i < CROWD; i++)
        set_timeouts(crowd[i].stream, 100);
    be_greedy(CROWD, 3000, true, true);
    assert_int_equal(loop_stats().streams, CROWD);
    for (size_t i = 0; i < CROWD; i++)
        received[i / (CROWD / 2)] += crowd[i].peer.received;
    assert_in_range(received[0], 580000, 610000);
    assert_in_range(received[1], 290000, 305000);
    finish_relays(budget, relays);
}

TEST(a_budget_moves_with_its_stream)
{
    weir_budget *budget = budget_of(0, 0, 100000);
    weir_loop *loops[2] = {env.loop, weir_loop_create(env.base, env.pool)};
    weir_mailbox *homes[2] = {weir_loop_mailbox(loops[0]), weir_loop_mailbox(loops[1])};

    open_under(budget, crowd, (struct recorder){.to_send = SIZE_MAX});
    for (size_t move = 1; move <= 100; move++) {
        be_greedy(1, 20, false, true);
        assert_int_equal(weir_stream_move(crowd->stream, homes[move % 2], NULL), 0);
        run_until_quiet();
    }
    assert_in_range(crowd->peer.received, 195000, 205000);
    recorder_finish(crowd);
    weir_mailbox_release(homes[0]);
    weir_mailbox_release(homes[1]);
    weir_loop_destroy(loops[1]);
    weir_budget_release(budget);
}

/* ---- At random ---- */

enum {
    LEAST_BOUND = 64 * KIB,
    RANDOM_LENGTH = 60000
};

static bool is_done(const struct recorder *recorder)
{
    return recorder->closes && recorder->peer.eof;
}

static void take_messages_then_close(struct recorder *recorder)
{
    take_whole_messages(recorder);
    if (recorder->eofs && !recorder->closes)
        weir_stream_close(recorder->stream, 0);
}

static void step_peer(struct peer *peer, uint64_t *seed)
{
    if (peer->sent < RANDOM_LENGTH && fixture_random(seed, 2)) {
        peer_send(peer, smaller(1 + fixture_random(seed, 30000), RANDOM_LENGTH - peer->sent));
        if (peer->sent == RANDOM_LENGTH)
            shutdown(peer->fd, SHUT_WR);
    }
    if (fixture_random(seed, 4) == 0)
        peer_receive(peer);
}

/* Echoes, downloads and readers of messages, with rates that keep changing. */
static void run_random_crowd(uint64_t seed)
{
    const struct recorder kinds[] = {
        {.input_use = ECHOES},
        {.to_send = RANDOM_LENGTH},
        {.input_use = KEEPS, .after_callback = take_messages_then_close}};
    const size_t bound = LEAST_BOUND << fixture_random(&seed, 5);
    weir_budget *budget = budget_of(bound, 0, 0);
    const weir_io_stats before = loop_stats();
    uint64_t rate = 0, allowed = 0;

    message_length = 1 + fixture_random(&seed, smaller(bound / 8, RANDOM_LENGTH));
    for (size_t i = 0; i < CROWD; i++) {
        open_under(budget, &crowd[i], kinds[fixture_random(&seed, COUNT_OF(kinds))]);
        setsockopt(weir_stream_transport(crowd[i].stream)->fd, SOL_SOCKET, SO_SNDBUF, &(int){4096},
                   sizeof(int));
        set_timeouts(crowd[i].stream, 500);
    }
    for (size_t done = 0, step = 0; done < CROWD; step++) {
        assert_true(step < 20000);
        if (step % 50 == 0) {
            rate = 100000U << fixture_random(&seed, 8);
            change(budget, bound, rate, rate);
        }
        for (size_t i = 0; i < CROWD; i++)
            step_peer(&crowd[i].peer, &seed);
        advance_clock(4);
        allowed += rate * (step ? 4 : 4 + BURST_MS) / 1000 + 1;
        assert_true(loop_stats().read_bytes - before.read_bytes <= allowed);
        assert_true(loop_stats().written_bytes - before.written_bytes <= allowed);
        assert_true(held_by_crowd() <= bound + bound / 8 + CROWD * (2 * KIB));
        while (done < CROWD && is_done(&crowd[done]))
            done++;
    }
    for (const struct recorder *each = crowd; each < crowd + CROWD; each++) {
        const bool keeps = each->input_use == KEEPS;

        assert_int_equal(each->error, 0);
        assert_int_equal(timeouts_of(each), 0);
        assert_int_equal(each->peer.received, keeps ? 0 : RANDOM_LENGTH);
        if (keeps)
            assert_int_equal(each->received, RANDOM_LENGTH - RANDOM_LENGTH % message_length);
    }
    finish_crowd(budget);
}

TEST(any_crowd_keeps_to_its_limits_and_finishes)
{
    for (uint64_t seed = 1; seed <= larger(fixture_rounds(20), 2); seed++)
        run_random_crowd(seed);
}

/* ---- On two threads ---- */

enum {
    THREAD_BOUND = 128 * KIB,
    THREAD_LENGTH = 300000
};

struct half {
    struct event_base *base;
    weir_loop *loop;
    pthread_t thread;
};

static atomic_size_t held_on_threads, peak_on_threads;
static size_t last_held[CROWD];

static void note_held(struct recorder *recorder)
{
    const size_t held = weir_stream_queued(recorder->stream);
    const size_t change_by = held - last_held[recorder - crowd];
    const size_t total = atomic_fetch_add(&held_on_threads, change_by) + change_by;

    last_held[recorder - crowd] = held;
    if (total > peak_on_threads)
        peak_on_threads = total;
}

static void *dispatch(void *base)
{
    event_base_dispatch(base);
    return NULL;
}

TEST(streams_on_two_threads_share_one_bound)
{
    weir_budget *budget = budget_of(THREAD_BOUND, 1000 * MIB, 1000 * MIB);
    struct half halves[2];

    system_use_real_time();
    for (size_t i = 0; i < 2; i++) {
        halves[i].base = event_base_new();
        halves[i].loop = weir_loop_create(halves[i].base, env.pool);
    }
    for (size_t i = 0; i < CROWD; i++) {
        int fds[2];

        crowd[i] = (struct recorder){.input_use = ECHOES, .after_callback = note_held};
        local_pair(fds);
        recorder_attach(&crowd[i], halves[i % 2].loop, plain_transport(fds[0], false));
        crowd[i].peer.fd = fds[1];
        assert_int_equal(weir_stream_set_budget(crowd[i].stream, budget), 0);
    }
    (void)pattern_at(0);
    for (size_t i = 0; i < 2; i++)
        pthread_create(&halves[i].thread, NULL, dispatch, halves[i].base);
    for (size_t ended = 0, round = 0; ended < CROWD; round++, usleep(500)) {
        ended = 0;
        for (struct recorder *each = crowd; each < crowd + CROWD; each++) {
            struct peer *peer = &each->peer;

            if (peer->sent < THREAD_LENGTH && peer_send(peer, THREAD_LENGTH - peer->sent) &&
                peer->sent == THREAD_LENGTH)
                shutdown(peer->fd, SHUT_WR);
            if (round > 200)
                peer_receive(peer);
            ended += peer->eof;
        }
        change(budget, THREAD_BOUND, (1000 + round) * MIB, 1000 * MIB);
    }
    for (size_t i = 0; i < 2; i++) {
        pthread_join(halves[i].thread, NULL);
        weir_loop_destroy(halves[i].loop);
        event_base_free(halves[i].base);
    }
    for (size_t i = 0; i < CROWD; i++)
        assert_int_equal(crowd[i].peer.received, THREAD_LENGTH);
    assert_in_range(peak_on_threads, 1, THREAD_BOUND + THREAD_BOUND / 4);
    finish_crowd(budget);
}

/* ---- Misuse and exhaustion ---- */

TEST(limits_without_their_size_are_refused)
{
    const weir_budget_limits unsized = {0};
    weir_budget *budget = budget_of(0, 0, 0);

    assert_null(weir_budget_create(NULL));
    assert_null(weir_budget_create(&unsized));
    assert_int_equal(errno, EINVAL);
    assert_int_equal(weir_budget_set_limits(budget, &unsized), -EINVAL);
    weir_budget_release(budget);
    weir_budget_release(NULL);
}

TEST(the_largest_limits_are_none)
{
    weir_budget *budget = budget_of(SIZE_MAX, UINT64_MAX, UINT64_MAX);

    open_under(budget, crowd, (struct recorder){.input_use = ECHOES});
    advance_clock(UINT32_MAX / 2);
    peer_flood(&crowd->peer, 100000);
    peer_drain(&crowd->peer);
    assert_int_equal(crowd->peer.received, 100000);
    weir_stream_reset(crowd->stream, 0);
    assert_int_equal(weir_stream_set_budget(crowd->stream, budget), -EPIPE);
    recorder_finish(crowd);
    weir_budget_release(budget);
}

TEST(a_change_that_lacks_memory_leaves_both_sides_of_a_relay_as_they_were)
{
    weir_budget *first = budget_of(0, 0, 1), *second = budget_of(0, 0, 0);

    open_under(first, &crowd[0], (struct recorder){0});
    open_under(NULL, &crowd[1], (struct recorder){0});
    recorder_write(&crowd[0], 1000);

    weir_relay *relay = weir_relay_create(crowd[0].stream, crowd[1].stream, NULL, NULL);

    run_until_quiet();
    for (unsigned successes = 0; successes < 2; successes++) {
        fault_arm(successes);
        assert_int_equal(weir_stream_set_budget(crowd[0].stream, second), -ENOMEM);
        fault_disarm();
        assert_int_equal(weir_budget_held_bytes(first), 999);
    }
    assert_int_equal(weir_stream_set_budget(crowd[0].stream, second), 0);
    assert_int_equal(weir_budget_held_bytes(first), 0);
    assert_int_equal(weir_budget_held_bytes(second), 999);
    weir_relay_destroy(relay);
    close(crowd[0].peer.fd);
    close(crowd[1].peer.fd);
    weir_budget_release(first);
    weir_budget_release(second);
}

TEST(what_is_set_on_a_lent_chain_never_applies_to_another_stream)
{
    weir_account *account = weir_account_create(NULL);
    struct recorder other = {.input_use = KEEPS};

    open_under(NULL, crowd, (struct recorder){0});
    recorder_open(&other);
    weir_chain_set_account(weir_stream_output(crowd->stream), account);
    weir_chain_set_max_length(weir_stream_output(crowd->stream), 100);
    recorder_write(crowd, 100);
    assert_int_equal(weir_account_bytes(account), 100);
    peer_drain(&crowd->peer);

    recorder_write(&other, 1000);
    peer_flood(&other.peer, 1000);
    recorder_write(&other, 1000);
    assert_int_equal(other.offered, 1000);
    assert_int_equal(weir_account_bytes(account), 0);
    recorder_finish(&other);
    recorder_finish(crowd);
    weir_account_destroy(account);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(stalled_echoes_stay_within_the_bound_and_lose_nothing),
        STREAM_TEST(a_stream_outside_a_full_budget_does_not_wait),
        STREAM_TEST(filling_every_output_at_once_stays_within_the_bound),
        STREAM_TEST(bytes_in_files_are_not_held),
        STREAM_TEST(parts_of_messages_never_wait_for_each_other),
        STREAM_TEST(a_raised_bound_lets_them_go_on_and_no_timeout_passed_meanwhile),
        STREAM_TEST(a_peer_that_takes_no_output_times_out_all_the_same),
        STREAM_TEST(a_read_rate_is_shared_fairly),
        STREAM_TEST(a_write_rate_is_shared_fairly),
        STREAM_TEST(small_requests_get_the_whole_rate),
        STREAM_TEST(new_connections_do_not_evade_a_rate),
        STREAM_TEST(a_rate_holds_for_files_and_as_it_is_changed),
        STREAM_TEST(a_slow_rate_passes_only_the_deadline),
        STREAM_TEST(a_stream_that_leaves_its_budget_goes_on_at_once),
        STREAM_TEST(input_that_waits_for_a_rate_outlives_a_lost_connection),
        STREAM_TEST(what_a_relay_holds_either_way_is_charged),
        STREAM_TEST(relayed_bytes_count_once_against_a_rate_and_time_nobody_out),
        STREAM_TEST(a_budget_moves_with_its_stream),
        STREAM_TEST(any_crowd_keeps_to_its_limits_and_finishes),
        STREAM_TEST(streams_on_two_threads_share_one_bound),
        STREAM_TEST(limits_without_their_size_are_refused),
        STREAM_TEST(the_largest_limits_are_none),
        STREAM_TEST(a_change_that_lacks_memory_leaves_both_sides_of_a_relay_as_they_were),
        STREAM_TEST(what_is_set_on_a_lent_chain_never_applies_to_another_stream),
    };

    signal(SIGPIPE, SIG_IGN);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
