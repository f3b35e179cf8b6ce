/* Chains and the state of their pool: at its hard cap, and shared with a parent process. */
#include "chain_fixture.h"

#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

static weir_buf *filler[4096];
static size_t filler_count;
static unsigned cap_events;

static void count_cap_events(UNUSED weir_pool *subject, weir_pool_event event, UNUSED size_t bytes,
                             UNUSED void *context)
{
    cap_events += event == WEIR_POOL_HARD_CAP;
    errno = EXDEV; /* As any call that an observer makes may. */
}

static void a_pullup_that_finds_no_spare_space_is_no_refusal(UNUSED void **state)
{
    weir_observer *observer = weir_observer_create(pool, count_cap_events, NULL);

    weir_pool_set_caps(pool, 0, 64 * MIB);
    for (size_t i = 0; i < 26; i++) {
        append(chain, noise, MIB);
        if (i == 19)
            assert_non_null(weir_chain_pullup(chain, 20 * MIB));
    }
    cap_events = 0;
    assert_non_null(weir_chain_pullup(chain, 26 * MIB));
    assert_int_equal(fixture_stats(pool).refusals, 0);
    assert_int_equal(cap_events, 0);
    weir_observer_destroy(observer);
}

static void fill_pool_with(size_t size)
{
    while ((filler[filler_count] = weir_buf_alloc(pool, size)))
        assert_true(++filler_count < COUNT_OF(filler));
}

static void only_calls_that_fail_count_a_refusal(UNUSED void **state)
{
    int ends[2];

    assert_int_equal(pipe(ends), 0);
    assert_int_equal(write(ends[1], noise, 10), 10);
    append_buffer(chain, noise, 4096, 16 * KIB);
    weir_chain_drain(chain, 4000);
    weir_pool_set_caps(pool, 0, fixture_stats(pool).held_bytes + 64 * KIB);
    fill_pool_with(512);
    const uint64_t refusals = fixture_stats(pool).refusals;

    weir_chain_compact(chain);
    assert_int_equal(weir_chain_read(chain, ends[0], 64 * KIB), 10);
    assert_int_equal(weir_chain_share(other, chain, 0, 10), 0);
    assert_int_equal(weir_chain_move(other, chain, 10), 0);
    assert_int_equal(fixture_stats(pool).refusals, refusals);

    assert_int_equal(weir_chain_append(other, noise, 1), -ENOMEM);
    assert_int_equal(fixture_stats(pool).refusals, refusals + 1);
    assert_int_equal(weir_chain_read(other, ends[0], 1), -ENOMEM);
    assert_int_equal(fixture_stats(pool).refusals, refusals + 2);
    weir_buf_release_many(filler, filler_count);
    close(ends[0]);
    close(ends[1]);
}

static void a_long_text_shows_the_callers_errno(UNUSED void **state)
{
    weir_observer *observer = weir_observer_create(pool, count_cap_events, NULL);
    const char *format = "%2000s%m";
    char expected[2100];

    snprintf(expected, sizeof expected, "%2000s%s", "", strerror(ENAMETOOLONG));
    errno = ENAMETOOLONG;
    assert_int_equal(weir_chain_printf(chain, format, ""), strlen(expected));
    assert_text(chain, expected);
    weir_observer_destroy(observer);
}

/* Each writes to a chain whose one buffer has space at both ends. */
typedef bool change_fn(weir_chain *subject);

static bool by_append(weir_chain *subject)
{
    return weir_chain_append(subject, "CHILD!", 6) == 0;
}

static bool by_prepend(weir_chain *subject)
{
    return weir_chain_prepend(subject, "CHILD!", 6) == 0;
}

static bool by_reservation(weir_chain *subject)
{
    void *room;

    return weir_chain_reserve(subject, 6, &room) >= 6 && memcpy(room, "CHILD!", 6) &&
           weir_chain_commit(subject, 6) == 0;
}

static bool by_read(weir_chain *subject)
{
    int ends[2];

    return !pipe(ends) && write(ends[1], "CHILD!", 6) == 6 &&
           weir_chain_read(subject, ends[0], 6) == 6;
}

static bool by_cursor(weir_chain *subject)
{
    return weir_cursor_write(&(weir_cursor){subject, 0}, "CHILD!", 6) == 0;
}

static bool by_coalescing_move(weir_chain *subject)
{
    return by_append(other) && weir_chain_move(subject, other, 6) == 0;
}

static bool by_pullup(weir_chain *subject)
{
    append_in_slices(subject, "CHILD!", 6, 6);
    return weir_chain_pullup(subject, weir_chain_length(subject));
}

static bool by_unsharing(weir_chain *subject)
{
    weir_slice slice = weir_chain_remove_slice(subject, SIZE_MAX);

    return weir_buf_unshare(&slice.buf) == 0 && memcpy(weir_buf_data(slice.buf), "CHILD!", 6) &&
           weir_chain_append_slice(subject, (weir_slice){slice.buf, weir_buf_data(slice.buf), 6}) ==
               0;
}

static void change_in_a_child(weir_chain *subject, change_fn *change)
{
    char verdict = 0;
    int ends[2];

    assert_int_equal(pipe(ends), 0);
    const pid_t child = fork();

    assert_true(child >= 0);
    /* By SIGKILL, so that no leak checker reports on the child. */
    if (child == 0) {
        verdict = change(subject) && weir_chain_find(subject, 0, "CHILD!", 6) >= 0 ? 'y' : 'n';
        if (write(ends[1], &verdict, 1) == 1)
            pause();
        _exit(1);
    }
    close(ends[1]);
    assert_int_equal(read(ends[0], &verdict, 1), 1);
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
    close(ends[0]);
    assert_int_equal(verdict, 'y');
}

static void a_forked_child_writes_nothing_in_its_parents_shared_buffers(UNUSED void **state)
{
    change_fn *const changes[] = {by_append, by_prepend,         by_reservation, by_read,
                                  by_cursor, by_coalescing_move, by_pullup,      by_unsharing};
    const weir_config config = {.size = sizeof config, .backing = WEIR_BACKING_SHARED};
    weir_pool *shared = fixture_pool(&config);
    weir_chain *subject = weir_chain_create(shared);

    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        uint8_t before[512];

        append_text(subject, "drained:four");
        weir_chain_drain(subject, 8);
        const weir_slice slice = weir_chain_slice_at(subject, 0);
        uint8_t *memory = weir_buf_data(slice.buf);

        memset(memory + 12, 0, sizeof before - 12);
        memcpy(before, memory, sizeof before);
        change_in_a_child(subject, changes[i]);
        assert_memory_equal(memory, before, sizeof before);
        append_text(subject, "parent");
        assert_int_equal(slice_count(subject), 1);
        weir_chain_drain(subject, SIZE_MAX);
    }
    weir_chain_destroy(subject);
    fixture_finish(shared);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(a_pullup_that_finds_no_spare_space_is_no_refusal),
        CHAIN_TEST(only_calls_that_fail_count_a_refusal),
        CHAIN_TEST(a_long_text_shows_the_callers_errno),
        CHAIN_TEST(a_forked_child_writes_nothing_in_its_parents_shared_buffers),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
