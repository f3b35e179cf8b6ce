/* libevent's allocator hooks in a program whose calls miss the wrappers, as in a static link. */
#include "fixture.h"

#include <event2/buffer.h>
#include <weir/event.h>

static void install_is_refused_and_changes_nothing(void **state)
{
    struct evbuffer *buffer = evbuffer_new();

    for (int calls = 0; calls < 2; calls++)
        assert_int_equal(weir_event_install(*state), -ENOTSUP);
    assert_int_equal(evbuffer_expand(buffer, 3000), 0);
    assert_int_equal(fixture_stats(*state).raw_blocks, 0);
    evbuffer_free(buffer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {POOL_TEST(install_is_refused_and_changes_nothing)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
