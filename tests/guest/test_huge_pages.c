/* Reserved and transparent huge pages, on a kernel that has them. */
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/mount.h>
#include <unistd.h>

#include "guest.h"

#define RESERVED "/sys/kernel/mm/hugepages/hugepages-2048kB"
#define TRANSPARENT "/sys/kernel/mm/transparent_hugepage"

enum {
    CHUNK_PAGES = 8 /* Huge pages in a chunk. */
};

static weir_pool *pool;
static weir_buf *inherited;
static int go[2];

static size_t free_reserved_pages(void)
{
    return read_number(RESERVED, "free_hugepages", "");
}

static void start_with_reserved_pages(const char *count)
{
    write_file(RESERVED, "nr_hugepages", count);
    assert_int_equal(free_reserved_pages(), strtoul(count, NULL, 10));
    pool = POOL(.backing = WEIR_BACKING_HUGE_PAGES, .hard_cap = 64 * MIB);
}

static weir_buf *take_filled(size_t size, int value)
{
    weir_buf *buf = take(pool, size);

    memset(weir_buf_data(buf), value, size);
    return buf;
}

static void expect_filled(const weir_buf *buf, int value)
{
    const char *bytes = weir_buf_data(buf);

    assert_int_equal(bytes[0], value);
    assert_true(memcmp(bytes, bytes + 1, weir_buf_capacity(buf) - 1) == 0);
}

GUEST_TEST(reserved_pages_are_used_until_they_run_out_and_go_back)
{
    weir_buf *bufs[32];

    start_with_reserved_pages("8");
    const size_t count = fill_and_touch(pool, 4 * MIB, bufs, COUNT_OF(bufs));

    assert_int_equal(count, 15);
    assert_int_equal(free_reserved_pages(), 0);
    weir_buf_release_many(bufs, count);
    weir_pool_trim(pool, 0);
    assert_int_equal(free_reserved_pages(), CHUNK_PAGES);
    assert_int_equal(held(pool), 0);
}

GUEST_TEST(a_hugetlb_limit_brings_other_pages_instead_of_sigbus)
{
    join_cgroup("/sys/fs/cgroup/hugetlb-limit");
    write_file("/sys/fs/cgroup/hugetlb-limit", "hugetlb.2MB.max", "20M");
    start_with_reserved_pages("24");
    const weir_buf *within = take_filled(16 * MIB, 1), *beyond = take_filled(16 * MIB, 2);

    assert_int_equal(free_reserved_pages(), 24 - CHUNK_PAGES);
    expect_filled(within, 1);
    expect_filled(beyond, 2);
}

static void use_the_inherited_buffer(void)
{
    assert_int_equal(read(go[0], &(char){0}, 1), 1);
    expect_filled(inherited, 1);
    memset(weir_buf_data(inherited), 3, 4 * MIB);
    weir_buf_release(take_filled(8 * MIB, 3));
    weir_buf_release(inherited);
    weir_pool_trim(pool, 0);
    assert_int_equal(held(pool), 0);
}

GUEST_TEST(both_sides_of_a_fork_may_write_with_no_reserved_page_to_spare)
{
    start_with_reserved_pages("8");
    inherited = take_filled(4 * MIB, 1);
    assert_int_equal(free_reserved_pages(), 0);
    assert_int_equal(pipe(go), 0);
    const size_t before = resident_bytes();
    const pid_t child = spawn(use_the_inherited_buffer);

    memset(weir_buf_data(inherited), 2, 4 * MIB);
    assert_int_equal(write(go[1], "", 1), 1);
    assert_int_equal(await(child), 0);
    expect_filled(inherited, 2);
    assert_in_range(resident_bytes(), 0, before + MIB);
}

static atomic_bool stop;
static _Atomic uint64_t finished_count;

static void *count_in_the_buffer(void *unused)
{
    for (uint64_t count = 1; !stop; count++) {
        *(_Atomic uint64_t *)weir_buf_data(inherited) = count;
        finished_count = count;
    }
    return unused;
}

static void expect_the_latest_count(void)
{
    assert_in_range(*(uint64_t *)weir_buf_data(inherited), finished_count, finished_count + 1);
}

static void write_to_the_buffer(void)
{
    memset(weir_buf_data(inherited), 3, 4 * MIB);
}

static void fork_while_a_thread_writes(const char *reserved_pages, void (*child)(void))
{
    pthread_t thread;

    start_with_reserved_pages(reserved_pages);
    inherited = take_filled(4 * MIB, 0);
    assert_int_equal(pthread_create(&thread, NULL, count_in_the_buffer, NULL), 0);
    for (int round = 0; round < 3; round++)
        assert_int_equal(await(spawn(child)), 0);
    stop = true;
    pthread_join(thread, NULL);
}

GUEST_TEST(a_child_sees_what_another_thread_wrote_up_to_the_fork)
{
    fork_while_a_thread_writes("16", expect_the_latest_count);
}

GUEST_TEST(a_child_survives_another_thread_taking_its_page)
{
    fork_while_a_thread_writes("8", write_to_the_buffer);
}

/* Fills the pool with buffers, keeps one in each 2 MiB, and fills it again with larger ones. */
static void expect_resident_under_the_cap(weir_backing_kind backing)
{
    static weir_buf *bufs[8192];

    write_file(TRANSPARENT, "enabled", "always");
    write_file(TRANSPARENT, "defrag", "always");
    write_file(RESERVED, "nr_hugepages", "0");
    pool = POOL(.backing = backing, .hard_cap = 64 * MIB);
    const size_t before = resident_bytes();

    take_filled(64, 1);
    assert_in_range(resident_bytes() - before, 0, held(pool) + MIB);
    const size_t count = fill_and_touch(pool, 16 * KIB, bufs, COUNT_OF(bufs));

    for (size_t i = 0; i < count; i++)
        if (i % 128)
            weir_buf_release(bufs[i]);
    weir_pool_trim(pool, 0);
    /* Runs of 5 MiB leave gaps, which a huge page would fill. */
    fill_and_touch(pool, 5 * MIB, bufs, COUNT_OF(bufs));
    assert_in_range(resident_bytes() - before, 0, held(pool) + MIB);
}

GUEST_TEST(transparent_pages_take_no_backing_past_its_cap)
{
    expect_resident_under_the_cap(WEIR_BACKING_ANONYMOUS);
    expect_resident_under_the_cap(WEIR_BACKING_HEAP);
    expect_resident_under_the_cap(WEIR_BACKING_HUGE_PAGES);
}

/* As on aarch64 with 64 KiB pages. */
GUEST_TEST(a_huge_page_that_is_larger_than_a_chunk_is_not_used)
{
    assert_int_equal(close(creat("/tmp/size", 0644)), 0);
    write_file("/tmp", "size", "536870912\n");
    take_own_mounts();
    assert_int_equal(mount("/tmp/size", TRANSPARENT "/hpage_pmd_size", NULL, MS_BIND, NULL), 0);
    start_with_reserved_pages("8");
    take_filled(16 * MIB, 1);
    assert_int_equal(free_reserved_pages(), 0);
    const size_t before = resident_bytes();

    take_filled(64, 1);
    assert_in_range(held(pool), 18 * MIB, 19 * MIB);
    assert_in_range(resident_bytes() - before, 0, MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reserved_pages_are_used_until_they_run_out_and_go_back),
        cmocka_unit_test(a_hugetlb_limit_brings_other_pages_instead_of_sigbus),
        cmocka_unit_test(both_sides_of_a_fork_may_write_with_no_reserved_page_to_spare),
        cmocka_unit_test(a_child_sees_what_another_thread_wrote_up_to_the_fork),
        cmocka_unit_test(a_child_survives_another_thread_taking_its_page),
        cmocka_unit_test(transparent_pages_take_no_backing_past_its_cap),
        cmocka_unit_test(a_huge_page_that_is_larger_than_a_chunk_is_not_used),
    };

    require_guest();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
