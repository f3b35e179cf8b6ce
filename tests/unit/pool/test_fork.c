/* Fork: beside busy threads, with the shared backing, and with the background thread. */
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "debug/tools.h"
#include "os/backing.h"
#include "os/clock.h"
#include "pool/validate.h"
#include "thread_fixture.h"

enum {
    CHILD_SECONDS = 60
};

/* Returns 0 in the child, which can't outlive a deadlock. */
static pid_t start_child(void)
{
    fflush(NULL);
    const pid_t child = fork();

    REQUIRE(child >= 0);
    if (child == 0) {
        signal(SIGSEGV, SIG_DFL); /* cmocka's handlers would run the remaining tests here. */
        signal(SIGBUS, SIG_DFL);
        alarm(CHILD_SECONDS);
    }
    return child;
}

static bool succeeds(pid_t child)
{
    int status;

    return waitpid(child, &status, 0) == child && status == 0;
}

static void use_and_validate(weir_pool *pool)
{
    for (size_t size = 16; size <= 256 * KIB; size *= 4)
        take_and_release(pool, size, 16);
    weir_pool_maintain(pool);
    weir_pool_trim(pool, 0);
    REQUIRE(stats_of_pool(pool).threads == 1);
    REQUIRE(weir__pool_validate(pool) == NULL);
}

static void *trim_until_stopped(void *context)
{
    struct churn *churn = context;

    churn->started++;
    while (!churn->stopping) {
        weir_pool_trim(churn->pool, 64 * KIB);
        nap_briefly();
    }
    return NULL;
}

/* A sanitizer's own state doesn't survive a fork beside a thread that is starting or has ended. */
static void fork_often(void *pool)
{
    for (size_t forks = fixture_rounds(12); forks--;) {
        const pid_t child = start_child();

        if (child == 0) {
            use_and_validate(pool);
            _exit(0);
        }
        REQUIRE(succeeds(child));
    }
}

static void a_child_can_allocate_whatever_other_threads_were_doing(void **state)
{
    static const char *const options[] = {"arenas=1", "arenas=1,caches=off", "backing=shared"};

    (void)state;
    for (size_t i = 0; i < sizeof options / sizeof *options; i++) {
        weir_pool *pool = pool_from_options(options[i]);
        struct churn churn;

        churn_start(&churn, pool, 32 * KIB);
        const pthread_t trimmer = spawn_thread(trim_until_stopped, &churn);

        AWAIT(churn.started > CHURNERS);
        fork_often(pool);
        churn_stop(&churn);
        join_thread(trimmer);
        fixture_finish(pool);
    }
}

static pthread_barrier_t in_step;

static void *fork_in_step(void *pool)
{
    pthread_barrier_wait(&in_step);
    fork_often(pool);
    pthread_barrier_wait(&in_step);
    return NULL;
}

static void two_threads_may_fork_at_once(void **state)
{
    pthread_barrier_init(&in_step, NULL, 2);
    const pthread_t other = spawn_thread(fork_in_step, *state);

    fork_in_step(*state);
    join_thread(other);
}

static void cache_some(weir_pool *pool)
{
    take_and_release(pool, KIB, 8);
}

static void a_child_keeps_its_own_buffers_and_forgets_the_lost_threads(void **state)
{
    weir_pool *pool = *state;
    weir_buf *buf = weir_buf_alloc(pool, KIB);
    struct sleeper sleeper;

    stamp_write(weir_buf_data(buf), KIB, 7);
    sleeper_start(&sleeper, pool, cache_some);
    const pid_t child = start_child();

    if (child == 0) {
        use_and_validate(pool);
        REQUIRE(stamp_read(weir_buf_data(buf), KIB) == 7);
        weir_pool_destroy(pool);
        weir_buf_release(buf);
        _exit(0);
    }
    assert_true(succeeds(child));
    assert_int_equal(fixture_stats(pool).threads, 2);
    sleeper_end(&sleeper);
    weir_buf_release(buf);
}

static weir_pool *handlers_pool;
static unsigned handler_calls;

static void allocate_in_handler(void)
{
    if (handlers_pool) {
        take_and_release(handlers_pool, 2 * MIB, 1);
        handler_calls++;
    }
}

static void fork_handlers_may_allocate(void **state)
{
    assert_int_equal(pthread_atfork(allocate_in_handler, allocate_in_handler, allocate_in_handler),
                     0);
    handlers_pool = *state;
    const pid_t child = start_child();

    handlers_pool = NULL;
    if (child == 0)
        exit(handler_calls != 2);
    assert_true(succeeds(child));
    assert_int_equal(handler_calls, 2);
}

static void scribble(weir_pool *pool, size_t size)
{
    weir_buf *bufs[16];

    REQUIRE(weir_buf_alloc_many(pool, size, bufs, 16) == 0);
    for (size_t i = 0; i < 16; i++)
        memset(weir_buf_data(bufs[i]), 0xee, weir_buf_capacity(bufs[i]));
    weir_buf_release_many(bufs, 16);
}

static const size_t shared_sizes[] = {100, 3000, 16 * KIB, 100 * KIB};

enum {
    SHARED_BUFFERS = 16
};

static void take_stamped(weir_pool *pool, weir_buf **bufs)
{
    for (uint32_t i = 0; i < SHARED_BUFFERS; i++) {
        bufs[i] = weir_buf_alloc_with(pool, shared_sizes[i % 4], 0, i < 4 ? WEIR_BUF_WIPE : 0);
        stamp_write(weir_buf_data(bufs[i]), weir_buf_capacity(bufs[i]), i + 1);
    }
}

static void release_stamped(weir_buf **bufs)
{
    for (uint32_t i = 0; i < SHARED_BUFFERS; i++) {
        assert_int_equal(stamp_read(weir_buf_data(bufs[i]), weir_buf_capacity(bufs[i])), i + 1);
        weir_buf_release(bufs[i]);
    }
}

/* The parent holds some buffers from before the fork, and takes more, that were free then, before
 * the child releases, allocates, writes and trims. */
static void share_with_a_child(const char *options)
{
    weir_pool *pool = pool_from_options(options);
    weir_buf *before[SHARED_BUFFERS], *after[SHARED_BUFFERS];
    int cue[2];

    take_stamped(pool, before);
    for (size_t i = 0; i < 4; i++)
        scribble(pool, shared_sizes[i]);
    assert_int_equal(pipe(cue), 0);
    const pid_t child = start_child();

    if (child == 0) {
        REQUIRE(read(cue[0], &(char){0}, 1) == 1);
        weir_buf_release_many(before, SHARED_BUFFERS);
        for (size_t i = 0; i < 8; i++)
            scribble(pool, shared_sizes[i % 4]);
        use_and_validate(pool);
        REQUIRE(stats_of_pool(pool).held_bytes == 0);
        exit(0);
    }
    take_stamped(pool, after);
    assert_int_equal(write(cue[1], "", 1), 1);
    assert_true(succeeds(child));
    release_stamped(before);
    release_stamped(after);
    close(cue[0]);
    close(cue[1]);
    fixture_finish(pool);
}

static void a_child_never_reuses_wipes_or_purges_inherited_shared_memory(void **state)
{
    (void)state;
    share_with_a_child("backing=shared");
    share_with_a_child("backing=shared,chunk_size=64K");
    share_with_a_child("backing=shared,checked=on");
}

static void restamp_by_descriptor(int fd, size_t offset, size_t length)
{
    const size_t skipped = offset % (size_t)sysconf(_SC_PAGESIZE);
    char *start = mmap(NULL, skipped + length, PROT_READ | PROT_WRITE, MAP_SHARED, fd,
                       (off_t)(offset - skipped));

    REQUIRE(start != MAP_FAILED);
    stamp_write(start + skipped, length, stamp_read(start + skipped, length) + 1);
}

static void another_process_maps_a_buffer_by_descriptor_and_offset(void **state)
{
    weir_pool *pool = pool_from_options("backing=shared,chunk_size=64K");

    (void)state;
    for (size_t i = 0; i < 4; i++) {
        const size_t size = shared_sizes[i];
        weir_buf *bufs[2];
        size_t offset;
        int fd;

        assert_int_equal(weir_buf_alloc_many(pool, size, bufs, 2), 0);
        stamp_write(weir_buf_data(bufs[1]), size, 7);
        assert_int_equal(weir_buf_locate(bufs[1], &fd, &offset), 0);
        const pid_t child = start_child();

        if (child == 0) {
            restamp_by_descriptor(fd, offset, size);
            _exit(0);
        }
        assert_true(succeeds(child));
        assert_int_equal(stamp_read(weir_buf_data(bufs[1]), size), 8);
        weir_buf_release_many(bufs, 2);
    }
    fixture_finish(pool);
}

static void a_child_gets_a_background_thread_when_it_allocates(void **state)
{
    (void)state;
    if (weir__under_tsan() || fixture_emulated())
        skip(); /* Neither can follow a thread that starts in the child of a threaded process. */
    weir_pool *pool = pool_from_options("background_thread=on,decay_ms=20");

    for (int allocates = 0; allocates < 2; allocates++) {
        cache_some(pool);
        AWAIT(stats_of_pool(pool).mapped_bytes == 0);
        cache_some(pool);
        const pid_t child = start_child();

        if (child == 0) {
            REQUIRE(count_background_threads() == 0);
            if (allocates) {
                cache_some(pool);
                AWAIT(stats_of_pool(pool).held_bytes == 0);
            }
            weir_pool_destroy(pool);
            _exit(0);
        }
        assert_true(succeeds(child));
    }
    fixture_finish(pool);
}

static atomic_bool purge_began;

static int purge_slowly(void *context, void *start, size_t length)
{
    (void)context;
    if (!atomic_exchange(&purge_began, true))
        weir__sleep_us(50000);
    memset(start, 0, length);
    return 0;
}

static void *trim_and_sleep(void *context)
{
    struct sleeper *sleeper = context;

    weir_pool_trim(sleeper->pool, 0);
    sem_wait(&sleeper->wake);
    return NULL;
}

static void *take_during_purge(void *context)
{
    struct sleeper *sleeper = context;
    weir_buf *buf = weir_buf_alloc(sleeper->pool, 64 * KIB);

    stamp_write(weir_buf_data(buf), 64 * KIB, 7);
    sem_wait(&sleeper->wake);
    return buf;
}

/* One thread is inside the backing, and another wants the very pages that it is purging. */
static void an_allocation_and_a_fork_both_wait_for_a_purge(void **state)
{
    weir_backing backing = weir__backing_of_kind(WEIR_BACKING_ANONYMOUS);
    weir_config config = WEIR_CONFIG_INIT;

    (void)state;
    backing.purge = purge_slowly;
    config.custom_backing = &backing;
    config.arenas = 1;
    struct sleeper both = {.pool = fixture_pool(&config)};

    sem_init(&both.wake, 0, 0);
    take_and_release(both.pool, 64 * KIB, 1);
    const pthread_t trimmer = spawn_thread(trim_and_sleep, &both);

    AWAIT(purge_began);
    const pthread_t taker = spawn_thread(take_during_purge, &both);

    AWAIT(stats_of_pool(both.pool).cache_misses == 2);
    const pid_t child = start_child();

    if (child == 0) {
        REQUIRE(weir__pool_validate(both.pool) == NULL);
        _exit(0);
    }
    sem_post(&both.wake);
    sem_post(&both.wake);
    join_thread(trimmer);
    weir_buf *buf = join_thread(taker);

    assert_true(succeeds(child));
    assert_int_equal(stamp_read(weir_buf_data(buf), 64 * KIB), 7);
    weir_buf_release(buf);
    fixture_finish(both.pool);
}

static void stay_inside(weir_pressure level, void *context)
{
    atomic_int *stage = context;

    (void)level;
    *stage = 1;
    AWAIT(*stage == 2);
}

static void *raise_pressure(void *unused)
{
    weir_pressure_notify(WEIR_PRESSURE_LOW);
    return unused;
}

static void a_child_does_not_wait_for_a_lost_threads_callback(void **state)
{
    atomic_int stage = 0;
    weir_pressure_observer *observer = weir_pressure_observer_create(stay_inside, &stage);
    const pthread_t caller = spawn_thread(raise_pressure, NULL);

    (void)state;
    AWAIT(stage == 1);
    const pid_t child = start_child();

    if (child == 0) {
        weir_pressure_observer_destroy(observer);
        _exit(0);
    }
    stage = 2;
    join_thread(caller);
    weir_pressure_observer_destroy(observer);
    assert_true(succeeds(child));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_child_can_allocate_whatever_other_threads_were_doing),
        POOL_TEST(two_threads_may_fork_at_once),
        POOL_TEST(a_child_keeps_its_own_buffers_and_forgets_the_lost_threads),
        POOL_TEST(fork_handlers_may_allocate),
        cmocka_unit_test(a_child_never_reuses_wipes_or_purges_inherited_shared_memory),
        cmocka_unit_test(another_process_maps_a_buffer_by_descriptor_and_offset),
        cmocka_unit_test(a_child_gets_a_background_thread_when_it_allocates),
        cmocka_unit_test(an_allocation_and_a_fork_both_wait_for_a_purge),
        cmocka_unit_test(a_child_does_not_wait_for_a_lost_threads_callback),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
