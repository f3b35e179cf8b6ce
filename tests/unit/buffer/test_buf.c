/* Buffers, through the exported twins of the inline calls. */
#define WEIR_NO_INLINE
#include "../pool/pool_fixture.h"
#include "debug/tools.h"

static bool is_all(const weir_buf *buf, size_t from, char byte)
{
    const char *data = weir_buf_data(buf);

    for (; from < weir_buf_capacity(buf); from++)
        if (data[from] != byte)
            return false;
    return true;
}

static weir_buf *filled(weir_buf *buf, char byte)
{
    memset(weir_buf_data(buf), byte, weir_buf_capacity(buf));
    return buf;
}

TEST(a_buffer_lives_until_its_last_release)
{
    weir_pool *pool = POOL();
    weir_buf *buf = weir_buf_alloc(pool, 100);

    assert_ptr_equal(weir_buf_retain(buf), buf);
    assert_false(weir_buf_is_writable(buf));
    weir_buf_release(buf);
    assert_true(weir_buf_is_writable(buf));
    assert_int_equal(fixture_stats(pool).live_buffers, 1);
    errno = EDOM;
    weir_buf_release(buf);
    weir_buf_release(NULL);
    assert_int_equal(errno, EDOM);
    fixture_finish(pool);
}

TEST(wrong_arguments_are_refused)
{
    weir_pool *pool = POOL();
    weir_buf *buf = take(pool, 1);

    assert_null(weir_buf_alloc(NULL, 1));
    assert_null(weir_buf_alloc_with(pool, 0, 0, 0));
    assert_null(weir_buf_alloc_with(pool, 11, 10, 0));
    assert_null(weir_buf_alloc_with(pool, 1, 0, 8));
    assert_null(weir_buf_wrap(pool, NULL, 1, NULL, NULL));
    assert_null(weir_buf_wrap(pool, "", 0, NULL, NULL));
    assert_int_equal(errno, EINVAL);
    assert_int_equal(weir_buf_alloc_many(pool, 0, &buf, 1), -EINVAL);
    assert_int_equal(weir_buf_add_flags(buf, WEIR_BUF_ZEROED), -EINVAL);
    weir_buf_release(buf);
    fixture_finish(pool);
}

TEST(a_zeroed_buffer_stays_zeroed_as_it_grows)
{
    weir_pool *pool = POOL();

    weir_buf_release(filled(take(pool, 100), 'x'));
    weir_buf_release(filled(take(pool, 1000), 'x'));
    weir_buf *buf = weir_buf_alloc_with(pool, 100, 0, WEIR_BUF_ZEROED);

    assert_true(is_all(buf, 0, 0));
    filled(buf, 'y');
    assert_int_equal(weir_buf_grow(&buf, 1000), 0);
    assert_int_equal(((char *)weir_buf_data(buf))[111], 'y');
    assert_true(is_all(buf, 112, 0));
    weir_buf_release(buf);
    fixture_finish(pool);
}

TEST(a_secret_is_wiped_on_release_and_when_it_moves)
{
    weir_pool *pool = POOL();
    weir_buf *buf = filled(take(pool, 100), 's');

    assert_int_equal(weir_buf_add_flags(buf, WEIR_BUF_WIPE), 0);
    assert_int_equal(weir_buf_add_flags(buf, WEIR_BUF_WIPE), 0);
    assert_int_equal(weir_buf_grow(&buf, 1000), 0);
    assert_int_equal(weir_buf_flags(buf), WEIR_BUF_WIPE);
    weir_buf_release(filled(buf, 's'));
    for (size_t size = 100; size <= 1000; size *= 10) {
        buf = take(pool, size);
        weir__reveal(weir_buf_data(buf), weir_buf_capacity(buf));
        assert_true(is_all(buf, 0, 0));
        assert_int_equal(weir_buf_flags(buf), 0);
        weir_buf_release(buf);
    }
    fixture_finish(pool);
}

TEST(growth_is_in_place_within_the_class_and_stops_at_the_maximum)
{
    weir_pool *pool = POOL();
    weir_buf *buf = filled(weir_buf_alloc_with(pool, 1025, 3000, 0), 'x');
    const void *data = weir_buf_data(buf);

    assert_int_equal(weir_buf_grow(&buf, 1280), 0);
    assert_ptr_equal(weir_buf_data(buf), data);
    assert_int_equal(weir_buf_grow(&buf, 2900), 0);
    assert_int_equal(weir_buf_capacity(buf), 3000);
    assert_int_equal(((char *)weir_buf_data(buf))[1279], 'x');
    assert_int_equal(weir_buf_grow(&buf, 3001), -EMSGSIZE);
    weir_buf_release(buf);
    fixture_finish(pool);
}

TEST(unsharing_copies_only_what_is_shared)
{
    weir_pool *pool = POOL(.hard_cap = MIB);
    weir_buf *original = filled(take(pool, 400 * KIB), 'x'), *first = original, *second;

    assert_int_equal(weir_buf_unshare(&first), 0);
    assert_ptr_equal(first, original);
    first = weir_buf_retain(original);
    second = weir_buf_retain(original);
    assert_int_equal(weir_buf_unshare(&first), 0);
    assert_true(first != original && is_all(first, 0, 'x'));
    assert_int_equal(weir_buf_unshare(&second), -ENOMEM);
    assert_ptr_equal(second, original);
    weir_buf_release_many((weir_buf *[]){original, NULL, first, second}, 4);
    fixture_finish(pool);
}

static void count_release(void *data, size_t length, void *count)
{
    assert_memory_equal(data, "mine", length);
    ++*(int *)count;
}

TEST(wrapped_memory_is_never_written_and_is_handed_back_once)
{
    weir_pool *pool = POOL();
    int releases = 0;
    weir_buf *buf = weir_buf_wrap(pool, "mine", 4, count_release, &releases);
    weir_buf *copy = weir_buf_retain(buf);

    assert_int_equal(held(pool), 0);
    assert_int_equal(weir_buf_add_flags(buf, WEIR_BUF_WIPE), -EINVAL);
    weir_buf_release(buf);
    assert_false(weir_buf_is_writable(copy));
    assert_int_equal(releases, 0);
    assert_int_equal(weir_buf_unshare(&copy), 0);
    assert_int_equal(releases, 1);
    assert_memory_equal(weir_buf_data(copy), "mine", 4);
    weir_buf_release(copy);
    fixture_finish(pool);
}

TEST(taking_many_takes_all_or_none)
{
    weir_pool *pool = POOL(.hard_cap = MIB);
    weir_buf *bufs[20];

    assert_int_equal(weir_buf_alloc_many(pool, 64 * KIB, bufs, 20), -ENOMEM);
    assert_int_equal(fixture_stats(pool).live_buffers, 0);
    assert_int_equal(weir_buf_alloc_many(pool, 32 * KIB, bufs, 20), 0);
    assert_int_equal(fixture_stats(pool).live_bytes, 20 * 32 * KIB);
    weir_buf_release_many(bufs, 20);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_buffer_lives_until_its_last_release),
        cmocka_unit_test(wrong_arguments_are_refused),
        cmocka_unit_test(a_zeroed_buffer_stays_zeroed_as_it_grows),
        cmocka_unit_test(a_secret_is_wiped_on_release_and_when_it_moves),
        cmocka_unit_test(growth_is_in_place_within_the_class_and_stops_at_the_maximum),
        cmocka_unit_test(unsharing_copies_only_what_is_shared),
        cmocka_unit_test(wrapped_memory_is_never_written_and_is_handed_back_once),
        cmocka_unit_test(taking_many_takes_all_or_none),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
