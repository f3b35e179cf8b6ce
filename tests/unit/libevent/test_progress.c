/* Healthy peers aren't timed out. These run in real time, since the kernel's clock and the order of
 * libevent's own timers are what they are about. */
#include "stream_fixture.h"

static const struct timeval every_16_ms = {.tv_usec = 16000}, every_50_ms = {.tv_usec = 50000};

static void run_for(unsigned ms)
{
    event_base_loopexit(env.base, &(struct timeval){ms / 1000, (suseconds_t)(ms % 1000 * 1000)});
    event_base_dispatch(env.base);
}

static unsigned timeouts_of(const struct recorder *recorder)
{
    return recorder->timeouts[WEIR_TIMEOUT_READ] + recorder->timeouts[WEIR_TIMEOUT_WRITE] +
           recorder->timeouts[WEIR_TIMEOUT_IDLE];
}

static void set_timeouts(weir_stream *stream, uint32_t ms)
{
    for (weir_timeout timeout = WEIR_TIMEOUT_READ; timeout <= WEIR_TIMEOUT_IDLE; timeout++)
        weir_stream_set_timeout(stream, timeout, ms);
}

/* The streams whose peers read steadily. */
enum {
    SENDING,
    CLOSING,
    ALL_IN_KERNEL,
    LOCAL,
    RELAYING,
    READER_COUNT
};

static void read_a_little(evutil_socket_t fd, short events, void *context)
{
    const struct recorder *senders = context;
    char bytes[8 * KIB];

    (void)fd, (void)events;
    for (size_t i = 0; i < READER_COUNT; i++)
        (void)!read(senders[i].peer.fd, bytes, i == LOCAL ? KIB : sizeof bytes);
}

static void note_end(weir_relay *relay, int error, void *result)
{
    (void)relay;
    *(int *)result = error;
}

TEST(a_steady_reader_is_not_timed_out_and_a_stalled_one_is)
{
    struct recorder senders[READER_COUNT] = {0}, source = {0}, stalled = {0}, silent = {0};
    int relay_error = 0;

    if (fixture_emulated())
        skip(); /* qemu passes on only four bytes of TCP_INFO. */
    struct event *reading = event_new(env.base, -1, EV_PERSIST, read_a_little, senders);

    system_use_real_time();
    for (size_t i = 0; i < READER_COUNT; i++)
        (i == LOCAL ? recorder_open : recorder_open_tcp)(&senders[i]);
    recorder_open_tcp(&source);
    recorder_open_tcp(&stalled);
    recorder_open_tcp(&silent);
    weir_relay_create(source.stream, senders[RELAYING].stream, note_end, &relay_error);
    peer_flood(&source.peer, 64 * MIB);
    senders[SENDING].to_send = senders[LOCAL].to_send = stalled.to_send = 64 * MIB;
    recorder_write(&senders[SENDING], 1);
    recorder_write(&senders[LOCAL], 1);
    recorder_write(&stalled, 1);
    recorder_write(&senders[CLOSING], 3 * MIB);
    weir_stream_close(senders[CLOSING].stream, 100);
    recorder_write(&senders[ALL_IN_KERNEL], 2 * MIB);
    run_until_quiet();
    for (size_t i = 0; i < READER_COUNT; i++)
        set_timeouts(senders[i].stream, 1500);
    set_timeouts(source.stream, 1500);
    set_timeouts(stalled.stream, 1500);
    set_timeouts(silent.stream, 1500);
    event_add(reading, &every_16_ms);
    for (int i = 0; i < 32; i++) {
        recorder_write(&silent,
                       1); /* A heartbeat, which the kernel takes though no program does. */
        run_for(100);
    }
    event_free(reading);
    for (size_t i = 0; i < READER_COUNT; i++)
        assert_int_equal(timeouts_of(&senders[i]) + senders[i].closes, 0);
    assert_int_equal(relay_error, 0);
    assert_true(stalled.timeouts[WEIR_TIMEOUT_WRITE] && stalled.timeouts[WEIR_TIMEOUT_IDLE]);
    assert_true(silent.timeouts[WEIR_TIMEOUT_READ] >= 2);

    weir_loop_destroy(env.loop);
    env.loop = NULL;
    for (size_t i = 0; i < READER_COUNT; i++)
        close(senders[i].peer.fd);
    close(source.peer.fd);
    close(stalled.peer.fd);
    close(silent.peer.fd);
}

static struct recorder talkers[20];

static void all_send_a_byte(evutil_socket_t fd, short events, void *unused)
{
    (void)fd, (void)events, (void)unused;
    for (size_t i = 0; i < COUNT_OF(talkers); i++)
        peer_send(&talkers[i].peer, 1);
}

/* Blocks the loop for 900 ms, while the peers go on. Then runs `next`, if any, in its turn. */
static void block(evutil_socket_t fd, short events, void *next)
{
    if (next)
        event_add(next, &(struct timeval){0});
    for (int i = 0; i < 18; i++) {
        usleep(50000);
        all_send_a_byte(fd, events, NULL);
    }
}

TEST(our_own_stall_is_not_blamed_on_the_peers)
{
    struct event *sending = event_new(env.base, -1, EV_PERSIST, all_send_a_byte, NULL);
    struct event *second = evtimer_new(env.base, block, NULL);
    struct event *first = evtimer_new(env.base, block, second);

    system_use_real_time();
    for (size_t i = 0; i < COUNT_OF(talkers); i++) {
        recorder_open_tcp(&talkers[i]);
        set_timeouts(talkers[i].stream, 500);
    }
    event_add(sending, &every_50_ms);
    event_add(first, &every_16_ms);
    run_for(2000);
    for (size_t i = 0; i < COUNT_OF(talkers); i++) {
        assert_true(talkers[i].received >= 36 && timeouts_of(&talkers[i]) == 0);
        recorder_finish(&talkers[i]);
    }
    event_free(sending);
    event_free(first);
    event_free(second);
}

static void stop_on_read(struct recorder *recorder)
{
    if (recorder->reads)
        event_base_loopbreak(env.base);
}

static void send_ten_bytes(evutil_socket_t fd, short events, void *peer)
{
    (void)fd, (void)events;
    peer_send(peer, 10);
}

TEST(a_loop_that_can_get_no_timer_still_polls)
{
    struct recorder recorder = {.after_callback = stop_on_read};
    struct event *sending = evtimer_new(env.base, send_ten_bytes, &recorder.peer);

    system_use_real_time();
    recorder_open(&recorder);
    system_fail(CALL_TIMER, 0, 1000000, ENOMEM);
    system_count(CALL_TIMER);
    weir_stream_set_timeout(recorder.stream, WEIR_TIMEOUT_IDLE, 60000);
    event_active(sending, EV_TIMEOUT, 0); /* So that the bytes come after the first poll. */
    event_base_dispatch(env.base);
    assert_true(recorder.received == 10 && system_count(CALL_TIMER) < 10);
    event_free(sending);
    recorder_finish(&recorder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_steady_reader_is_not_timed_out_and_a_stalled_one_is),
        STREAM_TEST(our_own_stall_is_not_blamed_on_the_peers),
        STREAM_TEST(a_loop_that_can_get_no_timer_still_polls),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
