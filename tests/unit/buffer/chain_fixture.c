#include "chain_fixture.h"

#include "buffer/chain_validate.h"

#include <sys/mman.h>
#include <unistd.h>

weir_pool *pool;
weir_chain *chain;
weir_chain *other;
uint8_t noise[NOISE_LENGTH];

__attribute__((constructor)) static void make_noise(void)
{
    uint64_t seed = 1;

    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (uint8_t)('a' + fixture_random(&seed, 26));
}

static int set_up(weir_mode mode)
{
    weir_config config = WEIR_CONFIG_INIT;

    config.mode = mode;
    pool = fixture_pool(&config);
    chain = weir_chain_create(pool);
    other = weir_chain_create(pool);
    return chain && other ? 0 : -1;
}

int chain_setup(UNUSED void **state)
{
    return set_up(WEIR_MODE_POOLED);
}

int unpooled_chain_setup(UNUSED void **state)
{
    return set_up(WEIR_MODE_UNPOOLED);
}

static void assert_holds(const char *broken)
{
    if (broken)
        fail_msg("broken invariant: %s", broken);
}

int chain_teardown(UNUSED void **state)
{
    weir_chain *const chains[] = {chain, other};

    fault_disarm();
    assert_holds(weir__chain_validate(chain));
    assert_holds(weir__chain_validate(other));
    assert_holds(weir__chains_validate(chains, COUNT_OF(chains)));
    weir_chain_destroy(chain);
    weir_chain_destroy(other);
    fixture_finish(pool);
    return 0;
}

void assert_bytes(const weir_chain *subject, const void *bytes, size_t length)
{
    assert_holds(weir__chain_validate(subject));
    assert_int_equal(weir_chain_length(subject), length);
    for (size_t start = 0; start < length;) {
        weir_slice slice = weir_chain_slice_at(subject, start);
        uint8_t from_file[4096];

        if (!slice.length) {
            slice.data = from_file;
            slice.length = weir_chain_peek(subject, start, from_file, sizeof from_file);
        }
        assert_true(slice.length > 0);
        assert_true(memcmp(slice.data, (const uint8_t *)bytes + start, slice.length) == 0);
        start += slice.length;
    }
}

void assert_text(const weir_chain *subject, const char *text)
{
    assert_bytes(subject, text, strlen(text));
}

void append(weir_chain *to, const void *bytes, size_t length)
{
    assert_int_equal(weir_chain_append(to, bytes, length), 0);
}

void append_text(weir_chain *to, const char *text)
{
    append(to, text, strlen(text));
}

weir_slice slice_of(const void *bytes, size_t length, size_t capacity, unsigned flags)
{
    weir_buf *buf = weir_buf_alloc_with(pool, capacity, 0, flags);

    assert_non_null(buf);
    return (weir_slice){buf, memcpy(weir_buf_data(buf), bytes, length), length};
}

static const uint8_t *hand_over(weir_chain *to, weir_slice slice)
{
    assert_int_equal(weir_chain_append_slice(to, slice), 0);
    weir_buf_release(slice.buf);
    return slice.data;
}

void append_in_slices(weir_chain *to, const void *bytes, size_t length, size_t step)
{
    for (size_t done = 0; done < length; done += step) {
        const size_t piece = length - done < step ? length - done : step;

        hand_over(to, slice_of((const uint8_t *)bytes + done, piece, piece, WEIR_BUF_WIPE));
    }
}

const uint8_t *append_buffer(weir_chain *to, const void *bytes, size_t length, size_t capacity)
{
    return hand_over(to, slice_of(bytes, length, capacity, 0));
}

int noise_file(void)
{
    const int fd = memfd_create("noise", 0);

    assert_int_equal(pwrite(fd, noise, sizeof noise, 0), sizeof noise);
    return fd;
}

size_t slice_count(const weir_chain *subject)
{
    size_t count = 0;

    for (size_t start = 0; start < weir_chain_length(subject); count++)
        start += weir_chain_slice_at(subject, start).length;
    return count;
}

size_t live_bytes(void)
{
    return fixture_stats(pool).live_bytes;
}

ssize_t survive_exhaustion(ssize_t (*call)(void))
{
    static uint8_t before[2][NOISE_LENGTH];
    const size_t length = weir_chain_peek(chain, 0, before[0], NOISE_LENGTH);
    const size_t other_length = weir_chain_peek(other, 0, before[1], NOISE_LENGTH);

    for (unsigned successes = 0;; successes++) {
        fault_exhaust(successes);
        const ssize_t result = call();
        const bool struck = fault_disarm();

        if (result != -ENOMEM) {
            assert_true(successes > 0);
            return result;
        }
        assert_true(struck);
        assert_bytes(chain, before[0], length);
        assert_bytes(other, before[1], other_length);
    }
}
