/* An allocation is refused only when nothing that the pool has could serve it. */
#include <sys/resource.h>

#include "../pool_fixture.h"
#include "debug/tools.h"

enum {
    MOST_BUFFERS = 140000
};

static weir_buf *small[MOST_BUFFERS], *large[MOST_BUFFERS];

static void release_and_forget(weir_buf **buf)
{
    weir_buf_release(*buf);
    *buf = NULL;
}

/* Returns how many of the released 512-byte slots share an OS page with a buffer that is live. */
static size_t release_three_quarters(size_t count)
{
    const size_t page = weir__os_page_size();
    size_t pages = 0, live = 0;
    uintptr_t last_page = 0;
    uint64_t seed = 1;

    for (size_t i = 0; i < count; i++) {
        const uintptr_t own_page = (uintptr_t)weir_buf_data(small[i]) / page;

        if (fixture_random(&seed, 4)) {
            release_and_forget(&small[i]);
        } else {
            pages += own_page != last_page;
            last_page = own_page;
            live++;
        }
    }
    return pages * page / 512 - live;
}

struct job {
    weir_pool *pool;
    size_t size, count;
    weir_buf **bufs;
};

static void *take_until_refused(void *context)
{
    struct job *job = context;

    for (size_t i = 0; i < job->count; i++)
        if (!(job->bufs[i] = weir_buf_alloc(job->pool, job->size)))
            job->count = i;
    return NULL;
}

/* A new thread gets an arena of its own. */
static size_t fill_on_new_thread(weir_pool *pool, size_t size, weir_buf **bufs, size_t most)
{
    struct job job = {pool, size, most, bufs};
    pthread_t thread;

    assert_int_equal(pthread_create(&thread, NULL, take_until_refused, &job), 0);
    pthread_join(thread, NULL);
    return job.count;
}

TEST(every_free_slot_on_a_resident_page_is_served)
{
    const size_t cap = larger(fixture_rounds(64), 8) * MIB, count = cap / 4 * 3 / 512;

    for (int own_thread = 0; own_thread < 2; own_thread++) {
        weir_pool *pool = POOL(.hard_cap = cap, .arenas = 2);

        /* With the cache off the slots come in order of address, which makes them easy to count. */
        weir_pool_set_thread_cache(pool, false);
        assert_int_equal(weir_buf_alloc_many(pool, 512, small, count), 0);
        weir_pool_set_thread_cache(pool, true);
        const size_t free_slots = release_three_quarters(count);
        const size_t filler = fill(pool, 16 * KIB, large, MOST_BUFFERS);
        const size_t served = (own_thread ? fill : fill_on_new_thread)(pool, 512, large + filler,
                                                                       MOST_BUFFERS - filler);

        assert_in_range(served, free_slots, free_slots + 64 * weir__os_page_size() / 512);
        assert_true(fixture_stats(pool).peak_held_bytes <= cap);
        weir_buf_release_many(large, filler + served);
        weir_buf_release_many(small, count);
        fixture_finish(pool);
    }
}

TEST(spans_that_a_refusal_has_searched_are_set_aside_until_there_is_room)
{
    const size_t page = weir__os_page_size(), size = page / 2, count = 512;
    weir_pool *pool = BARE_POOL(.page_size = 2 * page);
    const struct arena_class *own =
        &pool_arena(pool, 0)->classes[class_for_size(&pool->core.table, size)];

    /* Each span is two OS pages. Its first is purged, and its second stays full. */
    assert_int_equal(weir_buf_alloc_many(pool, size, small, count), 0);
    for (size_t i = 0; i < count; i++)
        if (i % 4 < 2)
            release_and_forget(&small[i]);
    weir_pool_trim(pool, 0);
    const size_t cap = held(pool);

    weir_pool_set_caps(pool, cap, cap);
    assert_null(weir_buf_alloc(pool, size));
    assert_true(list_empty(&own->open_spans) && !list_empty(&own->unpaid_spans));

    release_and_forget(&small[102]);
    weir_pool_trim(pool, 0);
    small[102] = take(pool, size);

    weir_pool_set_caps(pool, 2 * cap, 2 * cap);
    assert_int_equal(weir_buf_alloc_many(pool, size, large, count / 2), 0);
    assert_int_equal(held(pool), cap + count / 4 * page);
    weir_buf_release_many(large, count / 2);
    weir_buf_release_many(small, count);
    fixture_finish(pool);
}

TEST(free_pages_inside_a_large_granule_are_served)
{
    struct spy spy;

    spy_init(&spy);
    spy.backing.granule = MIB;
    weir_pool *pool = POOL(.custom_backing = &spy.backing, .hard_cap = 4 * MIB + 512 * KIB);
    const size_t count = fill(pool, 128 * KIB, large, MOST_BUFFERS);

    /* The lowest free pages end up in a purged granule, and the next ones in a resident granule. */
    assert_int_equal(count, 32);
    for (size_t i = 0; i < 12; i++)
        release_and_forget(&large[i]);
    weir_pool_trim(pool, 0);
    weir_pool_set_caps(pool, 0, 3 * MIB + 512 * KIB);
    assert_int_equal(fill(pool, 64 * KIB, small, MOST_BUFFERS), 8);
    weir_buf_release_many(small, 8);
    weir_buf_release_many(large, count);
    fixture_finish(pool);
}

TEST(under_a_lowered_cap_even_a_buffer_just_released_is_refused)
{
    weir_pool *pool = POOL();

    assert_int_equal(weir_buf_alloc_many(pool, KIB, small, 8192), 0);
    weir_pool_set_caps(pool, 0, 4 * MIB);
    for (size_t i = 0; i < 8192; i++) {
        weir_buf_release(small[i]);
        const bool over = held(pool) > 4 * MIB;
        weir_buf *buf = i % 64 ? NULL : weir_buf_alloc(pool, KIB);

        assert_false(buf && over);
        weir_buf_release(buf);
    }
    churn(pool, KIB, 100);
    fixture_finish(pool);
}

/* A backing with only so much address space. */
struct limited {
    struct spy spy;
    weir_backing backing;
    size_t room;
};

static void *map_limited(void *context, size_t length, size_t alignment, int *fd)
{
    struct limited *limited = context;

    if (length > limited->room)
        return NULL;
    limited->room -= length;
    return limited->spy.backing.map(context, length, alignment, fd);
}

static void unmap_limited(void *context, void *base, size_t length, int fd)
{
    struct limited *limited = context;

    limited->room += length;
    limited->spy.backing.unmap(context, base, length, fd);
}

TEST(when_the_backing_fails_what_is_free_goes_back_or_is_served)
{
    struct limited limited = {.room = 8 * MIB};

    spy_init(&limited.spy);
    limited.backing = limited.spy.backing;
    limited.backing.map = map_limited;
    limited.backing.unmap = unmap_limited;
    weir_pool *pool = POOL(.custom_backing = &limited.backing, .chunk_size = MIB, .arenas = 2);

    weir_buf_release_many(large, fill(pool, 64 * KIB, large, MOST_BUFFERS));
    weir_buf_release(take(pool, 5 * MIB));
    const size_t count = fill(pool, 64 * KIB, large, MOST_BUFFERS);

    /* No chunk can go back, so the other thread has to use this one's arena. */
    assert_int_equal(count, 128);
    release_and_forget(&large[5]);
    assert_int_equal(fill_on_new_thread(pool, 64, small, 1), 1);
    assert_int_equal(fixture_stats(pool).refusals, 0);
    weir_buf_release(small[0]);
    weir_buf_release_many(large, count);
    fixture_finish(pool);
}

static size_t address_space_in_use(void)
{
    FILE *file = fopen("/proc/self/statm", "r");
    char line[128];

    assert_non_null(fgets(line, sizeof line, file));
    fclose(file);
    return strtoull(line, NULL, 10) * weir__os_page_size();
}

static void *take_64_bytes_when_told(void *context)
{
    pthread_mutex_t *told = ((void **)context)[0];

    pthread_mutex_lock(told);
    pthread_mutex_unlock(told);
    return weir_buf_alloc(((void **)context)[1], 64);
}

TEST(free_chunks_give_way_under_a_limit_on_address_space)
{
    /* These map memory of their own as they go, or ignore the limit. */
    if (weir__under_asan() || weir__under_tsan() || weir__under_valgrind() || fixture_emulated())
        skip();
    weir_pool *pool = POOL(.arenas = 2);
    pthread_mutex_t told = PTHREAD_MUTEX_INITIALIZER;
    void *context[] = {&told, pool}, *other_threads;
    struct rlimit limit;
    pthread_t thread;

    pthread_mutex_lock(&told);
    assert_int_equal(pthread_create(&thread, NULL, take_64_bytes_when_told, context), 0);
    getrlimit(RLIMIT_AS, &limit);
    setrlimit(RLIMIT_AS, &(struct rlimit){address_space_in_use() + 512 * MIB, limit.rlim_max});
    weir_buf_release_many(large, fill(pool, 64 * KIB, large, MOST_BUFFERS));
    weir_buf *huge = weir_buf_alloc(pool, 20 * MIB);

    weir_buf_release_many(large, fill(pool, 64 * KIB, large, MOST_BUFFERS));
    pthread_mutex_unlock(&told);
    pthread_join(thread, &other_threads);
    setrlimit(RLIMIT_AS, &limit);
    assert_non_null(huge);
    assert_non_null(other_threads);
    weir_buf_release(huge);
    weir_buf_release(other_threads);
    fixture_finish(pool);
}

TEST(a_spare_mapping_gives_way_to_growth_under_a_limit_on_address_space)
{
    if (weir__under_asan() || weir__under_tsan() || weir__under_valgrind() || fixture_emulated())
        skip();
    weir_pool *pool = POOL();
    weir_buf *buf = take(pool, 100 * MIB);
    struct rlimit limit;

    churn(pool, 100 * MIB, 1);
    getrlimit(RLIMIT_AS, &limit);
    setrlimit(RLIMIT_AS, &(struct rlimit){address_space_in_use() + 20 * MIB, limit.rlim_max});
    const int result = weir_buf_grow(&buf, 160 * MIB);

    setrlimit(RLIMIT_AS, &limit);
    assert_int_equal(result, 0);
    weir_buf_release(buf);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_free_slot_on_a_resident_page_is_served),
        cmocka_unit_test(spans_that_a_refusal_has_searched_are_set_aside_until_there_is_room),
        cmocka_unit_test(free_pages_inside_a_large_granule_are_served),
        cmocka_unit_test(under_a_lowered_cap_even_a_buffer_just_released_is_refused),
        cmocka_unit_test(when_the_backing_fails_what_is_free_goes_back_or_is_served),
        cmocka_unit_test(free_chunks_give_way_under_a_limit_on_address_space),
        cmocka_unit_test(a_spare_mapping_gives_way_to_growth_under_a_limit_on_address_space),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
