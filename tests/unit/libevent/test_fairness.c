/* One budget between two polls, and a sender's turn to read. These count polls and bytes. */
#include <weir/mailbox.h>

#include "stream_fixture.h"

#define BUDGET (128 * KIB)
#define SHORT_MOST (32 * KIB)
#define READ_MOST (128 * KIB)
#define SOCKET_BYTES (64 * KIB) /* The kernel doubles it. */
#define LETTERS_A_BUDGET 128

/* ---- A stream that sends ---- */

static void poll_while_reading(struct recorder *sender, unsigned polls)
{
    while (polls--) {
        peer_receive(&sender->peer);
        system_poll(env.base);
    }
}

TEST(a_stream_that_refills_at_each_drain_hears_its_peer_at_once)
{
    struct recorder sender = {.to_send = SIZE_MAX};

    recorder_open(&sender);
    for (size_t sent = 1; sent <= 20; sent++) {
        poll_while_reading(&sender, 5);
        peer_send(&sender.peer, 1);
        poll_while_reading(&sender, 1);
        assert_int_equal(sender.received, sent);
    }
    assert_true(sender.peer.received > 4 * MIB);
    recorder_finish(&sender);
}

TEST(it_hears_the_rest_of_a_message_that_it_left)
{
    struct recorder sender = {.to_send = SIZE_MAX, .input_use = KEEPS};

    recorder_open(&sender);
    for (size_t sent = 1; sent <= 20; sent++) {
        peer_send(&sender.peer, 1);
        poll_while_reading(&sender, 3);
        assert_int_equal(sender.offered, sent);
    }
    recorder_finish(&sender);
}

TEST(input_that_it_left_waits_for_more_or_for_the_end_of_the_output)
{
    struct recorder sender = {.to_send = 4 * MIB, .input_use = KEEPS};

    recorder_open(&sender);
    peer_send(&sender.peer, 1);
    poll_while_reading(&sender, 10);
    assert_true(sender.to_send && sender.reads == 1);
    peer_drain(&sender.peer);
    assert_true(sender.reads > 1);
    recorder_finish(&sender);
}

TEST(a_peer_that_stops_reading_gets_one_read_more_at_most)
{
    struct recorder sender = {.to_send = SIZE_MAX};

    recorder_open(&sender);
    poll_while_reading(&sender, 10);
    run_until_quiet();
    peer_flood(&sender.peer, 64 * MIB);
    assert_true(sender.reads <= 1 && sender.peer.sent < MIB);
    recorder_finish(&sender);
}

static void close_at_eof(struct recorder *recorder)
{
    if (recorder->eofs && !recorder->closes)
        weir_stream_close(recorder->stream, 0);
}

TEST(neither_a_half_close_nor_silence_cuts_long_output)
{
    for (int half_closes = 0; half_closes < 2; half_closes++) {
        struct recorder sender = {.to_send = 4 * MIB, .after_callback = close_at_eof};

        recorder_open(&sender);
        weir_stream_set_timeout(sender.stream, WEIR_TIMEOUT_READ, 100);
        if (half_closes)
            shutdown(sender.peer.fd, SHUT_WR);
        while (sender.to_send) {
            advance_clock(1000);
            assert_true(!sender.eofs && !sender.timeouts[WEIR_TIMEOUT_READ]);
            peer_receive(&sender.peer);
            run_until_quiet();
        }
        peer_drain(&sender.peer);
        assert_true(sender.peer.received == 4 * MIB && sender.eofs == (unsigned)half_closes);
        recorder_finish(&sender);
    }
}

/* ---- Mail ---- */

static size_t letters_posted, letters_read;
static char numbers[1000]; /* A letter points at its own. */

static void read_letter(weir_stream *stream, void *number)
{
    (void)stream;
    assert_ptr_equal(number, &numbers[letters_read++ % sizeof numbers]);
}

static void post_letters(weir_mailbox *mailbox, size_t count)
{
    for (; count; count--) {
        char *number = &numbers[letters_posted++ % sizeof numbers];

        assert_int_equal(weir_mailbox_post(mailbox, read_letter, number), 0);
    }
}

static void assert_echoes_in_one_poll(struct recorder *echo)
{
    peer_send(&echo->peer, 100);
    system_poll(env.base);
    assert_int_equal(peer_receive(&echo->peer), 100);
}

TEST(an_echo_passes_a_hundred_thousand_letters)
{
    struct recorder echo = {.input_use = ECHOES};
    weir_mailbox *mailbox = weir_loop_mailbox(env.loop);

    recorder_open(&echo);
    post_letters(mailbox, 100000);
    for (size_t polls = 0; letters_read < letters_posted; polls++) {
        const size_t before = letters_read;

        assert_echoes_in_one_poll(&echo);
        assert_true(letters_read - before <= 2 * LETTERS_A_BUDGET && polls < 2000);
    }
    weir_mailbox_release(mailbox);
    recorder_finish(&echo);
}

TEST(the_loops_end_delivers_what_the_budget_left)
{
    weir_mailbox *mailbox = weir_loop_mailbox(env.loop);

    post_letters(mailbox, 1000);
    system_poll(env.base);
    assert_true(letters_read < letters_posted);
    weir_loop_destroy(env.loop);
    env.loop = NULL;
    assert_int_equal(letters_read, letters_posted);
    weir_mailbox_release(mailbox);
}

/* ---- Bulk ---- */

enum job {
    UPLOAD,
    DOWNLOAD_BY_DRAINS,
    DOWNLOAD_AT_ONCE,
    DOWNLOAD_FILE,
    JOB_COUNT
};

static struct bulk {
    struct recorder recorder;
    enum job job;
    int file;
} bulks[40];

static void start_bulk(struct bulk *bulk, enum job job)
{
    int fds[2];

    *bulk = (struct bulk){.job = job, .file = -1};
    bulk->recorder.to_send = job == DOWNLOAD_BY_DRAINS ? SIZE_MAX : 0;
    local_pair(fds);
    setsockopt(fds[0], SOL_SOCKET, SO_SNDBUF, &(int){SOCKET_BYTES}, sizeof(int));
    recorder_open_on(&bulk->recorder, env.loop, fds);
    if (job == DOWNLOAD_AT_ONCE)
        recorder_write(&bulk->recorder, 2 * MIB);
    else if (job == DOWNLOAD_FILE)
        bulk->file = recorder_write_file(&bulk->recorder, 2 * MIB);
    else if (job == UPLOAD)
        peer_flood(&bulk->recorder.peer, 4 * KIB + 16 * KIB + 64 * KIB);
}

/* The peers are as fast as can be. */
static void tend_bulks(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct peer *peer = &bulks[i].recorder.peer;

        while (bulks[i].job == UPLOAD ? peer_send(peer, SIZE_MAX) : peer_receive(peer)) {
        }
    }
}

static size_t moved_by(const struct bulk *bulk)
{
    return bulk->recorder.received + bulk->recorder.peer.received;
}

static void finish_bulks(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        recorder_finish(&bulks[i].recorder);
        if (bulks[i].file >= 0)
            close(bulks[i].file);
    }
}

static uint64_t bytes_moved(void)
{
    return loop_stats().read_bytes + loop_stats().written_bytes;
}

static void run_crowd(uint64_t seed)
{
    const size_t count = 1 + fixture_random(&seed, COUNT_OF(bulks));
    struct recorder echo = {.input_use = ECHOES};
    weir_mailbox *mailbox = weir_loop_mailbox(env.loop);
    size_t at_start[COUNT_OF(bulks)];

    recorder_open(&echo);
    for (size_t i = 0; i < count; i++)
        start_bulk(&bulks[i], fixture_random(&seed, JOB_COUNT));
    tend_bulks(count);
    system_poll(env.base); /* Only now does an upload show that it is one. */
    tend_bulks(count);
    for (size_t i = 0; i < count; i++)
        at_start[i] = moved_by(&bulks[i]);
    for (size_t polls = 0; polls < 3 * count + 3; polls++) {
        const uint64_t before = bytes_moved() + letters_read * (BUDGET / LETTERS_A_BUDGET);

        post_letters(mailbox, fixture_random(&seed, 2) * fixture_random(&seed, 500));
        assert_echoes_in_one_poll(&echo);
        tend_bulks(count);
        /* The echo earns a little, and the last read or write may overdraw. */
        assert_in_range(bytes_moved() + letters_read * (BUDGET / LETTERS_A_BUDGET) - before, 200,
                        200 + BUDGET + SHORT_MOST + READ_MOST + SOCKET_BYTES);
    }
    for (size_t i = 0; i < count; i++)
        assert_true(moved_by(&bulks[i]) > at_start[i]);
    finish_bulks(count);
    recorder_finish(&echo);
    weir_mailbox_release(mailbox);
    run_until_quiet();
    assert_int_equal(letters_read, letters_posted);
}

TEST(any_crowd_of_long_work_shares_one_budget_and_a_request_passes_it)
{
    for (uint64_t seed = 1; seed <= larger(fixture_rounds(20), 2); seed++)
        run_crowd(seed);
}

TEST(uploads_that_wait_their_turn_are_neither_watched_nor_polled_for)
{
    for (size_t i = 0; i < 16; i++)
        start_bulk(&bulks[i], UPLOAD);
    for (int polls = 0; polls < 100; polls++) {
        if (polls == 40) {
            system_count(CALL_WATCH);
            event_base_get_max_events(env.base, EVENT_BASE_COUNT_ACTIVE, 1);
        }
        tend_bulks(16);
        system_poll(env.base);
    }
    assert_int_equal(system_count(CALL_WATCH), 0);
    assert_int_equal(event_base_get_max_events(env.base, EVENT_BASE_COUNT_ACTIVE, 0), 1);
    run_until_quiet();
    for (size_t i = 0; i < 16; i++) {
        peer_flood(&bulks[i].recorder.peer, 1);
        assert_int_equal(bulks[i].recorder.received, bulks[i].recorder.peer.sent);
    }
    finish_bulks(16);
}

TEST(a_loop_that_is_busy_with_requests_gives_long_work_more)
{
    static struct recorder echoes[32];

    for (size_t i = 0; i < COUNT_OF(echoes); i++) {
        echoes[i] = (struct recorder){.input_use = ECHOES};
        recorder_open(&echoes[i]);
    }
    for (size_t i = 0; i < 16; i++)
        start_bulk(&bulks[i], DOWNLOAD_BY_DRAINS);
    for (int polls = 0; polls < 10; polls++) {
        const uint64_t before = bytes_moved();

        tend_bulks(16);
        for (size_t i = 0; i < COUNT_OF(echoes); i++)
            peer_send(&echoes[i].peer, 1);
        system_poll(env.base);
        if (polls)
            assert_true(bytes_moved() - before >= COUNT_OF(echoes) * SHORT_MOST);
    }
    for (size_t i = 0; i < COUNT_OF(echoes); i++)
        recorder_finish(&echoes[i]);
    finish_bulks(16);
}

TEST(a_broadcast_to_fast_readers_does_not_pile_up)
{
    for (size_t i = 0; i < COUNT_OF(bulks); i++) {
        bulks[i] = (struct bulk){.job = DOWNLOAD_AT_ONCE, .file = -1};
        recorder_open(&bulks[i].recorder);
    }
    for (int polls = 0; polls < 50; polls++) {
        for (size_t i = 0; i < COUNT_OF(bulks); i++) {
            assert_true(weir_stream_queued(bulks[i].recorder.stream) <= 48 * KIB);
            recorder_write(&bulks[i].recorder, 48 * KIB);
        }
        system_poll(env.base);
        tend_bulks(COUNT_OF(bulks));
    }
    finish_bulks(COUNT_OF(bulks));
}

static unsigned handshake_steps;

static int refuse_memory(weir_transport *transport)
{
    (void)transport;
    handshake_steps++;
    return -ENOMEM;
}

TEST(handshakes_that_are_refused_memory_make_no_loop_spin)
{
    static weir_transport_ops ops;

    for (size_t i = 0; i < 3; i++) {
        int fds[2];

        local_pair(fds);

        weir_transport *transport = plain_transport(fds[0], true);

        ops = *transport->ops;
        ops.open = refuse_memory;
        transport->ops = &ops;
        bulks[i] = (struct bulk){.file = -1};
        recorder_attach(&bulks[i].recorder, env.loop, transport);
        bulks[i].recorder.peer.fd = fds[1];
    }
    advance_clock(100);
    assert_in_range(handshake_steps, 10, 40);
    finish_bulks(3);
}

TEST(one_write_is_bounded_however_much_the_socket_would_take)
{
    struct recorder sender = {0};

    recorder_open_tcp(&sender);
    recorder_write(&sender, 8 * MIB);
    system_poll(env.base);
    assert_in_range(loop_stats().written_bytes, 1, 2 * MIB);
    recorder_finish(&sender);
}

TEST(a_stream_that_ends_does_not_wait_its_turn)
{
    for (size_t i = 0; i < 16; i++)
        start_bulk(&bulks[i], DOWNLOAD_BY_DRAINS);
    tend_bulks(16);
    system_poll(env.base);
    for (size_t i = 0; i < 16; i++)
        weir_stream_reset(bulks[i].recorder.stream, 0);
    system_poll(env.base);
    assert_int_equal(loop_stats().streams, 0);
    finish_bulks(16);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_stream_that_refills_at_each_drain_hears_its_peer_at_once),
        STREAM_TEST(it_hears_the_rest_of_a_message_that_it_left),
        STREAM_TEST(input_that_it_left_waits_for_more_or_for_the_end_of_the_output),
        STREAM_TEST(a_peer_that_stops_reading_gets_one_read_more_at_most),
        STREAM_TEST(neither_a_half_close_nor_silence_cuts_long_output),
        STREAM_TEST(an_echo_passes_a_hundred_thousand_letters),
        STREAM_TEST(the_loops_end_delivers_what_the_budget_left),
        STREAM_TEST(any_crowd_of_long_work_shares_one_budget_and_a_request_passes_it),
        STREAM_TEST(uploads_that_wait_their_turn_are_neither_watched_nor_polled_for),
        STREAM_TEST(a_loop_that_is_busy_with_requests_gives_long_work_more),
        STREAM_TEST(a_broadcast_to_fast_readers_does_not_pile_up),
        STREAM_TEST(handshakes_that_are_refused_memory_make_no_loop_spin),
        STREAM_TEST(one_write_is_bounded_however_much_the_socket_would_take),
        STREAM_TEST(a_stream_that_ends_does_not_wait_its_turn),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
