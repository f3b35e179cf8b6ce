#include "chain_model.h"

#include "buffer/chain_validate.h"
#include "faults.h"
#include "fixture.h"

#include <event2/buffer.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "os/numbers.h"

enum {
    CHAINS = 3,
    KEPT_SLICES = 4,
    PIECE_MAX = 140 * 1024,
    LENGTH_MAX = 200 * 1024,
    HIGH_WATERMARK = 4000,
    LOW_WATERMARK = 1000
};

struct subject {
    weir_chain *chain;
    struct evbuffer *twin;
    size_t length;
    size_t max_length;
    bool charged;
    size_t reserved; /* The open reservation has this many bytes of `reserved_bytes`. */
    const uint8_t *reserved_bytes;
    uint8_t flat[LENGTH_MAX];
};

/* An owned slice, and the bytes that it must go on showing. */
struct kept {
    weir_slice slice;
    uint8_t flat[LENGTH_MAX];
};

static struct subject subjects[CHAINS];
static struct kept kept_slices[KEPT_SLICES];
static uint8_t noise[2 * PIECE_MAX];
static uint8_t scratch[LENGTH_MAX + 1];

static struct {
    weir_pool *pool;
    bool pool_is_small;
    const uint8_t *script;
    const uint8_t *script_end;
    struct model_tally *tally;
    weir_account *account;
    bool heard_high;
    size_t wrapped; /* Wrapped buffers that haven't been released. */
    int pipe[2];
} run;

static void check(bool holds, const char *what, int line)
{
    if (holds)
        return;
    fprintf(stderr, "%s:%d: at step %zu: %s\n", __FILE__, line, run.tally->steps, what);
    abort();
}

#define CHECK(condition) check(condition, #condition, __LINE__)

static void check_valid(const char *broken)
{
    check(!broken, broken, __LINE__);
}

/* Choices. Each is 0 once the script has run out. */

static size_t choose(size_t bound)
{
    size_t value = 0;

    for (size_t left = bound - 1; left && run.script < run.script_end; left >>= 8)
        value = value << 8 | *run.script++;
    return value % bound;
}

static size_t choose_length(void)
{
    static const size_t bounds[] = {4, 4, 16, 16, 70, 70, 70, 256, 256, 700, 700, 3000, 3000, 9000};
    const size_t kind = choose(16);

    if (kind < sizeof bounds / sizeof *bounds)
        return choose(bounds[kind]);
    return choose(4) ? ((size_t)256 << choose(9)) + choose(3) - 1 : choose(PIECE_MAX);
}

/* Returns an offset or a count: mostly in the chain, often near an end, and sometimes far beyond.
 */
static size_t choose_extent(const struct subject *subject)
{
    const size_t kind = choose(16);

    if (kind < 6)
        return choose_length();
    if (kind < 10)
        return choose(subject->length + 1);
    if (kind < 12)
        return subject->length;
    return kind < 15 ? subject->length + 1 - choose(8) : SIZE_MAX - choose(4);
}

static const uint8_t *choose_noise(void)
{
    return noise + choose(256) * (PIECE_MAX / 256 - 1);
}

/* Returns bytes to add: now and then, some of the chain's own. */
static weir_slice choose_source(const struct subject *subject)
{
    weir_slice source = {0};
    const size_t length = choose_length();

    if (choose(8) == 7)
        source = weir_chain_slice_at(subject->chain, choose(subject->length + 1));
    if (!source.length)
        source = (weir_slice){NULL, choose_noise(), length};
    source.length = smaller(source.length, length);
    memcpy(scratch, source.data, source.length);
    return source;
}

static struct subject *choose_subject(void)
{
    return &subjects[choose(CHAINS)];
}

/* Stands just before a call into weir, and succeeded() just after. */
static void maybe_run_out_of_memory(void)
{
    const size_t kind = choose(8);

    if (kind == 6)
        fault_arm((unsigned)choose(3));
    else if (kind == 7)
        fault_exhaust((unsigned)choose(5) / 2);
}

/* Checks a result against the error that the model expects, or 0. */
static bool succeeded(ssize_t result, int expected)
{
    const bool struck = fault_disarm();

    if (result == -ENOMEM && !expected && (struck || run.pool_is_small))
        run.tally->refusals++;
    else
        CHECK(expected ? result == expected : result >= 0);
    return result >= 0;
}

static int growth_error(const struct subject *subject, size_t length)
{
    return length > subject->max_length - subject->length ? -EMSGSIZE : 0;
}

/* Changes to the references */

static void flat_append(struct subject *subject, const uint8_t *bytes, size_t length)
{
    memmove(subject->flat + subject->length, bytes, length);
    subject->length += length;
}

static void flat_drain(struct subject *subject, size_t length)
{
    subject->length -= length;
    memmove(subject->flat, subject->flat + length, subject->length);
}

static void both_append(struct subject *subject, const uint8_t *bytes, size_t length)
{
    CHECK(evbuffer_add(subject->twin, bytes, length) == 0);
    flat_append(subject, bytes, length);
}

static void both_drain(struct subject *subject, size_t length)
{
    CHECK(evbuffer_drain(subject->twin, length) == 0);
    flat_drain(subject, length);
}

/* For the changes that an evbuffer can't make. */
static void refill_twin(struct subject *subject)
{
    CHECK(evbuffer_drain(subject->twin, SIZE_MAX) == 0);
    CHECK(evbuffer_add(subject->twin, subject->flat, subject->length) == 0);
}

/* Adding bytes */

static void append(struct subject *subject)
{
    const weir_slice source = choose_source(subject);

    maybe_run_out_of_memory();
    if (succeeded(weir_chain_append(subject->chain, source.data, source.length),
                  growth_error(subject, source.length)))
        both_append(subject, scratch, source.length);
}

static void prepend(struct subject *subject)
{
    const weir_slice source = choose_source(subject);

    maybe_run_out_of_memory();
    if (!succeeded(weir_chain_prepend(subject->chain, source.data, source.length),
                   growth_error(subject, source.length)))
        return;
    CHECK(evbuffer_prepend(subject->twin, scratch, source.length) == 0);
    memmove(subject->flat + source.length, subject->flat, subject->length);
    memcpy(subject->flat, scratch, source.length);
    subject->length += source.length;
}

static void print(struct subject *subject)
{
    const uint8_t *text = choose_noise();
    const size_t length = choose_length();

    maybe_run_out_of_memory();
    const int result = weir_chain_printf(subject->chain, "%.*s", (int)length, text);

    if (!succeeded(result, growth_error(subject, length)))
        return;
    CHECK(result == evbuffer_add_printf(subject->twin, "%.*s", (int)length, text));
    flat_append(subject, text, length);
}

static void append_slice(struct subject *subject, weir_slice slice, const uint8_t *bytes)
{
    maybe_run_out_of_memory();
    if (succeeded(weir_chain_append_slice(subject->chain, slice),
                  growth_error(subject, slice.length)))
        both_append(subject, bytes, slice.length);
}

static void forget_wrapped(void *data, size_t length, void *context)
{
    CHECK(data == context && length > 0 && run.wrapped-- > 0);
}

/* Appends part of a buffer that is plain, secret or wrapped. */
static void append_new_buffer(struct subject *subject)
{
    const uint8_t *bytes = choose_noise();
    const size_t size = choose_length() + 1;
    const size_t start = choose(2) ? choose(size) : 0;
    const size_t kind = choose(3);
    weir_buf *buf = kind ? weir_buf_alloc_with(run.pool, size, 0, kind == 1 ? 0 : WEIR_BUF_WIPE)
                         : weir_buf_wrap(run.pool, bytes, size, forget_wrapped, (void *)bytes);
    weir_slice slice;

    if (!succeeded(buf ? 0 : -errno, 0) || !buf)
        return;
    if (kind)
        memcpy(weir_buf_data(buf), bytes, size);
    else
        run.wrapped++;
    CHECK(weir_slice_init(&slice, buf, start, size - start - choose(size - start)) == 0);
    weir_buf_release(buf);
    append_slice(subject, slice, bytes + start);
    weir_slice_release(&slice);
}

static void append_kept_slice(struct subject *subject)
{
    const struct kept *kept = &kept_slices[choose(KEPT_SLICES)];

    append_slice(subject, kept->slice, kept->flat);
}

static void commit(struct subject *subject)
{
    const size_t length =
        choose(4) ? smaller(choose_length(), subject->reserved) : subject->reserved;

    maybe_run_out_of_memory();
    if (!succeeded(weir_chain_commit(subject->chain, length), growth_error(subject, length)))
        return;
    if (length)
        both_append(subject, subject->reserved_bytes, length);
    subject->reserved = 0;
}

static void reserve(struct subject *subject)
{
    const size_t least = choose_length();
    void *room = NULL;

    maybe_run_out_of_memory();
    const ssize_t result = weir_chain_reserve(subject->chain, least, &room);

    if (!succeeded(result, least ? growth_error(subject, least) : -EINVAL))
        return;
    CHECK((size_t)result >= least && !growth_error(subject, (size_t)result));
    subject->reserved = smaller((size_t)result, PIECE_MAX);
    subject->reserved_bytes = choose_noise();
    memcpy(room, subject->reserved_bytes, subject->reserved);
    if (choose(2))
        commit(subject);
}

static void write_at_cursor(struct subject *subject)
{
    const size_t position = choose_extent(subject);
    weir_cursor cursor = {subject->chain, position};
    const weir_slice source = choose_source(subject);
    const size_t end = position + source.length;

    maybe_run_out_of_memory();
    if (!succeeded(weir_cursor_write(&cursor, source.data, source.length),
                   position > subject->length  ? -ERANGE
                   : end > subject->max_length ? -EMSGSIZE
                                               : 0)) {
        CHECK(cursor.position == position);
        return;
    }
    CHECK(cursor.position == end);
    memcpy(subject->flat + position, scratch, source.length);
    subject->length += end - smaller(end, subject->length);
    refill_twin(subject);
}

static void append_integer(struct subject *subject)
{
    const uint8_t *bytes = choose_noise();
    const size_t width = choose(8) + 1;
    weir_cursor cursor = {subject->chain, subject->length};
    uint64_t value = 0;

    for (size_t i = 0; i < width; i++)
        value = value << 8 | bytes[i];
    maybe_run_out_of_memory();
    if (succeeded(weir_cursor_write_be(&cursor, width, value), growth_error(subject, width)))
        both_append(subject, bytes, width);
}

/* Between chains */

static void move(struct subject *from)
{
    struct subject *to = choose_subject();
    const size_t length = choose_extent(from);
    const int error = length > from->length ? -ERANGE : growth_error(to, length);

    maybe_run_out_of_memory();
    if (!succeeded(weir_chain_move(to->chain, from->chain, length), to == from ? -EINVAL : error))
        return;
    CHECK(evbuffer_remove_buffer(from->twin, to->twin, length) == (int)length);
    flat_append(to, from->flat, length);
    flat_drain(from, length);
}

static void share(struct subject *from)
{
    struct subject *to = choose_subject();
    const size_t start = choose(2) ? choose_extent(from) : 0;
    const size_t length = choose(2) ? choose_extent(from) : from->length - start;
    const bool exists = start <= from->length && length <= from->length - start;

    maybe_run_out_of_memory();
    if (succeeded(weir_chain_share(to->chain, from->chain, start, length),
                  exists ? growth_error(to, length) : -ERANGE))
        both_append(to, from->flat + start, length);
}

/* Looking at bytes */

static void peek(struct subject *subject)
{
    const size_t start = choose_extent(subject);
    const size_t most = choose_extent(subject);
    const size_t first = smaller(start, subject->length);
    const size_t length = smaller(most, subject->length - first);

    CHECK(weir_chain_peek(subject->chain, start, scratch, most) == length);
    CHECK(memcmp(scratch, subject->flat + first, length) == 0);
}

static void read_integer(struct subject *subject)
{
    const size_t position = choose_extent(subject);
    const size_t width = choose(8) + 1;
    weir_cursor cursor = {subject->chain, position};
    const bool exists = position <= subject->length && width <= subject->length - position;
    uint64_t value = 0;

    if (!succeeded(weir_cursor_read_le(&cursor, width, &value), exists ? 0 : -EAGAIN))
        return;
    for (size_t i = position; i < cursor.position; i++, value >>= 8)
        CHECK((uint8_t)value == subject->flat[i]);
    CHECK(cursor.position == position + width && value == 0);
}

static void keep_slice(struct subject *subject, weir_slice owned, size_t start)
{
    struct kept *kept = &kept_slices[choose(KEPT_SLICES)];

    weir_slice_release(&kept->slice);
    kept->slice = owned;
    memcpy(kept->flat, subject->flat + start, owned.length);
}

static void retain_slice(struct subject *subject)
{
    const size_t start = choose(subject->length + 1);

    keep_slice(subject, weir_slice_retain(weir_chain_slice_at(subject->chain, start)), start);
}

static void pullup(struct subject *subject)
{
    const size_t length = choose_extent(subject);

    maybe_run_out_of_memory();
    const void *joined = weir_chain_pullup(subject->chain, length);

    if (succeeded(joined ? 0 : -errno, length > subject->length ? -ERANGE : 0) && joined && length)
        CHECK(memcmp(joined, evbuffer_pullup(subject->twin, (ssize_t)length), length) == 0);
}

static void find(struct subject *subject)
{
    const size_t start = choose(2) ? choose(subject->length + 1) : 0;
    const size_t at = choose(subject->length + 1);
    const size_t length = choose(choose(2) ? 4 : 40) + 1;
    const bool present = choose(4) && length <= subject->length - at;
    const uint8_t *needle = present ? subject->flat + at : choose_noise();
    const uint8_t *match = memmem(subject->flat + start, subject->length - start, needle, length);
    const ssize_t found = weir_chain_find(subject->chain, start, needle, length);
    struct evbuffer_ptr from;

    CHECK(found == (match ? match - subject->flat : -ENOENT));
    CHECK(evbuffer_ptr_set(subject->twin, &from, start, EVBUFFER_PTR_SET) == 0);
    CHECK(evbuffer_search(subject->twin, (const char *)needle, length, &from).pos ==
          (match ? found : -1));
}

static void find_line(struct subject *subject)
{
    static const enum evbuffer_eol_style styles[] = {[WEIR_EOL_LF_OR_CRLF] = EVBUFFER_EOL_CRLF,
                                                     [WEIR_EOL_CRLF] = EVBUFFER_EOL_CRLF_STRICT,
                                                     [WEIR_EOL_LF] = EVBUFFER_EOL_LF};
    /* A chain mostly keeps to one ending, so that its searches resume. */
    const weir_eol eol = (weir_eol)(choose(8) ? (size_t)(subject - subjects) % 3 : choose(3));
    size_t ending = 0;
    size_t text_length = 0;
    const ssize_t expected = evbuffer_search_eol(subject->twin, NULL, &ending, styles[eol]).pos;
    const ssize_t length = weir_chain_find_line(subject->chain, eol, &text_length);

    if (!succeeded(length, expected < 0 ? -EAGAIN : 0))
        return;
    CHECK(text_length == (size_t)expected && (size_t)length == text_length + ending);
    const size_t size = choose(2) ? sizeof scratch : choose_length();
    const ssize_t removed = weir_chain_remove_line(subject->chain, eol, (char *)scratch, size);

    if (!succeeded(removed, text_length < size ? 0 : -EMSGSIZE))
        return;
    CHECK(removed == expected && !scratch[removed]);
    CHECK(memcmp(scratch, subject->flat, text_length) == 0);
    both_drain(subject, (size_t)length);
}

/* Taking bytes out */

static void drain(struct subject *subject)
{
    const size_t most = choose_extent(subject);

    CHECK(weir_chain_drain(subject->chain, most) == smaller(most, subject->length));
    both_drain(subject, smaller(most, subject->length));
}

static void remove_bytes(struct subject *subject)
{
    const size_t most = choose_extent(subject);
    const size_t length = weir_chain_remove(subject->chain, scratch, most);

    CHECK(length == smaller(most, subject->length) && memcmp(scratch, subject->flat, length) == 0);
    CHECK(evbuffer_remove(subject->twin, scratch, most) == (int)length);
    flat_drain(subject, length);
}

static void remove_slice(struct subject *subject)
{
    const size_t most = choose_extent(subject);
    const size_t length = smaller(most, weir_chain_slice_at(subject->chain, 0).length);
    const weir_slice slice = weir_chain_remove_slice(subject->chain, most);

    CHECK(slice.length == length);
    keep_slice(subject, slice, 0);
    both_drain(subject, length);
}

static void truncate_bytes(struct subject *subject)
{
    const size_t length = choose_extent(subject);

    weir_chain_truncate(subject->chain, length);
    subject->length = smaller(length, subject->length);
    refill_twin(subject);
}

static void compact(struct subject *subject)
{
    maybe_run_out_of_memory();
    weir_chain_compact(subject->chain);
    fault_disarm();
}

/* Descriptors. The pipe is empty between steps. */

static void read_pipe(struct subject *subject)
{
    const uint8_t *bytes = choose_noise();
    const size_t most = choose_length() + 1;
    const ssize_t sent = write(run.pipe[1], bytes, choose_length() + 1);

    maybe_run_out_of_memory();
    const ssize_t result = weir_chain_read(subject->chain, run.pipe[0], most);
    const size_t length = succeeded(result, growth_error(subject, 1)) ? (size_t)result : 0;
    const ssize_t left = read(run.pipe[0], scratch, sizeof scratch);

    CHECK(result != 0 && length <= most && sent == (ssize_t)length + (left < 0 ? 0 : left));
    both_append(subject, bytes, length);
}

static void write_pipe(struct subject *subject)
{
    const size_t most = choose_extent(subject);
    const ssize_t result = weir_chain_write(subject->chain, run.pipe[1], most);

    CHECK(result >= 0 && (size_t)result <= most && !result == !smaller(most, subject->length));
    CHECK(read(run.pipe[0], scratch, sizeof scratch) == (result ? result : -1));
    CHECK(memcmp(scratch, subject->flat, (size_t)result) == 0);
    both_drain(subject, (size_t)result);
}

/* Settings */

static void set_max_length(struct subject *subject)
{
    const size_t max_length = choose(4) ? LENGTH_MAX : smaller(choose_length() + 1, LENGTH_MAX);

    if (succeeded(weir_chain_set_max_length(subject->chain, max_length),
                  max_length < subject->length ? -EMSGSIZE : 0))
        subject->max_length = max_length;
}

static void set_account(struct subject *subject)
{
    subject->charged = choose(2);
    weir_chain_set_account(subject->chain, subject->charged ? run.account : NULL);
}

static void open_subject(struct subject *subject)
{
    subject->chain = weir_chain_create(run.pool);
    subject->twin = evbuffer_new();
    subject->length = subject->reserved = 0;
    subject->max_length = LENGTH_MAX;
    subject->charged = false;
    CHECK(subject->chain && subject->twin);
    CHECK(weir_chain_set_max_length(subject->chain, LENGTH_MAX) == 0);
}

static void close_subject(struct subject *subject)
{
    weir_chain_destroy(subject->chain);
    evbuffer_free(subject->twin);
}

static void start_again(struct subject *subject)
{
    if (choose(4))
        return;
    close_subject(subject);
    open_subject(subject);
}

/* Some come more than once, so that chains get long. */
static void (*const operations[])(struct subject *) = {append,
                                                       append,
                                                       append,
                                                       prepend,
                                                       prepend,
                                                       print,
                                                       append_new_buffer,
                                                       append_new_buffer,
                                                       append_new_buffer,
                                                       append_kept_slice,
                                                       reserve,
                                                       commit,
                                                       write_at_cursor,
                                                       append_integer,
                                                       move,
                                                       move,
                                                       share,
                                                       share,
                                                       peek,
                                                       read_integer,
                                                       retain_slice,
                                                       pullup,
                                                       find,
                                                       find_line,
                                                       find_line,
                                                       drain,
                                                       remove_bytes,
                                                       remove_slice,
                                                       truncate_bytes,
                                                       compact,
                                                       read_pipe,
                                                       write_pipe,
                                                       set_max_length,
                                                       set_account,
                                                       start_again};

static void check_vectors(const struct subject *subject, const struct iovec *vectors, size_t count)
{
    size_t done = 0;

    for (size_t i = 0; i < count; done += vectors[i++].iov_len) {
        CHECK(vectors[i].iov_len <= subject->length - done);
        CHECK(memcmp(vectors[i].iov_base, subject->flat + done, vectors[i].iov_len) == 0);
    }
    CHECK(done == subject->length);
}

static void check_subject(const struct subject *subject)
{
    static struct iovec vectors[LENGTH_MAX];

    check_valid(weir__chain_validate(subject->chain));
    CHECK(weir_chain_length(subject->chain) == subject->length);
    check_vectors(subject, vectors,
                  weir_chain_iovecs(subject->chain, 0, SIZE_MAX, vectors, LENGTH_MAX));
    check_vectors(subject, vectors,
                  (size_t)evbuffer_peek(subject->twin, -1, NULL, vectors, LENGTH_MAX));
}

static void check_everything(void)
{
    weir_chain *chains[CHAINS];
    size_t charged = 0;

    for (size_t i = 0; i < CHAINS; i++) {
        check_subject(&subjects[i]);
        chains[i] = subjects[i].chain;
        charged += subjects[i].charged ? subjects[i].length : 0;
    }
    for (const struct kept *kept = kept_slices; kept < kept_slices + KEPT_SLICES; kept++)
        CHECK(!kept->slice.length || memcmp(kept->slice.data, kept->flat, kept->slice.length) == 0);
    check_valid(weir__chains_validate(chains, CHAINS));
    check_valid(weir__account_validate(run.account, chains, CHAINS));
    CHECK(weir_account_bytes(run.account) == charged);
    CHECK(weir_account_is_high(run.account) == run.heard_high);
}

static void hear_watermark(weir_account *account, __attribute__((unused)) void *context)
{
    run.heard_high = !run.heard_high;
    run.tally->callbacks++;
    CHECK(run.heard_high ? weir_account_bytes(account) >= HIGH_WATERMARK
                         : weir_account_bytes(account) <= LOW_WATERMARK);
}

/* Has no NUL. Stretches of few letters and many line endings alternate with ones that have no LF.
 */
__attribute__((constructor)) static void make_noise(void)
{
    uint64_t seed = 1;

    for (size_t i = 0; i < sizeof noise; i++) {
        noise[i] = i / 5000 % 2 ? (uint8_t) "aaab\r\r\n"[fixture_random(&seed, 7)]
                                : (uint8_t)(255 - fixture_random(&seed, 255 - '\n'));
    }
}

void chain_model_run(weir_pool *pool, bool pool_is_small, const uint8_t *script, size_t length,
                     struct model_tally *tally)
{
    const weir_account_config config = {.size = sizeof config,
                                        .high_watermark = HIGH_WATERMARK,
                                        .low_watermark = LOW_WATERMARK,
                                        .on_high = hear_watermark,
                                        .on_low = hear_watermark};

    run.pool = pool;
    run.pool_is_small = pool_is_small;
    run.script = script;
    run.script_end = script + length;
    run.tally = tally;
    run.account = weir_account_create(&config);
    CHECK(run.account && pipe2(run.pipe, O_NONBLOCK) == 0);
    for (size_t i = 0; i < CHAINS; i++)
        open_subject(&subjects[i]);

    for (; run.script < run.script_end; tally->steps++) {
        struct subject *subject = choose_subject();

        operations[choose(sizeof operations / sizeof *operations)](subject);
        check_everything();
    }

    for (size_t i = 0; i < CHAINS; i++)
        close_subject(&subjects[i]);
    for (size_t i = 0; i < KEPT_SLICES; i++)
        weir_slice_release(&kept_slices[i].slice);
    weir_account_destroy(run.account);
    close(run.pipe[0]);
    close(run.pipe[1]);
    CHECK(!run.wrapped && !run.heard_high);
}
