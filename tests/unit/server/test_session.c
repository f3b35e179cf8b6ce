/* The HTTP session under what a socket can't arrange: exact splits, little room, and no memory.
 * What the replies say is for tests/integration/server to check.
 */
#include "faults.h"
#include "fixture.h"
#include "http_talk.h"

#define GET "GET / HTTP/1.1\r\nHost: a\r\n\r\n"
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

static const char *const scripts[] = {
    GET "\r\nHEAD /pool HTTP/1.1\r\nHost: [::1]:80\r\n\r\nGET /pool HTTP/1.0\r\n\r\n" GET,
    "GET http://a/bytes/150000?q HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nab" GET,
    "PUT /echo HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 3\r\n\r\nabc" GET,
    "PUT /echo HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n"
    "2;x=y\r\nab\r\nA\r\n0123456789\r\n0\r\nA: b\r\n\r\n" GET,
    "GET /bytes/99999 HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 3\r\n\r\n",
    GET "GET / HTTP/1.1\r\nHost: a\r\nA: b\r\n c\r\n\r\n" GET,
    GET "GET / HT",
};

static struct counters counters;
static struct site site;
static struct talk whole, other;

static int set_up(void **state)
{
    static const struct metrics metrics;
    weir_config config = WEIR_CONFIG_INIT;

    (void)state;
    config.mode = WEIR_MODE_UNPOOLED; /* So that faults reach buffers. */
    site = (struct site){.pool = fixture_pool(&config),
                         .limits = {.target = 100, .head = 200},
                         .metrics = &metrics,
                         .counters = &counters};
    memset(&other, 0, offsetof(struct talk, replies));
    return site_open(&site);
}

static int tear_down(void **state)
{
    (void)state;
    site_close(&site);
    fixture_finish(site.pool);
    return 0;
}

static void assert_same_replies(const char *script)
{
    talk_play(&whole, &site, script, strlen(script));
    talk_play(&other, &site, script, strlen(script));
    assert_memory_equal(whole.replies, "HTTP/1.1 ", 9);
    assert_true(talk_agrees(&whole, &other));
}

static void replies_are_the_same_wherever_the_bytes_are_split(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT(scripts); i++) {
        for (other.first_piece = 1; other.first_piece < strlen(scripts[i]); other.first_piece++) {
            for (other.piece = 0; other.piece <= 1; other.piece++)
                assert_same_replies(scripts[i]);
        }
    }
}

static unsigned delays;

static void count_lack_of_room(struct talk *talk, enum need need)
{
    (void)talk;
    delays += need == NEED_ROOM;
}

static void a_lack_of_room_only_delays(void **state)
{
    (void)state;
    delays = 0;
    other.room = 1;
    other.after_turn = count_lack_of_room;
    for (size_t i = 0; i < COUNT(scripts); i++)
        assert_same_replies(scripts[i]);
    assert_true(delays >= COUNT(scripts));
}

static uint64_t seed;

static void arm_a_fault(struct talk *talk)
{
    (void)talk;
    fault_exhaust((unsigned)fixture_random(&seed, 5));
}

static void count_lack_of_memory(struct talk *talk, enum need need)
{
    (void)talk;
    fault_disarm();
    delays += need == NEED_MEMORY;
}

static void a_lack_of_memory_only_delays(void **state)
{
    (void)state;
    delays = 0;
    seed = 1;
    other.before_turn = arm_a_fault;
    other.after_turn = count_lack_of_memory;
    for (size_t round = 0; round < 300; round++) {
        other.first_piece = other.piece = round % 4 * 7;
        assert_same_replies(scripts[round / 4 % COUNT(scripts)]);
    }
    assert_true(delays > 100);
}

static enum need serve(struct session *session, const char *text)
{
    weir_chain *input = weir_chain_create(site.pool);
    weir_chain *output = weir_chain_create(site.pool);

    assert_int_equal(weir_chain_append(input, text, strlen(text)), 0);
    enum need need = session_serve(session, &site, input, output, SIZE_MAX);
    assert_int_equal(weir_chain_length(input), 0);
    weir_chain_destroy(input);
    weir_chain_destroy(output);
    return need;
}

static void each_head_starts_its_own_clock(void **state)
{
    struct session session = {0};

    (void)state;
    assert_int_equal(serve(&session, "\r\n"), NEED_REQUEST);
    assert_int_equal(serve(&session, "GET / HTTP/1.1\r\n"), NEED_HEAD);
    assert_int_equal(serve(&session, "Host: a\r\n"), NEED_MORE_HEAD);
    assert_int_equal(serve(&session, "\r\nGET / HTTP/1.1\r\n"), NEED_HEAD);
    assert_int_equal(serve(&session, "Host: a\r\nContent-Length: 1\r\n\r\n"), NEED_BODY);
    assert_int_equal(serve(&session, "x"), NEED_REQUEST);
}

static void nothing_is_held_between_requests(void **state)
{
    struct session session = {0};
    size_t before = fixture_stats(site.pool).live_bytes;

    (void)state;
    assert_int_equal(serve(&session, GET GET "\r\n"), NEED_REQUEST);
    assert_int_equal(fixture_stats(site.pool).live_bytes, before);
}

static void the_date_has_the_fixed_form(void **state)
{
    struct date date = {0};

    (void)state;
    date_set(&date, 1709251199);
    assert_string_equal(date.field, "Date: Thu, 29 Feb 2024 23:59:59 GMT\r\n");
    date_set(&date, 1709251200);
    assert_string_equal(date.field, "Date: Fri, 01 Mar 2024 00:00:00 GMT\r\n");
}

#define SITE_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        SITE_TEST(replies_are_the_same_wherever_the_bytes_are_split),
        SITE_TEST(a_lack_of_room_only_delays),
        SITE_TEST(a_lack_of_memory_only_delays),
        SITE_TEST(each_head_starts_its_own_clock),
        SITE_TEST(nothing_is_held_between_requests),
        cmocka_unit_test(the_date_has_the_fixed_form),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
