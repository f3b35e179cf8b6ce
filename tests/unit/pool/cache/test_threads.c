/* Threads and pools: binding, sleeping threads' caches, hand-offs, and the end of a thread. */
#include "../thread_fixture.h"
#include "pool/state/registry.h"

static void take_one(weir_pool *pool)
{
    take_and_release(pool, KIB, 1);
}

static void take_2_mib(weir_pool *pool)
{
    take_and_release(pool, 32 * KIB, 64);
}

/* Often enough for the bin to grow to hold it all. */
static void cache_2_mib(weir_pool *pool)
{
    for (size_t i = 0; i < 16; i++)
        take_2_mib(pool);
}

static void assert_threads(weir_pool *pool, size_t first, size_t second)
{
    weir_stats stats = WEIR_STATS_INIT;

    assert_int_equal(weir_pool_part_stats(pool, WEIR_PART_ARENA, 0, &stats), 0);
    assert_int_equal(stats.threads, first);
    assert_int_equal(weir_pool_part_stats(pool, WEIR_PART_ARENA, 1, &stats), 0);
    assert_int_equal(stats.threads, second);
}

static void a_thread_binds_to_the_arena_with_the_fewest(void **state)
{
    weir_pool *pool = pool_from_options("arenas=2");
    struct sleeper sleepers[3];

    (void)state;
    sleeper_start(&sleepers[0], pool, take_one);
    sleeper_start(&sleepers[1], pool, take_one);
    assert_threads(pool, 1, 1);
    sleeper_end(&sleepers[1]);
    assert_threads(pool, 1, 0);
    sleeper_start(&sleepers[1], pool, take_one);
    assert_threads(pool, 1, 1);
    sleeper_start(&sleepers[2], pool, take_one);
    assert_threads(pool, 2, 1);
    for (size_t i = 0; i < 3; i++)
        sleeper_end(&sleepers[i]);
    assert_threads(pool, 0, 0);
    fixture_finish(pool);
}

static void a_trim_empties_the_caches_of_200_sleeping_threads(void **state)
{
    enum {
        THREADS = 200
    };
    weir_pool *pool = *state;
    struct sleeper sleepers[THREADS];

    for (size_t i = 0; i < THREADS; i++)
        sleeper_start(&sleepers[i], pool, take_2_mib);
    assert_true(fixture_stats(pool).cached_bytes >= THREADS * 32 * KIB);
    weir_pool_trim(pool, 0);
    assert_int_equal(fixture_stats(pool).threads, THREADS);
    assert_int_equal(fixture_stats(pool).held_bytes, 0);
    for (size_t i = 0; i < THREADS; i++)
        sleeper_end(&sleepers[i]);
}

static void sleeping_caches_that_fill_the_hard_cap_give_way(void **state)
{
    weir_pool *pool = pool_from_options("hard_cap=9M");
    struct sleeper sleepers[4];

    (void)state;
    for (size_t i = 0; i < 4; i++)
        sleeper_start(&sleepers[i], pool, cache_2_mib);
    assert_true(fixture_stats(pool).cached_bytes > 6 * MIB);
    take_and_release(pool, 8 * MIB, 1);
    assert_int_equal(fixture_stats(pool).refusals, 0);
    for (size_t i = 0; i < 4; i++)
        sleeper_end(&sleepers[i]);
    fixture_finish(pool);
}

/* What other threads get done just before, and just after, this thread's next turn at a pool. */
static __thread weir_pool *raced_pool;
static struct sleeper trimmer, refiller;

static void trim_all(weir_pool *pool)
{
    weir_pool_trim(pool, 0);
}

void __real_weir__lock(struct lock *lock);
void __real_weir__unlock(struct lock *lock);

void __wrap_weir__lock(struct lock *lock)
{
    if (raced_pool && lock == &raced_pool->reclaim_lock)
        sleeper_start(&trimmer, raced_pool, trim_all);
    __real_weir__lock(lock);
}

void __wrap_weir__unlock(struct lock *lock)
{
    __real_weir__unlock(lock);
    if (raced_pool && lock == &raced_pool->reclaim_lock) {
        sleeper_start(&refiller, raced_pool, cache_2_mib);
        raced_pool = NULL;
    }
}

static void room_that_is_made_and_lost_again_is_no_reason_to_refuse(void **state)
{
    weir_pool *pool = pool_from_options("hard_cap=4M");
    struct sleeper filler;

    (void)state;
    sleeper_start(&filler, pool, cache_2_mib);
    raced_pool = pool;
    weir_buf *buf = weir_buf_alloc(pool, 3 * MIB);

    assert_null(raced_pool);
    sleeper_end(&filler);
    sleeper_end(&trimmer);
    sleeper_end(&refiller);
    assert_non_null(buf);
    weir_buf_release(buf);
    fixture_finish(pool);
}

static void another_threads_cache_is_not_live_and_ends_with_it(void **state)
{
    weir_pool *pool = *state;
    struct sleeper sleeper;

    sleeper_start(&sleeper, pool, take_one);
    assert_int_equal(fixture_stats(pool).live_bytes, 0);
    assert_int_equal(fixture_stats(pool).cached_bytes, KIB);
    sleeper_end(&sleeper);
    assert_int_equal(fixture_stats(pool).cached_bytes, 0);
    assert_int_equal(fixture_stats(pool).cache_misses, 1);
}

enum {
    BATCH = 4000,
    BATCHES_IN_FLIGHT = 4
};

struct conveyor {
    weir_buf *batches[BATCHES_IN_FLIGHT][BATCH];
    size_t count;
    sem_t full, empty;
};

static void *release_batches(void *context)
{
    struct conveyor *conveyor = context;

    for (size_t i = 0; i < conveyor->count; i++) {
        sem_wait(&conveyor->full);
        weir_buf_release_many(conveyor->batches[i % BATCHES_IN_FLIGHT], BATCH);
        sem_post(&conveyor->empty);
    }
    return NULL;
}

static void held_stays_flat_when_one_thread_takes_and_another_releases(void **state)
{
    static struct conveyor conveyor;
    weir_pool *pool = *state;

    conveyor.count = fixture_rounds(10000000) / BATCH;
    sem_init(&conveyor.full, 0, 0);
    sem_init(&conveyor.empty, 0, BATCHES_IN_FLIGHT);
    const pthread_t releaser = spawn_thread(release_batches, &conveyor);

    for (size_t i = 0; i < conveyor.count; i++) {
        sem_wait(&conveyor.empty);
        REQUIRE(weir_buf_alloc_many(pool, 256, conveyor.batches[i % BATCHES_IN_FLIGHT], BATCH) ==
                0);
        sem_post(&conveyor.full);
    }
    join_thread(releaser);
    assert_true(fixture_stats(pool).peak_held_bytes < 2 * BATCHES_IN_FLIGHT * BATCH * 256);
}

static void *take_and_end(void *pool)
{
    weir_buf *buf = weir_buf_alloc(pool, KIB);

    stamp_write(weir_buf_data(buf), KIB, 7);
    return buf;
}

static void a_buffer_outlives_its_thread(void **state)
{
    weir_buf *buf = join_thread(spawn_thread(take_and_end, *state));

    weir_pool_trim(*state, 0);
    assert_int_equal(fixture_stats(*state).live_buffers, 1);
    assert_int_equal(stamp_read(weir_buf_data(buf), KIB), 7);
    weir_buf_release(buf);
}

static pthread_key_t late_key;
static unsigned late_calls;

/* Runs three times. The last is after weir's own destructor, whatever the keys' order. */
static void allocate_late(void *pool)
{
    void *raw = weir_raw_alloc(pool, 100);

    REQUIRE(raw != NULL);
    take_and_release(pool, KIB, 4);
    weir_raw_free(raw);
    if (++late_calls < 3)
        pthread_setspecific(late_key, pool);
    else
        REQUIRE(stats_of_pool(pool).threads == 0); /* Nothing might end a new cache. */
}

static void *set_late_key(void *pool)
{
    pthread_setspecific(late_key, pool);
    return NULL;
}

static void *allocate_and_set_late_key(void *pool)
{
    take_one(pool);
    return set_late_key(pool);
}

static void a_late_key_destructor_may_allocate(void **state)
{
    thread_fn *const threads[] = {allocate_and_set_late_key, set_late_key};

    assert_int_equal(pthread_key_create(&late_key, allocate_late), 0);
    for (size_t i = 0; i < 2; i++) {
        late_calls = 0;
        join_thread(spawn_thread(threads[i], *state));
        assert_int_equal(late_calls, 3);
        assert_int_equal(fixture_stats(*state).threads, 0);
    }
    pthread_key_delete(late_key);
}

static void *allocate_while_cancelled(void *pool)
{
    pthread_cancel(pthread_self());
    take_2_mib(pool);
    weir_pool_trim(pool, 0);
    return pool;
}

/* The shared backing closes descriptors, and a thread cancelled there would keep the reclaim lock.
 */
static void a_pending_cancellation_does_not_act_inside_the_pool(void **state)
{
    weir_pool *pool = pool_from_options("backing=shared");

    (void)state;
    assert_ptr_equal(join_thread(spawn_thread(allocate_while_cancelled, pool)), pool);
    assert_int_equal(fixture_stats(pool).mapped_bytes, 0);
    fixture_finish(pool);
}

static void destroying_a_pool_takes_its_memory_from_sleeping_threads(void **state)
{
    weir_pool *pool = pool_from_options("arenas=1");
    void *block = weir_raw_alloc(pool, 100);
    struct sleeper sleeper;

    (void)state;
    sleeper_start(&sleeper, pool, cache_2_mib);
    weir_raw_free(block);
    weir_pool_destroy(pool);
    assert_false(weir_raw_owns(block));
    sleeper_end(&sleeper);
    assert_true(list_empty(&weir__registry));
}

static void *map_from_heap(void *context, size_t length, size_t alignment, int *fd)
{
    (void)context, (void)fd;
    return aligned_alloc(alignment, length);
}

static void unmap_and_use_a_pool(void *other_pool, void *base, size_t length, int fd)
{
    (void)length, (void)fd;
    take_one(other_pool);
    REQUIRE(weir__registry.next != weir__registry.prev); /* Both pools are still there. */
    free(base);
}

static void *destroy_pool(void *pool)
{
    weir_pool_destroy(pool);
    return NULL;
}

/* The thread's first use of the other pool ends its cache for the destroyed one, which by then is
 * all that refers to it. */
static void a_backing_may_use_another_pool_during_the_last_release(void **state)
{
    weir_backing backing = WEIR_BACKING_INIT;
    weir_config config = WEIR_CONFIG_INIT;

    backing.context = *state;
    backing.map = map_from_heap;
    backing.unmap = unmap_and_use_a_pool;
    config.custom_backing = &backing;
    config.chunk_size = 64 * KIB;
    weir_pool *pool = fixture_pool(&config);
    weir_buf *buf = weir_buf_alloc(pool, KIB);

    join_thread(spawn_thread(destroy_pool, pool));
    weir_buf_release(buf);
    assert_int_equal(fixture_stats(*state).cache_misses, 1);
    assert_ptr_equal(weir__registry.next, weir__registry.prev);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_thread_binds_to_the_arena_with_the_fewest),
        POOL_TEST(a_trim_empties_the_caches_of_200_sleeping_threads),
        cmocka_unit_test(sleeping_caches_that_fill_the_hard_cap_give_way),
        cmocka_unit_test(room_that_is_made_and_lost_again_is_no_reason_to_refuse),
        POOL_TEST(another_threads_cache_is_not_live_and_ends_with_it),
        POOL_TEST(held_stays_flat_when_one_thread_takes_and_another_releases),
        POOL_TEST(a_buffer_outlives_its_thread),
        POOL_TEST(a_late_key_destructor_may_allocate),
        cmocka_unit_test(a_pending_cancellation_does_not_act_inside_the_pool),
        cmocka_unit_test(destroying_a_pool_takes_its_memory_from_sleeping_threads),
        POOL_TEST(a_backing_may_use_another_pool_during_the_last_release),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
