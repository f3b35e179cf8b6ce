/* Finding byte strings and lines, wherever the borders of slices fall. */
#include "chain_fixture.h"

#include "buffer/links.h"

static void every_needle_is_found_across_any_borders(UNUSED void **state)
{
    static const char text[] = "aabaaabaaaabcabaabc";
    const size_t total = sizeof text - 1;

    for (size_t step = 1; step <= total; step++) {
        append_in_slices(chain, text, total, step);
        for (size_t i = 0; i < total * total; i++) {
            const char *needle = text + i / total;
            const size_t start = i % total;

            for (size_t length = 1; length <= strlen(needle); length++) {
                const char *match = memmem(text + start, total - start, needle, length);

                assert_int_equal(weir_chain_find(chain, start, needle, length),
                                 match ? match - text : -ENOENT);
            }
        }
        weir_chain_drain(chain, SIZE_MAX);
    }
}

static void a_needle_is_found_behind_many_near_misses(UNUSED void **state)
{
    static uint8_t text[10000];
    const size_t start = sizeof text - 100;

    memset(text, 'a', sizeof text);
    text[sizeof text - 50] = 'b';
    append_in_slices(chain, text, sizeof text, 3320);
    assert_int_equal(weir_chain_find(chain, 0, text + start, 100), start);
    assert_int_equal(weir_chain_find(chain, 0, "aaba", 4), sizeof text - 52);
    assert_int_equal(weir_chain_find(chain, 0, "aaca", 4), -ENOENT);
}

static void needles_of_each_length_are_found_at_each_alignment(UNUSED void **state)
{
    append_in_slices(chain, noise, 300, 100);
    for (size_t length = 1; length <= 40; length++) {
        for (const uint8_t *needle = noise; needle < noise + 300; needle++) {
            const uint8_t *match = memmem(noise, 300, needle, length);

            assert_int_equal(weir_chain_find(chain, 0, needle, length),
                             match ? match - noise : -ENOENT);
        }
    }
}

static void searches_at_the_edges_read_nothing_beyond(UNUSED void **state)
{
    assert_int_equal(weir_chain_find(chain, 0, NULL, 0), 0);
    assert_int_equal(weir_chain_find(chain, 0, "a", 1), -ENOENT);
    append_text(chain, "abc");
    assert_int_equal(weir_chain_find(chain, 3, NULL, 0), 3);
    assert_int_equal(weir_chain_find(chain, 4, NULL, 0), -ENOENT);
    assert_int_equal(weir_chain_find(chain, 0, "abcd", 4), -ENOENT);
    assert_int_equal(weir_chain_find(chain, SIZE_MAX, "ab", 2), -ENOENT);
    assert_int_equal(weir_chain_find(chain, 1, NULL, SIZE_MAX), -ENOENT);
}

static void assert_line(weir_eol eol, const char *expected)
{
    char line[32];

    assert_int_equal(weir_chain_remove_line(chain, eol, line, sizeof line), strlen(expected));
    assert_string_equal(line, expected);
}

static void each_ending_splits_the_same_at_any_borders(UNUSED void **state)
{
    static const char text[] = "\na\r\nb\rc\n\r\r\nd\r";
    static const char *const lines[][5] = {[WEIR_EOL_LF_OR_CRLF] = {"", "a", "b\rc", "\r"},
                                           [WEIR_EOL_CRLF] = {"\na", "b\rc\n\r"},
                                           [WEIR_EOL_LF] = {"", "a\r", "b\rc", "\r\r"}};

    for (weir_eol eol = 0; eol < COUNT_OF(lines); eol++) {
        for (size_t step = 1; step < sizeof text; step++) {
            append_in_slices(chain, text, sizeof text - 1, step);
            for (const char *const *line = lines[eol]; *line; line++)
                assert_line(eol, *line);
            assert_int_equal(weir_chain_find_line(chain, eol, NULL), -EAGAIN);
            assert_text(chain, "d\r");
            weir_chain_drain(chain, SIZE_MAX);
        }
    }
}

static void a_line_that_trickles_in_is_scanned_once(UNUSED void **state)
{
    size_t text_length = 0;

    for (size_t i = 0; i < 5000; i++) {
        append(chain, noise + i, 1);
        assert_int_equal(weir_chain_find_line(chain, WEIR_EOL_CRLF, NULL), -EAGAIN);
        assert_int_equal(chain->scanned, i + 1);
    }
    append_text(chain, "\r");
    assert_int_equal(weir_chain_find_line(chain, WEIR_EOL_CRLF, NULL), -EAGAIN);
    append_text(chain, "\n");
    assert_int_equal(weir_chain_find_line(chain, WEIR_EOL_CRLF, &text_length), 5002);
    assert_int_equal(text_length, 5000);
}

static void a_search_sees_changes_to_bytes_that_it_had_passed(UNUSED void **state)
{
    weir_cursor cursor = {chain, 1};

    append_text(chain, "a\nbcdefg");
    assert_int_equal(weir_chain_find_line(chain, WEIR_EOL_CRLF, NULL), -EAGAIN);
    assert_line(WEIR_EOL_LF, "a");

    assert_int_equal(weir_chain_find_line(chain, WEIR_EOL_LF, NULL), -EAGAIN);
    assert_int_equal(weir_chain_prepend(chain, "x\n", 2), 0);
    assert_line(WEIR_EOL_LF, "x");

    assert_int_equal(weir_chain_find_line(chain, WEIR_EOL_LF, NULL), -EAGAIN);
    assert_int_equal(weir_cursor_write(&cursor, "\n", 1), 0);
    assert_line(WEIR_EOL_LF, "b");

    assert_int_equal(weir_chain_find_line(chain, WEIR_EOL_LF, NULL), -EAGAIN);
    weir_chain_truncate(chain, 2);
    append_text(chain, "\nzzz");
    assert_line(WEIR_EOL_LF, "de");
}

static void a_drained_cr_is_no_part_of_an_ending(UNUSED void **state)
{
    append_text(chain, "a\r\nb");
    assert_int_equal(weir_chain_find_line(chain, WEIR_EOL_CRLF, NULL), 3);
    weir_chain_drain(chain, 2);
    assert_int_equal(weir_chain_find_line(chain, WEIR_EOL_CRLF, NULL), -EAGAIN);
}

static void a_line_too_long_is_refused_as_soon_as_that_is_known(UNUSED void **state)
{
    char line[5];

    assert_int_equal(weir_chain_remove_line(chain, WEIR_EOL_CRLF, NULL, 0), -EMSGSIZE);
    append_text(chain, "abcd\r");
    assert_int_equal(weir_chain_remove_line(chain, WEIR_EOL_CRLF, line, 5), -EAGAIN);
    assert_int_equal(weir_chain_remove_line(chain, WEIR_EOL_CRLF, line, 4), -EMSGSIZE);
    assert_int_equal(weir_chain_remove_line(chain, WEIR_EOL_LF, line, 5), -EMSGSIZE);
    append_text(chain, "\n");
    assert_int_equal(weir_chain_remove_line(chain, WEIR_EOL_CRLF, line, 4), -EMSGSIZE);
    assert_int_equal(weir_chain_remove_line(chain, WEIR_EOL_CRLF, line, SIZE_MAX), 4);
}

static void an_unknown_ending_is_refused(UNUSED void **state)
{
    char line[8];

    append_text(chain, "a\n");
    assert_int_equal(weir_chain_find_line(chain, (weir_eol)3, NULL), -EINVAL);
    assert_int_equal(weir_chain_remove_line(chain, (weir_eol)-1, line, sizeof line), -EINVAL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(every_needle_is_found_across_any_borders),
        CHAIN_TEST(a_needle_is_found_behind_many_near_misses),
        CHAIN_TEST(needles_of_each_length_are_found_at_each_alignment),
        CHAIN_TEST(searches_at_the_edges_read_nothing_beyond),
        CHAIN_TEST(each_ending_splits_the_same_at_any_borders),
        CHAIN_TEST(a_line_that_trickles_in_is_scanned_once),
        CHAIN_TEST(a_search_sees_changes_to_bytes_that_it_had_passed),
        CHAIN_TEST(a_drained_cr_is_no_part_of_an_ending),
        CHAIN_TEST(a_line_too_long_is_refused_as_soon_as_that_is_known),
        CHAIN_TEST(an_unknown_ending_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
