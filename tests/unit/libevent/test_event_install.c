/* libevent's allocator hooks. They can't be taken out, so every test runs under one installation.
 */
#include "fixture.h"

#include <event2/buffer.h>
#include <event2/buffer_compat.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/tag.h>
#include <unistd.h>
#include <weir/event.h>

#define LONGEST_LINE ((size_t)70000)

/* libevent's own way to its allocator. */
void *event_mm_malloc_(size_t size);
void *event_mm_realloc_(void *block, size_t size);

static weir_pool *pool;
static struct evbuffer *made_before;
static char letters[LONGEST_LINE + 1];

static const char *text_of(size_t length)
{
    return letters + LONGEST_LINE - length;
}

static int install(void **state)
{
    (void)state;
    memset(letters, 'a', LONGEST_LINE);
    made_before = evbuffer_new();
    evbuffer_add(made_before, letters, 5000);
    pool = fixture_pool(NULL);
    return weir_event_install(pool);
}

static int nothing_is_left(void **state)
{
    (void)state;
    assert_int_equal(fixture_stats(pool).raw_blocks, 0);
    return 0;
}

static void second_install_is_refused(void **state)
{
    (void)state;
    assert_int_equal(weir_event_install(pool), -EALREADY);
    assert_int_equal(weir_event_install(NULL), -EINVAL);
}

static void chains_come_from_the_pool_and_the_rest_from_libc(void **state)
{
    struct evbuffer *buffer = evbuffer_new();

    (void)state;
    evbuffer_add(buffer, letters, 3000);
    assert_false(weir_raw_owns(buffer));
    assert_int_equal(fixture_stats(pool).raw_bytes, 4 * KIB);
    evbuffer_free(buffer);
}

static void memory_from_before_goes_back_to_libc(void **state)
{
    (void)state;
    evbuffer_add(made_before, letters, LONGEST_LINE);
    assert_int_equal(fixture_stats(pool).raw_blocks, 1);
    evbuffer_free(made_before);
}

static void assert_freeable(char *string, size_t length)
{
    assert_non_null(string);
    assert_false(weir_raw_owns(string));
    assert_int_equal(strlen(string), length);
    free(string);
}

/* Every length near a power of two, which chains have too, and a spread of the others. */
static size_t next_length(size_t length)
{
    for (size_t next = length + 1;; next++)
        if (next % 997 == 0 || next == LONGEST_LINE || (next & (next - 1)) == 0 ||
            ((next + 1) & next) == 0 || ((next + 2) & (next + 1)) == 0)
            return next;
}

static void lines_of_any_length_can_be_freed(void **state)
{
    struct evbuffer *buffer = evbuffer_new();

    (void)state;
    for (size_t length = 1; length <= LONGEST_LINE; length = next_length(length)) {
        evbuffer_add_printf(buffer, "%s\r\n%s\n", text_of(length), text_of(length));
        assert_freeable(evbuffer_readln(buffer, NULL, EVBUFFER_EOL_CRLF), length);
        assert_freeable(evbuffer_readline(buffer), length);
    }
    evbuffer_free(buffer);
}

static void other_strings_can_be_freed(void **state)
{
    struct evbuffer *buffer = evbuffer_new();

    (void)state;
    for (size_t length = 1023; length < 10000; length = 2 * length + 1) {
        const char *text = text_of(length);
        char *untagged = NULL;

        assert_freeable(evhttp_encode_uri(text), length);
        assert_freeable(evhttp_uriencode(text, -1, 0), length);
        assert_freeable(evhttp_decode_uri(text), length);
        assert_freeable(evhttp_uridecode(text, 0, NULL), length);
        assert_freeable(evhttp_htmlescape(text), length);
        evtag_marshal_string(buffer, 7, text);
        assert_int_equal(evtag_unmarshal_string(buffer, 7, &untagged), 0);
        assert_freeable(untagged, length);
    }
    evbuffer_free(buffer);
}

static void scoped_address_of_any_length_is_parsed(void **state)
{
    struct sockaddr_storage address;
    int address_length = sizeof address;
    char text[1024];

    (void)state;
    assert_int_equal(
        evutil_parse_sockaddr_port("[fe80::1%1]:80", (void *)&address, &address_length), 0);
    snprintf(text, sizeof text, "fe80::1%%%01015d", 1);
    assert_int_equal(strlen(text) + 1, 1024);
    assert_int_equal(evutil_parse_sockaddr_port(text, (void *)&address, &address_length), 0);
}

static void no_block_is_pooled_for_its_size(void **state)
{
    (void)state;
    for (size_t size = 1; size <= MIB; size *= 2) {
        char *block = event_mm_malloc_(size);

        assert_false(weir_raw_owns(block));
        free(event_mm_realloc_(block, 2 * size));
    }
}

static void chains_are_pooled_however_they_are_made(void **state)
{
    struct evbuffer *buffer = evbuffer_new();
    struct evbuffer_iovec room[2];
    int ends[2];

    (void)state;
    assert_int_equal(pipe(ends), 0);
    assert_int_equal(write(ends[1], letters, 3000), 3000);
    evbuffer_read(buffer, ends[0], -1);
    evbuffer_add_printf(buffer, "%s", text_of(20000));
    evbuffer_prepend(buffer, letters, 5000);
    evbuffer_reserve_space(buffer, LONGEST_LINE, room, 2);
    assert_true(weir_raw_owns((char *)room[1].iov_base));
    assert_true(weir_raw_owns(evbuffer_pullup(buffer, -1)));
    evbuffer_free(buffer);
    close(ends[0]);
    close(ends[1]);
}

static void libc_serves_what_the_cap_refuses(void **state)
{
    struct evbuffer *buffer = evbuffer_new();

    (void)state;
    assert_int_equal(weir_pool_set_caps(pool, MIB, MIB), 0);
    for (int i = 0; i < 60; i++)
        assert_int_equal(evbuffer_add(buffer, letters, LONGEST_LINE), 0);
    assert_in_range(fixture_stats(pool).held_bytes, MIB / 2, MIB);
    assert_true(fixture_stats(pool).refusals > 0);
    evbuffer_free(buffer);
    assert_int_equal(weir_pool_set_caps(pool, 0, 0), 0);
}

static void bridge_holds_no_spare_chain(void **state)
{
    struct evbuffer *buffer = evbuffer_new();
    weir_chain *chain = weir_chain_create(pool);

    (void)state;
    for (int i = 0; i < 2; i++)
        evbuffer_add_reference(buffer, letters, LONGEST_LINE, NULL, NULL);
    assert_int_equal(weir_chain_move_from_evbuffer(chain, buffer, LONGEST_LINE), 0);
    evbuffer_free(buffer);
    /* In 2.2, a reference's own chain is too small to be pooled. */
    assert_in_range(fixture_stats(pool).raw_bytes, LIBEVENT_VERSION_NUMBER < 0x02020000, 2 * KIB);
    weir_chain_destroy(chain);
}

static void pool_outlives_its_destruction(void **state)
{
    struct evbuffer *buffer = evbuffer_new();

    (void)state;
    weir_pool_destroy(pool);
    evbuffer_add(buffer, letters, 3000);
    assert_int_equal(fixture_stats(pool).raw_blocks, 1);
    evbuffer_free(buffer);
    libevent_global_shutdown();
}

#define HOOK_TEST(test) cmocka_unit_test_teardown(test, nothing_is_left)

int main(void)
{
    const struct CMUnitTest tests[] = {
        HOOK_TEST(second_install_is_refused),
        HOOK_TEST(chains_come_from_the_pool_and_the_rest_from_libc),
        HOOK_TEST(memory_from_before_goes_back_to_libc),
        HOOK_TEST(lines_of_any_length_can_be_freed),
        HOOK_TEST(other_strings_can_be_freed),
        HOOK_TEST(scoped_address_of_any_length_is_parsed),
        HOOK_TEST(no_block_is_pooled_for_its_size),
        HOOK_TEST(chains_are_pooled_however_they_are_made),
        HOOK_TEST(libc_serves_what_the_cap_refuses),
        HOOK_TEST(bridge_holds_no_spare_chain),
        HOOK_TEST(pool_outlives_its_destruction),
    };

    return cmocka_run_group_tests(tests, install, NULL);
}
