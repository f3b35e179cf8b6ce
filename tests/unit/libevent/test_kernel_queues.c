/* What streams leave in the kernel. The sockets are asked here, past the streams' own figures. */
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <sys/ioctl.h>

#include "stream_fixture.h"

enum {
    CROWD = 40,
    UNCLAIMED = 128 * KIB,
    KERNEL_CAP = 4 * MIB
};

static struct recorder crowd[CROWD];

static int fd_of(const struct recorder *recorder)
{
    return weir_stream_transport(recorder->stream)->fd;
}

static size_t unsent_limit(const struct recorder *recorder)
{
    int limit = 0;
    socklen_t length = sizeof limit;

    assert_int_equal(getsockopt(fd_of(recorder), IPPROTO_TCP, TCP_NOTSENT_LOWAT, &limit, &length),
                     0);
    return (size_t)limit;
}

static size_t unsent_in_kernel(const struct recorder *recorder)
{
    int count = 0;

    assert_true(!recorder->stream || ioctl(fd_of(recorder), SIOCOUTQNSD, &count) == 0);
    return (size_t)count;
}

/* qemu doesn't pass on the question of how full the queues are, so streams leave them alone. */
static void restart_with_kernel_cap(size_t kernel_cap)
{
    weir_config config = WEIR_CONFIG_INIT;

    if (fixture_emulated())
        skip();
    config.kernel_cap = kernel_cap;
    env_finish();
    env_start(&config);
}

/* Runs until the stream has written nothing for a while. */
static void let_it_stall(void)
{
    for (unsigned quiet = 0; quiet < 5; quiet++) {
        const uint64_t before = loop_stats().written_bytes;

        tick();
        if (loop_stats().written_bytes != before)
            quiet = 0;
    }
}

static void start_download(struct recorder *recorder, weir_loop *loop)
{
    int fds[2];

    *recorder = (struct recorder){.to_send = SIZE_MAX};
    tcp_pair(fds);
    recorder_open_on(recorder, loop, fds);
}

static size_t stall_download(struct recorder *recorder)
{
    start_download(recorder, env.loop);
    let_it_stall();
    return unsent_in_kernel(recorder);
}

static void read_on(struct recorder *recorder, size_t length)
{
    const size_t end = recorder->peer.received + length;

    while (recorder->peer.received < end) {
        if (!peer_receive(&recorder->peer))
            tick();
    }
}

static void finish(size_t count)
{
    for (size_t i = 0; i < count; i++)
        recorder_finish(&crowd[i]);
    assert_int_equal(loop_stats().kernel_bytes, 0);
}

TEST(each_stalled_peer_pins_less_and_the_figure_is_their_sum)
{
    size_t sum = 0, last = SIZE_MAX / 2;

    restart_with_kernel_cap(KERNEL_CAP);
    for (size_t i = 0; i < CROWD; i++) {
        const size_t pinned = stall_download(&crowd[i]);

        assert_in_range(pinned, 1, last + UNCLAIMED);
        sum += last = pinned;
    }
    assert_true(unsent_in_kernel(crowd) > KERNEL_CAP / 8);
    assert_true(last <= UNCLAIMED);
    advance_clock(2000);
    assert_in_range(loop_stats().kernel_bytes, sum - sum / 8, sum + sum / 4);
    assert_true(loop_stats().kernel_bytes <= KERNEL_CAP + CROWD * UNCLAIMED);
    finish(CROWD);
}

TEST(while_there_is_room_a_peer_gets_what_it_would_with_no_cap)
{
    restart_with_kernel_cap(WEIR_KERNEL_CAP_OFF);

    const size_t uncapped = stall_download(crowd);

    assert_int_equal(unsent_limit(crowd), 0);
    assert_true(loop_stats().kernel_bytes >= uncapped / 2);
    finish(1);

    env_restart_capped(MIB);
    assert_true(stall_download(crowd) >= smaller(uncapped, 4 * MIB) / 2);
    finish(1);
}

TEST(a_peer_that_reads_gets_more_than_the_least_beside_stalled_ones)
{
    restart_with_kernel_cap(2 * KERNEL_CAP);
    for (size_t i = 0; i < CROWD; i++)
        stall_download(&crowd[i]);
    assert_true(unsent_limit(&crowd[CROWD - 1]) < UNCLAIMED);
    read_on(&crowd[CROWD - 1], 2 * MIB);
    let_it_stall();
    assert_true(unsent_limit(&crowd[CROWD - 1]) >= 2 * UNCLAIMED);
    finish(CROWD);
}

TEST(a_short_write_widens_the_queue_though_none_is_refused)
{
    restart_with_kernel_cap(KERNEL_CAP);
    *crowd = (struct recorder){0};
    recorder_open_tcp(crowd);
    system_fail(CALL_SEND, 0, 1, SHORT_COUNT);
    recorder_write(crowd, 65 * KIB);
    run_until_quiet();
    assert_true(system_recover() && !weir_stream_queued(crowd->stream));
    assert_true(unsent_limit(crowd) > UNCLAIMED);
    finish(1);
}

TEST(what_a_peer_has_taken_is_given_back)
{
    restart_with_kernel_cap(KERNEL_CAP);
    stall_download(crowd);

    const size_t first_limit = unsent_limit(crowd);

    crowd->to_send = 0;
    read_on(crowd, crowd->sent);
    TICK_UNTIL(!unacknowledged_bytes(fd_of(crowd)));
    advance_clock(2000);
    assert_int_equal(loop_stats().kernel_bytes, 0);
    stall_download(&crowd[1]);
    assert_int_equal(unsent_limit(&crowd[1]), first_limit);
    finish(2);
}

TEST(input_that_a_paused_stream_leaves_is_counted)
{
    restart_with_kernel_cap(KERNEL_CAP);
    *crowd = (struct recorder){0};
    recorder_open_tcp(crowd);
    weir_stream_pause(crowd->stream);
    peer_send(&crowd->peer, 30000);
    TICK_UNTIL(loop_stats().kernel_bytes >= 29000);
    weir_stream_resume(crowd->stream);
    advance_clock(2000);
    assert_int_equal(loop_stats().kernel_bytes, 0);
    finish(1);
}

TEST(steady_requests_cost_one_read_and_one_write)
{
    *crowd = (struct recorder){.input_use = ECHOES};
    recorder_open_tcp(crowd);
    system_count(CALL_SET_UP);
    for (unsigned request = 1; request <= 1000; request++) {
        system_count(CALL_RECV), system_count(CALL_SEND), system_count(CALL_TIMER);
        peer_send(&crowd->peer, 1000);
        read_on(crowd, 1000);
        assert_int_equal(system_count(CALL_SEND), 1);
        assert_int_equal(system_count(CALL_RECV), 1);
        assert_int_equal(system_count(CALL_TIMER), 0);
    }
    assert_true(system_count(CALL_SET_UP) <= 1);
    finish(1);
}

TEST(a_size_that_the_program_sets_is_left_alone_whenever_it_does)
{
    const int size = 200 * KIB;

    restart_with_kernel_cap(KERNEL_CAP);
    for (size_t i = 0; i < 4; i++) {
        struct recorder *recorder = &crowd[i];
        const bool is_buffer = i % 2, is_late = i / 2;

        *recorder = (struct recorder){0};
        recorder_open_tcp(recorder);
        if (is_late) {
            recorder_write(recorder, 100 * KIB);
            read_on(recorder, 100 * KIB);
            assert_true(unsent_limit(recorder) > 0);
        }
        assert_int_equal(setsockopt(fd_of(recorder), is_buffer ? SOL_SOCKET : IPPROTO_TCP,
                                    is_buffer ? SO_SNDBUF : TCP_NOTSENT_LOWAT, &size, sizeof size),
                         0);
        recorder->to_send = SIZE_MAX;
        recorder_write(recorder, 1);
        let_it_stall();
        assert_int_equal(unsent_limit(recorder), is_buffer ? 0 : size);
    }
    finish(4);
}

/* Peers on two loops start, read, stall, move and leave. */
TEST(the_sum_stays_under_the_cap_whatever_peers_do)
{
    restart_with_kernel_cap(KERNEL_CAP);

    weir_loop *loops[2] = {env.loop, weir_loop_create(env.base, env.pool)};
    weir_mailbox *homes[2] = {weir_loop_mailbox(loops[0]), weir_loop_mailbox(loops[1])};
    uint64_t seed = 1;

    for (size_t i = 0; i < CROWD / 2; i++)
        start_download(&crowd[i], loops[i % 2]);
    for (size_t step = 0; step < fixture_rounds(400); step++) {
        struct recorder *recorder = &crowd[fixture_random(&seed, CROWD / 2)];
        const size_t action = fixture_random(&seed, 6), loop = fixture_random(&seed, 2);
        size_t beyond_least = 0;

        if (action == 0) {
            recorder_finish(recorder);
            start_download(recorder, loops[loop]);
        } else if (action == 1) {
            assert_int_equal(weir_stream_move(recorder->stream, homes[loop], NULL), 0);
        } else if (action == 2) {
            advance_clock((unsigned)fixture_random(&seed, 1000));
        } else {
            read_on(recorder, fixture_random(&seed, 2 * MIB));
        }
        tick();
        for (size_t i = 0; i < CROWD / 2; i++)
            beyond_least += larger(unsent_in_kernel(&crowd[i]), UNCLAIMED) - UNCLAIMED;
        assert_true(beyond_least <= KERNEL_CAP);
    }
    finish(CROWD / 2);
    /* No claim was left behind. */
    assert_true(stall_download(crowd) > KERNEL_CAP / 8);
    assert_int_equal(unsent_limit(crowd), KERNEL_CAP / 4 + UNCLAIMED / 2);
    finish(1);
    weir_mailbox_release(homes[0]);
    weir_mailbox_release(homes[1]);
    weir_loop_destroy(loops[1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(each_stalled_peer_pins_less_and_the_figure_is_their_sum),
        STREAM_TEST(while_there_is_room_a_peer_gets_what_it_would_with_no_cap),
        STREAM_TEST(a_peer_that_reads_gets_more_than_the_least_beside_stalled_ones),
        STREAM_TEST(a_short_write_widens_the_queue_though_none_is_refused),
        STREAM_TEST(what_a_peer_has_taken_is_given_back),
        STREAM_TEST(input_that_a_paused_stream_leaves_is_counted),
        STREAM_TEST(steady_requests_cost_one_read_and_one_write),
        STREAM_TEST(a_size_that_the_program_sets_is_left_alone_whenever_it_does),
        STREAM_TEST(the_sum_stays_under_the_cap_whatever_peers_do),
    };

    signal(SIGPIPE, SIG_IGN);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
