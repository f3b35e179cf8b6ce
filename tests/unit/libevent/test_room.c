/* Asking a program for room: one that keeps small buffers, and evicts them in no order. */
#include "stream_fixture.h"

#define CAP (16 * MIB)
#define MARGIN (CAP / 16)

static weir_buf *kept[CAP / 128];
static size_t kept_count, calls, evicted;
static uint64_t seed;
static struct recorder recorder;

static void evict(weir_loop *loop, size_t bytes, void *context)
{
    assert_true(loop == env.loop && context == kept);
    calls++;
    for (size_t done = 0; kept_count && done < bytes;) {
        weir_buf **victim = &kept[fixture_random(&seed, kept_count)];

        done += weir_buf_capacity(*victim);
        evicted += weir_buf_capacity(*victim);
        weir_buf_release(*victim);
        *victim = kept[--kept_count];
    }
}

static void have_nothing_to_give(weir_loop *loop, size_t bytes, void *context)
{
    (void)loop, (void)bytes, (void)context;
    calls++;
}

/* Keeps `total` bytes in buffers of `size`, with a request on the stream for each 64 KiB. */
static void keep(size_t total, size_t size)
{
    for (size_t done = 0; done < total; done += size) {
        assert_non_null(kept[kept_count++] = weir_buf_alloc(env.pool, size));
        if (done % (64 * KIB) < size)
            peer_flood(&recorder.peer, 1);
    }
}

static int room_setup(void **state)
{
    env_setup(state);
    env_restart_capped(CAP);
    weir_loop_set_room_handler(env.loop, evict, kept);
    calls = evicted = 0;
    seed = 16;
    recorder = (struct recorder){0};
    recorder_open(&recorder);
    return 0;
}

static int room_teardown(void **state)
{
    weir_buf_release_many(kept, kept_count);
    kept_count = 0;
    recorder_finish(&recorder);
    return env_teardown(state);
}

#define ROOM_TEST(test) cmocka_unit_test_setup_teardown(test, room_setup, room_teardown)

TEST(the_program_is_asked_in_time_and_for_no_more_than_it_adds)
{
    keep(CAP / 4 * 3, 1024);
    assert_int_equal(calls, 0);
    keep(CAP / 4, 1024);
    for (int i = 0; i < 16; i++) {
        keep(MIB, 1024);
        assert_in_range(kept_count * 1024, CAP / 4 * 3, CAP - MARGIN);
    }
    assert_int_equal(loop_stats().memory_waits, 0);
    assert_int_equal(recorder.received, recorder.peer.sent);

    const size_t calls_before = calls;

    for (int i = 0; i < 100; i++)
        peer_flood(&recorder.peer, 1);
    assert_in_range(calls - calls_before, 0, 1);
}

TEST(one_large_buffer_costs_about_its_size)
{
    keep(CAP, 256);
    evicted = 0;
    keep(MARGIN / 2, MARGIN / 2);
    assert_in_range(evicted, MARGIN / 4, MARGIN);
}

TEST(a_buffer_that_comes_and_goes_costs_its_size_once)
{
    while (weir_pool_headroom(env.pool) > 2 * MARGIN + MARGIN / 4)
        keep(64 * KIB, 256);
    for (int i = 0; i < 16; i++) {
        weir_buf *passing = weir_buf_alloc(env.pool, MARGIN / 2);

        peer_flood(&recorder.peer, 1);
        weir_buf_release(passing);
        weir_pool_trim(env.pool, 0);
        peer_flood(&recorder.peer, 1);
    }
    assert_in_range(evicted, MARGIN / 4, MARGIN / 2);
}

TEST(buffers_of_another_size_get_pages_before_any_stream_is_shed)
{
    weir_loop_set_shed_delay(env.loop, 1);
    keep(CAP, 256);
    keep(CAP / 2, 64 * KIB);
    advance_clock(100);
    assert_int_equal(recorder.closes, 0);
    assert_int_equal(recorder.received, recorder.peer.sent);
}

TEST(a_pool_that_was_emptied_learns_anew_how_much_it_holds)
{
    keep(CAP, 64 * KIB);
    weir_buf_release_many(kept, kept_count);
    kept_count = evicted = 0;
    keep(CAP + CAP / 4, 256); /* These take more for their headers. */
    assert_in_range(evicted, CAP / 2, CAP - CAP / 4);
    assert_in_range(weir_pool_headroom(env.pool), MARGIN + MARGIN / 2, 3 * MARGIN);
}

static weir_buf *large;

static void want_half_the_cap(struct recorder *subject)
{
    if (!large && !(large = weir_buf_alloc(env.pool, CAP / 2)))
        weir_stream_wait_for_memory(subject->stream);
}

TEST(a_refusal_asks_for_room_though_headroom_is_ample)
{
    keep(CAP / 4 * 3, 64 * KIB);
    recorder.after_callback = want_half_the_cap;
    peer_flood(&recorder.peer, 1);
    assert_non_null(large);
    assert_in_range(evicted, CAP / 4, CAP / 4 + MARGIN);
    weir_buf_release(large);
}

static void want_twice_the_cap(struct recorder *subject)
{
    assert_null(weir_buf_alloc(env.pool, 2 * CAP));
    weir_stream_wait_for_memory(subject->stream);
}

TEST(a_buffer_that_can_never_fit_costs_the_program_nothing)
{
    keep(CAP / 2, 256);
    recorder.after_callback = want_twice_the_cap;
    peer_flood(&recorder.peer, 1);
    advance_clock(1000);
    assert_true(recorder.drains >= 50 && loop_stats().waiting_streams == 1);
    assert_int_equal(evicted, 0);
}

TEST(the_loop_polls_between_two_calls_of_the_handler)
{
    keep(CAP / 4 * 3, 256);
    recorder.after_callback = want_half_the_cap;
    large = NULL;
    peer_send(&recorder.peer, 1);
    for (size_t polls = 1; !large; polls++) {
        const size_t before = calls;

        system_poll(env.base);
        assert_true(calls - before <= 1 && polls < 1000);
    }
    assert_true(calls > 10);
    weir_buf_release(large);
}

TEST(a_program_with_nothing_to_give_makes_no_loop_spin)
{
    weir_loop_set_room_handler(env.loop, have_nothing_to_give, NULL);
    leave_headroom(MARGIN / 8);
    peer_flood(&recorder.peer, 1);
    advance_clock(100);
    assert_in_range(calls, 1, 20);
    assert_int_equal(recorder.received, 0);

    weir_loop_set_room_handler(env.loop, NULL, NULL);
    calls = 0;
    advance_clock(100);
    assert_int_equal(calls, 0);
    release_filler();
    advance_clock(100);
    assert_int_equal(recorder.received, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ROOM_TEST(the_program_is_asked_in_time_and_for_no_more_than_it_adds),
        ROOM_TEST(one_large_buffer_costs_about_its_size),
        ROOM_TEST(a_buffer_that_comes_and_goes_costs_its_size_once),
        ROOM_TEST(buffers_of_another_size_get_pages_before_any_stream_is_shed),
        ROOM_TEST(a_pool_that_was_emptied_learns_anew_how_much_it_holds),
        ROOM_TEST(a_refusal_asks_for_room_though_headroom_is_ample),
        ROOM_TEST(a_buffer_that_can_never_fit_costs_the_program_nothing),
        ROOM_TEST(the_loop_polls_between_two_calls_of_the_handler),
        ROOM_TEST(a_program_with_nothing_to_give_makes_no_loop_spin),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
