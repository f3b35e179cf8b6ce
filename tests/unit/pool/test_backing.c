#include <sys/mman.h>
#include <sys/resource.h>

#include "debug/tools.h"
#include "pool_fixture.h"

TEST(every_backing_serves_and_takes_back)
{
    for (int kind = WEIR_BACKING_ANONYMOUS; kind <= WEIR_BACKING_SHARED; kind++) {
        weir_pool *pool = POOL(.backing = (weir_backing_kind)kind);
        weir_buf *bufs[] = {take(pool, 100), take(pool, 4 * MIB), take(pool, 17 * MIB)};

        for (size_t i = 0; i < COUNT_OF(bufs); i++)
            memset(weir_buf_data(bufs[i]), 1, smaller(weir_buf_capacity(bufs[i]), 4 * MIB));
        const char *middle = weir_buf_data(bufs[1]);

        weir_buf_release_many(bufs + 1, 2);
        weir_pool_trim(pool, 0);
        /* Reserved huge pages stay until their chunk is empty, and qemu ignores MADV_REMOVE. */
        if ((kind != WEIR_BACKING_HUGE_PAGES || held(pool) < 4 * MIB) &&
            !(kind == WEIR_BACKING_SHARED && fixture_emulated()))
            assert_int_equal(resident(middle, 4 * MIB), 0);
        weir_buf_release(bufs[0]);
        weir_pool_trim(pool, 0);
        assert_int_equal(held(pool), 0);
        fixture_finish(pool);
    }
}

TEST(held_counts_whole_granules)
{
    struct spy spy;

    spy_init(&spy);
    spy.backing.granule = MIB;
    weir_pool *pool = POOL(.custom_backing = &spy.backing);
    weir_buf *buf = take(pool, 100);

    assert_int_equal(held(pool), MIB + weir__os_page_size());
    weir_buf_release(buf);
    fixture_finish(pool);
}

TEST(without_a_working_purge_memory_goes_by_whole_chunks)
{
    for (int missing = 0; missing < 2; missing++) {
        struct spy spy;

        spy_init(&spy);
        spy.purge_fails = true;
        spy.backing.purge = missing ? NULL : spy.backing.purge;
        weir_pool *pool = POOL(.custom_backing = &spy.backing, .chunk_size = MIB);
        weir_buf *kept = take(pool, 64 * KIB);

        stop_clock(pool);
        churn(pool, 64 * KIB, 31);
        weir_pool_trim(pool, 0);
        assert_int_equal(held(pool), MIB + weir__os_page_size());
        assert_int_equal(advance(pool, 0), -EAGAIN);
        weir_buf_release(kept);
        advance(pool, 0);
        assert_int_equal(advance(pool, 2000), -EAGAIN);
        assert_int_equal(held(pool), 0);
        assert_int_equal(spy.unmaps, 2);
        fixture_finish(pool);
    }
}

TEST(a_failed_map_changes_nothing_and_the_next_works)
{
    static const size_t sizes[] = {100, 64 * KIB, 65 * KIB, 40 * KIB, MIB, 64 * KIB};

    for (unsigned failing = 1; failing <= COUNT_OF(sizes) - 1; failing++) {
        weir_buf *bufs[COUNT_OF(sizes)];
        struct spy spy;

        spy_init(&spy);
        spy.failing_map = failing;
        weir_pool *pool = BARE_POOL(.custom_backing = &spy.backing, .chunk_size = 64 * KIB);

        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            const weir_stats before = fixture_stats(pool);

            if ((bufs[i] = weir_buf_alloc(pool, sizes[i])))
                continue;
            assert_int_equal(errno, ENOMEM);
            assert_int_equal(held(pool), before.held_bytes);
            assert_int_equal(fixture_stats(pool).live_bytes, before.live_bytes);
            assert_int_equal(fixture_stats(pool).mapped_bytes, before.mapped_bytes);
            bufs[i] = take(pool, sizes[i]);
        }
        assert_int_equal(fixture_stats(pool).backing_failures, 1);
        weir_buf_release_many(bufs, COUNT_OF(sizes));
        fixture_finish(pool);
    }
}

TEST(a_misaligned_mapping_is_refused)
{
    struct spy spy;

    spy_init(&spy);
    spy.misaligns = true;
    weir_pool *pool = POOL(.custom_backing = &spy.backing);

    assert_null(weir_buf_alloc(pool, 100));
    assert_int_equal(spy.unmaps, 1);
    fixture_finish(pool);
}

TEST(a_shared_buffer_can_be_mapped_by_descriptor)
{
    weir_pool *shared = POOL(.backing = WEIR_BACKING_SHARED, .chunk_size = MIB), *plain = POOL();
    weir_buf *bufs[] = {take(shared, 100), weir_buf_alloc_with(shared, 100, 200, 0),
                        take(shared, 2 * MIB)};
    weir_buf *private_bufs[] = {take(plain, 100), weir_buf_wrap(shared, "text", 4, NULL, NULL)};
    size_t offset;
    int fd;

    for (size_t i = 0; i < COUNT_OF(bufs); i++) {
        assert_int_equal(weir_buf_locate(bufs[i], &fd, &offset), 0);
        const char *view = mmap(NULL, MIB, PROT_READ, MAP_SHARED, fd, 0);

        *(char *)weir_buf_data(bufs[i]) = (char)('a' + i);
        assert_int_equal(view[offset], 'a' + i);
        munmap((void *)view, MIB);
    }
    for (size_t i = 0; i < COUNT_OF(private_bufs); i++)
        assert_int_equal(weir_buf_locate(private_bufs[i], &fd, &offset), -ENOTSUP);
    weir_buf_release_many(bufs, COUNT_OF(bufs));
    weir_buf_release_many(private_bufs, COUNT_OF(private_bufs));
    fixture_finish(shared);
    fixture_finish(plain);
}

TEST(the_shared_backing_survives_running_out_of_descriptors)
{
    weir_pool *pool = POOL(.backing = WEIR_BACKING_SHARED);
    struct rlimit limit;

    if (weir__under_valgrind()) { /* It only pretends to lower the limit. */
        fixture_finish(pool);
        return;
    }
    getrlimit(RLIMIT_NOFILE, &limit);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, limit.rlim_max});
    const weir_buf *buf = weir_buf_alloc(pool, 100);

    setrlimit(RLIMIT_NOFILE, &limit);
    assert_null(buf);
    churn(pool, 100, 1);
    fixture_finish(pool);
}

TEST(the_shared_backing_fails_cleanly_under_a_file_size_limit)
{
    weir_pool *pool = POOL(.backing = WEIR_BACKING_SHARED, .chunk_size = MIB);
    struct rlimit limit;

    getrlimit(RLIMIT_FSIZE, &limit);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){MIB, limit.rlim_max});
    weir_buf *within = weir_buf_alloc(pool, 100), *beyond = weir_buf_alloc(pool, 2 * MIB);
    const int error = errno;

    setrlimit(RLIMIT_FSIZE, &limit);
    assert_non_null(within);
    assert_null(beyond);
    assert_int_equal(error, ENOMEM);
    weir_buf_release(within);
    fixture_finish(pool);
}

/* Below 1 KiB, headers may take more than a tenth. */
TEST(nine_tenths_of_the_hard_cap_are_usable_whatever_the_os_page)
{
    static weir_buf *bufs[16 * KIB + 1];

    for (size_t size = KIB; size <= MIB;) {
        weir_pool *pool = BARE_POOL(.hard_cap = 16 * MIB);
        const size_t count = fill(pool, size, bufs, COUNT_OF(bufs));

        assert_in_range(fixture_stats(pool).live_bytes, 16 * MIB / 10 * 9, 16 * MIB);
        size = weir_buf_capacity(bufs[0]) + 1;
        weir_buf_release_many(bufs, count);
        fixture_finish(pool);
    }
}

/* Returns the percentage of `cap` that is live when the first of a mix of sizes is refused. */
static size_t percent_filled_by_a_mix(size_t cap, uint64_t seed)
{
    static weir_buf *bufs[16 * KIB];
    weir_pool *pool = POOL(.hard_cap = cap);
    size_t count = 0;

    for (;;) {
        const size_t most = (size_t)64 << fixture_random(&seed, 12);

        bufs[count] = weir_buf_alloc(pool, 1 + fixture_random(&seed, most));
        if (!bufs[count])
            break;
        assert_true(++count < COUNT_OF(bufs));
    }
    const size_t percent = fixture_stats(pool).live_bytes * 100 / cap;

    weir_buf_release_many(bufs, count);
    fixture_finish(pool);
    return percent;
}

TEST(mixed_sizes_fill_what_the_manual_says_of_a_cap)
{
    const bool has_small_pages = weir__os_page_size() == 4 * KIB;

    for (uint64_t seed = 1; seed <= 8; seed++) {
        assert_in_range(percent_filled_by_a_mix(64 * MIB, seed), 90, 100);
        assert_in_range(percent_filled_by_a_mix(16 * MIB, seed), has_small_pages ? 90 : 75, 100);
        assert_in_range(percent_filled_by_a_mix(4 * MIB, seed), has_small_pages ? 90 : 20, 100);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_backing_serves_and_takes_back),
        cmocka_unit_test(held_counts_whole_granules),
        cmocka_unit_test(without_a_working_purge_memory_goes_by_whole_chunks),
        cmocka_unit_test(a_failed_map_changes_nothing_and_the_next_works),
        cmocka_unit_test(a_misaligned_mapping_is_refused),
        cmocka_unit_test(a_shared_buffer_can_be_mapped_by_descriptor),
        cmocka_unit_test(the_shared_backing_survives_running_out_of_descriptors),
        cmocka_unit_test(the_shared_backing_fails_cleanly_under_a_file_size_limit),
        cmocka_unit_test(nine_tenths_of_the_hard_cap_are_usable_whatever_the_os_page),
        cmocka_unit_test(mixed_sizes_fill_what_the_manual_says_of_a_cap),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
