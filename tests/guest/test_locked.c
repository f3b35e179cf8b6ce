/* Each backing in a process that has called mlockall, which takes a privilege. */
#include <pthread.h>
#include <sys/mman.h>

#include "guest.h"

enum {
    THREADS = 4
};

static weir_backing_kind backing;
static pthread_barrier_t all_taken;

static void with_each_backing(void (*body)(void))
{
    for (backing = WEIR_BACKING_ANONYMOUS; backing <= WEIR_BACKING_SHARED; backing++)
        if (await(spawn(body)) != 0)
            fail_msg("with backing %d", backing);
}

static void *take_a_little(void *pool)
{
    memset(weir_buf_data(take(pool, 64)), 1, 64);
    pthread_barrier_wait(&all_taken);
    return NULL;
}

static void take_on_four_threads(void)
{
    pthread_t threads[THREADS];
    pthread_attr_t small_stack; /* A whole stack is resident too, and none of the pool's. */

    pthread_attr_init(&small_stack);
    pthread_attr_setstacksize(&small_stack, 256 * KIB);
    pthread_barrier_init(&all_taken, NULL, THREADS);
    assert_int_equal(mlockall(MCL_CURRENT | MCL_FUTURE), 0);
    const size_t before = resident_bytes();
    weir_pool *pool = POOL(.backing = backing, .hard_cap = 32 * MIB, .arenas = THREADS);

    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], &small_stack, take_a_little, pool), 0);
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    assert_in_range(resident_bytes() - before, 0, held(pool) + 4 * MIB);
}

TEST(a_chunk_is_resident_only_where_it_is_used)
{
    with_each_backing(take_on_four_threads);
}

static bool is_locked(const weir_buf *buf)
{
    char *data = weir_buf_data(buf);
    const size_t page = weir__os_page_size();

    return msync(data - (uintptr_t)data % page, page, MS_INVALIDATE) < 0 && errno == EBUSY;
}

static void purge_around_survivors(void)
{
    static weir_buf *bufs[8192];

    assert_int_equal(mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT), 0);
    const size_t before = resident_bytes();
    weir_pool *pool = POOL(.backing = backing, .hard_cap = 64 * MIB);
    const size_t count = fill_and_touch(pool, 16 * KIB, bufs, COUNT_OF(bufs));

    for (size_t i = 0; i < count; i++)
        if (i % 500)
            weir_buf_release(bufs[i]);
    weir_pool_trim(pool, 0);
    assert_in_range(resident_bytes() - before, 0, held(pool) + MIB);
    assert_true(is_locked(take(pool, 20 * MIB)));
    assert_true(is_locked(take(pool, MIB))); /* On pages that were purged. */
    assert_true(is_locked(bufs[500]));
}

TEST(locked_pages_are_purged_and_stay_locked)
{
    with_each_backing(purge_around_survivors);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_chunk_is_resident_only_where_it_is_used),
        cmocka_unit_test(locked_pages_are_purged_and_stay_locked),
    };

    require_guest();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
