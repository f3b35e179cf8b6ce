/* The bridge between evbuffers and chains. */
#include "fixture.h"

#include <event2/buffer.h>
#include <event2/event.h>
#include <stdio.h>
#include <unistd.h>
#include <weir/event.h>

#include "faults.h"

#define LARGE (64 * KIB)

static uint8_t pattern[4 * LARGE];

/* Pieces on both sides of the length that goes by reference. */
static const size_t piece_lengths[] = {10, 3000, 1, 2047, 2048, LARGE, 5, 700, 9000};
#define PIECE_COUNT (sizeof piece_lengths / sizeof piece_lengths[0])

static weir_chain *chain_of_pieces(weir_pool *pool)
{
    weir_chain *chain = weir_chain_create(pool);

    for (size_t i = 0; i < PIECE_COUNT; i++) {
        const uint8_t *bytes = pattern + weir_chain_length(chain);
        weir_buf *buf = weir_buf_wrap(pool, bytes, piece_lengths[i], NULL, NULL);

        assert_int_equal(weir_chain_append_slice(chain, (weir_slice){buf, bytes, piece_lengths[i]}),
                         0);
        weir_buf_release(buf);
    }
    return chain;
}

/* With an empty piece before each, as evbuffers can have. */
static struct evbuffer *evbuffer_of_pieces(void)
{
    struct evbuffer *buffer = evbuffer_new();

    for (size_t i = 0; i < PIECE_COUNT; i++) {
        struct evbuffer *piece = evbuffer_new();

        evbuffer_add(piece, pattern + evbuffer_get_length(buffer), piece_lengths[i]);
        evbuffer_expand(piece, 2 * LARGE);
        evbuffer_add_buffer(buffer, piece);
        evbuffer_free(piece);
    }
    return buffer;
}

static void assert_chain(const weir_chain *chain, size_t start, size_t length)
{
    static uint8_t bytes[sizeof pattern];

    assert_int_equal(weir_chain_peek(chain, 0, bytes, sizeof bytes), length);
    assert_true(memcmp(bytes, pattern + start, length) == 0);
}

static void assert_evbuffer(struct evbuffer *buffer, size_t start, size_t length)
{
    static uint8_t bytes[sizeof pattern];

    assert_int_equal(evbuffer_copyout(buffer, bytes, sizeof bytes), length);
    assert_true(memcmp(bytes, pattern + start, length) == 0);
}

static void large_piece_keeps_its_address_there_and_back(void **state)
{
    weir_chain *chain = weir_chain_create(*state);
    struct evbuffer *buffer = evbuffer_new();

    weir_chain_append(chain, pattern, LARGE);
    const weir_slice slice = weir_chain_slice_at(chain, 0);

    assert_int_equal(weir_chain_move_to_evbuffer(buffer, chain, LARGE), 0);
    assert_ptr_equal(evbuffer_pullup(buffer, (ev_ssize_t)slice.length), slice.data);
    assert_int_equal(weir_chain_move_from_evbuffer(chain, buffer, LARGE), 0);
    assert_ptr_equal(weir_chain_slice_at(chain, 0).data, slice.data);

    evbuffer_free(buffer);
    assert_chain(chain, 0, LARGE);
    weir_chain_destroy(chain);
}

static void note_cleanup(const void *data, size_t length, void *cleanups)
{
    (void)data;
    (void)length;
    ++*(int *)cleanups;
}

static void borrowed_memory_lasts_until_its_last_slice_goes(void **state)
{
    weir_chain *chain = weir_chain_create(*state);
    struct evbuffer *buffer = evbuffer_new();
    int cleanups = 0;

    evbuffer_add_reference(buffer, pattern, LARGE, note_cleanup, &cleanups);
    assert_int_equal(weir_chain_move_from_evbuffer(chain, buffer, LARGE), 0);
    evbuffer_free(buffer);

    weir_slice slice = weir_chain_remove_slice(chain, 100);

    weir_chain_destroy(chain);
    assert_int_equal(cleanups, 0);
    weir_slice_release(&slice);
    assert_int_equal(cleanups, 1);
}

static void small_moves_share_a_piece_and_pin_no_buffer(void **state)
{
    weir_chain *chain = weir_chain_create(*state);
    struct evbuffer *buffer = evbuffer_new();

    weir_chain_append(chain, pattern, 500);
    while (weir_chain_length(chain) > 0)
        assert_int_equal(weir_chain_move_to_evbuffer(buffer, chain, 10), 0);
    assert_int_equal(evbuffer_get_contiguous_space(buffer), 500);
    assert_int_equal(fixture_stats(*state).live_buffers, 0);
    evbuffer_free(buffer);
    weir_chain_destroy(chain);
}

static void bytes_survive_moves_of_any_length(void **state)
{
    uint64_t seed = 5;

    for (size_t round = 0; round < fixture_rounds(200); round++) {
        struct evbuffer *source = evbuffer_of_pieces();
        struct evbuffer *sink = evbuffer_new();
        weir_chain *middle = weir_chain_create(*state);
        const size_t total = evbuffer_get_length(source);
        const size_t most = round % 2 ? 5000 : total;

        while (evbuffer_get_length(sink) < total) {
            size_t length = fixture_random(&seed, most);

            if (length > evbuffer_get_length(source))
                length = evbuffer_get_length(source);
            assert_int_equal(weir_chain_move_from_evbuffer(middle, source, length), 0);
            length = fixture_random(&seed, weir_chain_length(middle) + 1);
            assert_int_equal(weir_chain_move_to_evbuffer(sink, middle, length), 0);
        }
        evbuffer_free(source);
        weir_chain_destroy(middle);
        assert_evbuffer(sink, 0, total);
        evbuffer_free(sink);
    }
}

static void refusals_change_nothing(void **state)
{
    weir_chain *chain = chain_of_pieces(*state);
    struct evbuffer *buffer = evbuffer_of_pieces();
    const size_t total = weir_chain_length(chain);

    assert_int_equal(weir_chain_move_to_evbuffer(buffer, chain, total + 1), -ERANGE);
    assert_int_equal(weir_chain_move_from_evbuffer(chain, buffer, SIZE_MAX), -ERANGE);
    weir_chain_set_max_length(chain, total + LARGE);
    assert_int_equal(weir_chain_move_from_evbuffer(chain, buffer, total), -EMSGSIZE);

    evbuffer_freeze(buffer, 0);
    evbuffer_freeze(buffer, 1);
    assert_int_equal(weir_chain_move_to_evbuffer(buffer, chain, total), -EPERM);
    assert_int_equal(weir_chain_move_from_evbuffer(chain, buffer, 1), -EPERM);
    evbuffer_unfreeze(buffer, 1);

    assert_chain(chain, 0, total);
    assert_evbuffer(buffer, 0, total);
    evbuffer_free(buffer);
    weir_chain_destroy(chain);
}

static weir_pool *pool_that_can_fail(void)
{
    weir_config config = WEIR_CONFIG_INIT;

    config.mode = WEIR_MODE_UNPOOLED;
    return fixture_pool(&config);
}

static void move_to_evbuffer_is_all_or_nothing(void **state)
{
    weir_pool *pool = pool_that_can_fail();
    bool struck = true;

    (void)state;
    for (unsigned successes = 0; struck; successes++) {
        weir_chain *from = chain_of_pieces(pool);
        struct evbuffer *to = evbuffer_new();
        const size_t total = weir_chain_length(from);

        fault_arm(successes);
        const int result = weir_chain_move_to_evbuffer(to, from, total - 100);
        struck = fault_disarm();

        const size_t moved = result == 0 ? total - 100 : 0;

        assert_true(result == 0 || (struck && result == -ENOMEM));
        assert_evbuffer(to, 0, moved);
        assert_chain(from, moved, total - moved);
        evbuffer_free(to);
        weir_chain_destroy(from);
    }
    fixture_finish(pool);
}

static void move_from_evbuffer_is_all_or_nothing(void **state)
{
    weir_pool *pool = pool_that_can_fail();
    bool struck = true;

    (void)state;
    for (unsigned successes = 0; struck; successes++) {
        struct evbuffer *from = evbuffer_of_pieces();
        weir_chain *to = weir_chain_create(pool);
        const size_t total = evbuffer_get_length(from);

        fault_arm(successes);
        const int result = weir_chain_move_from_evbuffer(to, from, total - 100);
        struck = fault_disarm();

        const size_t moved = result == 0 ? total - 100 : 0;

        assert_true(result == 0 || (struck && result == -ENOMEM));
        assert_evbuffer(from, moved, total - moved);
        evbuffer_free(from);
        assert_chain(to, 0, moved);
        weir_chain_destroy(to);
    }
    fixture_finish(pool);
}

static void bytes_in_a_file_stay_out_of_an_evbuffer(void **state)
{
    weir_chain *chain = chain_of_pieces(*state);
    const size_t in_memory = weir_chain_length(chain);
    struct evbuffer *buffer = evbuffer_new();
    FILE *file = tmpfile();

    assert_int_equal(ftruncate(fileno(file), LARGE), 0);
    assert_int_equal(weir_chain_append_file(chain, fileno(file), 0, LARGE), 0);
    assert_int_equal(weir_chain_move_to_evbuffer(buffer, chain, in_memory + 1), -ENOTSUP);
    assert_int_equal(weir_chain_move_to_evbuffer(buffer, chain, in_memory), 0);
    assert_int_equal(weir_chain_move_to_evbuffer(buffer, chain, LARGE), -ENOTSUP);
    assert_evbuffer(buffer, 0, in_memory);
    fclose(file);
    evbuffer_free(buffer);
    weir_chain_destroy(chain);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        POOL_TEST(large_piece_keeps_its_address_there_and_back),
        POOL_TEST(borrowed_memory_lasts_until_its_last_slice_goes),
        POOL_TEST(small_moves_share_a_piece_and_pin_no_buffer),
        POOL_TEST(bytes_survive_moves_of_any_length),
        POOL_TEST(refusals_change_nothing),
        POOL_TEST(bytes_in_a_file_stay_out_of_an_evbuffer),
        cmocka_unit_test(move_to_evbuffer_is_all_or_nothing),
        cmocka_unit_test(move_from_evbuffer_is_all_or_nothing),
    };
    uint64_t seed = 1;

    for (size_t i = 0; i < sizeof pattern; i++)
        pattern[i] = (uint8_t)fixture_random(&seed, 256);
    event_set_mem_functions(malloc, realloc, free); /* The ones that fault_arm reaches. */
    return cmocka_run_group_tests(tests, NULL, NULL);
}
