/* Reservations, and reading and writing descriptors. The linker sends readv and writev here. */
#include "chain_fixture.h"

#include <fcntl.h>
#include <unistd.h>

static int ends[2];
static unsigned calls;
static unsigned failures_left;
static int failure;

ssize_t __real_readv(int fd, const struct iovec *vectors, int count);
ssize_t __real_writev(int fd, const struct iovec *vectors, int count);

static bool call_fails(void)
{
    calls++;
    if (!failures_left)
        return false;
    failures_left--;
    errno = failure;
    return true;
}

ssize_t __wrap_readv(int fd, const struct iovec *vectors, int count)
{
    return call_fails() ? -1 : __real_readv(fd, vectors, count);
}

ssize_t __wrap_writev(int fd, const struct iovec *vectors, int count)
{
    return call_fails() ? -1 : __real_writev(fd, vectors, count);
}

static void fail_calls(unsigned count, int error)
{
    failures_left = count;
    failure = error;
}

static void open_pipe(const void *bytes, size_t length)
{
    assert_int_equal(pipe2(ends, O_NONBLOCK), 0);
    assert_int_equal(write(ends[1], bytes, length), length);
    calls = 0;
}

static void close_pipe(void)
{
    close(ends[0]);
    close(ends[1]);
}

static uint8_t *reserve(size_t least)
{
    static void *room;

    assert_true(weir_chain_reserve(chain, least, &room) >= (ssize_t)least);
    return room;
}

static void committed_bytes_stay_where_they_were_written(UNUSED void **state)
{
    const uint8_t *first = memcpy(reserve(4 * KIB), noise, 3000);

    assert_text(chain, "");
    assert_int_equal(weir_chain_commit(chain, 3000), 0);
    assert_ptr_equal(memcpy(reserve(100), noise + 3000, 100), first + 3000);
    assert_int_equal(weir_chain_commit(chain, 100), 0);
    assert_bytes(chain, noise, 3100);
    assert_ptr_equal(weir_chain_pullup(chain, 3100), first);
}

static void reservations_check_their_lengths(UNUSED void **state)
{
    void *room = NULL;

    assert_int_equal(weir_chain_commit(chain, 0), 0);
    assert_int_equal(weir_chain_commit(chain, 1), -ERANGE);
    assert_int_equal(weir_chain_reserve(chain, 0, &room), -EINVAL);
    assert_int_equal(weir_chain_reserve(chain, SSIZE_MAX, &room), -ENOMEM);
    assert_int_equal(weir_chain_reserve(chain, SIZE_MAX, &room), -EMSGSIZE);
    assert_null(room);

    assert_int_equal(weir_chain_set_max_length(chain, 10), 0);
    assert_int_equal(weir_chain_reserve(chain, 1, &room), 10);
    memcpy(room, noise + 1, 10);
    assert_int_equal(weir_chain_commit(chain, 11), -ERANGE);
    assert_int_equal(weir_chain_commit(chain, SIZE_MAX), -ERANGE);
    append(chain, noise, 1);
    assert_int_equal(weir_chain_commit(chain, 10), -EMSGSIZE);
    assert_int_equal(weir_chain_commit(chain, 9), 0);
    assert_bytes(chain, noise, 10);
}

static void a_reservation_lasts_through_other_calls(UNUSED void **state)
{
    append_text(chain, "abc");
    memcpy(reserve(3), "xyz", 3);
    append_text(chain, "def");
    assert_int_equal(weir_chain_move(other, chain, 3), 0);
    append_text(other, "123");
    weir_chain_drain(chain, SIZE_MAX);
    assert_int_equal(weir_chain_commit(chain, 3), 0);
    assert_text(chain, "xyz");
    assert_text(other, "abc123");
}

static void an_unused_reservation_costs_nothing(UNUSED void **state)
{
    append_text(chain, "abc");
    const size_t before = live_bytes();

    reserve(10);
    reserve(64 * KIB);
    assert_int_equal(weir_chain_commit(chain, 0), 0);
    append_text(chain, "def");
    assert_int_equal(live_bytes(), before);
    reserve(64 * KIB); /* The teardown finds it released. */
}

static void a_short_commit_does_not_pin_its_buffer(UNUSED void **state)
{
    memcpy(reserve(64 * KIB), "abc", 3);
    assert_int_equal(weir_chain_commit(chain, 3), 0);
    assert_text(chain, "abc");
    assert_in_range(live_bytes(), 3, KIB);
}

static ssize_t reserve_a_page(void)
{
    void *room;

    return weir_chain_reserve(chain, 4 * KIB, &room);
}

static ssize_t commit_a_page(void)
{
    return weir_chain_commit(chain, 4 * KIB);
}

static void only_the_reservation_needs_memory(UNUSED void **state)
{
    append_in_slices(chain, noise, 4, 1);
    assert_int_equal(survive_exhaustion(reserve_a_page), 4 * KIB);
    memcpy(reserve(64 * KIB), noise + 4, 10);
    fault_exhaust(0);
    assert_int_equal(weir_chain_commit(chain, 10), 0);
    fault_disarm();
    assert_bytes(chain, noise, 14);
}

static void a_commit_that_fails_can_be_repeated(UNUSED void **state)
{
    memcpy(reserve(4 * KIB), noise + 4, 4 * KIB);
    append_in_slices(chain, noise, 4, 1);
    assert_int_equal(survive_exhaustion(commit_a_page), 0);
    assert_bytes(chain, noise, 4 + 4 * KIB);
}

static void a_read_fills_the_last_buffer_and_a_new_one_in_one_call(UNUSED void **state)
{
    open_pipe(noise + 3, 20000);
    append(chain, noise, 3);
    assert_int_equal(weir_chain_read(chain, ends[0], 10), 10);
    assert_int_equal(weir_chain_read(chain, ends[0], SIZE_MAX), 19990);
    assert_int_equal(calls, 2);
    assert_bytes(chain, noise, 20003);
    close_pipe();
}

static void a_read_stops_at_the_maximum_length(UNUSED void **state)
{
    open_pipe("abcdef", 6);
    assert_int_equal(weir_chain_set_max_length(chain, 4), 0);
    assert_int_equal(weir_chain_read(chain, ends[0], 0), -EINVAL);
    assert_int_equal(weir_chain_read(chain, ends[0], 100), 4);
    assert_int_equal(weir_chain_read(chain, ends[0], 100), -EMSGSIZE);
    assert_text(chain, "abcd");
    close_pipe();
}

static void a_read_that_brings_nothing_keeps_no_buffer(UNUSED void **state)
{
    open_pipe("", 0);
    assert_int_equal(weir_chain_read(chain, ends[0], 64 * KIB), -EAGAIN);
    close(ends[1]);
    assert_int_equal(weir_chain_read(chain, ends[0], 64 * KIB), 0);
    close(ends[0]);
    assert_int_equal(weir_chain_read(chain, -1, 64 * KIB), -EBADF);
    assert_int_equal(live_bytes(), 0);
}

static void memory_follows_the_bytes_when_they_come_one_a_packet(UNUSED void **state)
{
    open_pipe("", 0);
    for (size_t i = 0; i < 3000; i++) {
        assert_int_equal(write(ends[1], noise + i, 1), 1);
        assert_int_equal(weir_chain_read(chain, ends[0], 64 * KIB), 1);
    }
    assert_bytes(chain, noise, 3000);
    assert_in_range(live_bytes(), 3000, 2 * 3000);
    close_pipe();
}

static ssize_t read_the_pipe(void)
{
    return weir_chain_read(chain, ends[0], 64 * KIB);
}

static void a_read_without_memory_loses_no_byte(UNUSED void **state)
{
    open_pipe(noise + 4, 100);
    append_in_slices(chain, noise, 4, 1);
    assert_int_equal(survive_exhaustion(read_the_pipe), 100);
    assert_int_equal(calls, 1);
    assert_bytes(chain, noise, 104);
    close_pipe();
}

static void short_writes_drain_only_what_was_written(UNUSED void **state)
{
    open_pipe("", 0);
    assert_int_equal(weir_chain_write(chain, ends[1], SIZE_MAX), 0);
    append_in_slices(chain, noise, 300000, 500);
    assert_int_equal(weir_chain_write(chain, ends[1], 0), 0);
    assert_int_equal(calls, 0);
    assert_int_equal(weir_chain_write(chain, ends[1], 700), 700);
    while (weir_chain_length(other) < 300000) {
        const ssize_t written = weir_chain_write(chain, ends[1], SIZE_MAX);

        assert_true(written >= 0 || written == -EAGAIN);
        assert_true(weir_chain_read(other, ends[0], 10000) > 0);
    }
    assert_text(chain, "");
    assert_bytes(other, noise, 300000);
    close_pipe();
}

static void interrupted_calls_are_repeated(UNUSED void **state)
{
    open_pipe("", 0);
    append_text(chain, "abc");
    fail_calls(3, EINTR);
    assert_int_equal(weir_chain_write(chain, ends[1], SIZE_MAX), 3);
    fail_calls(3, EINTR);
    assert_int_equal(weir_chain_read(other, ends[0], 100), 3);
    assert_text(other, "abc");
    close_pipe();
}

static void other_errors_are_passed_on_and_change_nothing(UNUSED void **state)
{
    static const int errors[] = {EAGAIN, ENOMEM, ENOBUFS, ECONNRESET, EPIPE, EIO};

    open_pipe("xyz", 3);
    append_text(chain, "abc");
    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        fail_calls(2, errors[i]);
        assert_int_equal(weir_chain_read(chain, ends[0], 64 * KIB), -errors[i]);
        assert_int_equal(weir_chain_write(chain, ends[1], SIZE_MAX), -errors[i]);
        assert_text(chain, "abc");
    }
    close_pipe();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(committed_bytes_stay_where_they_were_written),
        CHAIN_TEST(reservations_check_their_lengths),
        CHAIN_TEST(a_reservation_lasts_through_other_calls),
        CHAIN_TEST(an_unused_reservation_costs_nothing),
        CHAIN_TEST(a_short_commit_does_not_pin_its_buffer),
        FAULT_TEST(only_the_reservation_needs_memory),
        FAULT_TEST(a_commit_that_fails_can_be_repeated),
        CHAIN_TEST(a_read_fills_the_last_buffer_and_a_new_one_in_one_call),
        CHAIN_TEST(a_read_stops_at_the_maximum_length),
        CHAIN_TEST(a_read_that_brings_nothing_keeps_no_buffer),
        CHAIN_TEST(memory_follows_the_bytes_when_they_come_one_a_packet),
        FAULT_TEST(a_read_without_memory_loses_no_byte),
        CHAIN_TEST(short_writes_drain_only_what_was_written),
        CHAIN_TEST(interrupted_calls_are_repeated),
        CHAIN_TEST(other_errors_are_passed_on_and_change_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
