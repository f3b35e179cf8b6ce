/* Times chains beside evbuffers, and how a chain's cost grows.
 *
 *   chain-bench --list                            names the rows, which chains.py describes
 *   chain-bench ROW weir|evbuffer [SCALE [MS]]    prints {"ns": the time for one operation}
 *
 * SCALE multiplies the bytes or slices that are queued at once, so a linear cost gives the same
 * figure at every scale. Both sides run the same loop, each with its cheapest calls for the job,
 * and every byte count is checked.
 */
#include "bench.h"

#include <event2/buffer.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <weir.h>

#define BLOCK (16 * KIB)

enum {
    READERS = 100
};

/* One of the two is set. */
typedef struct {
    weir_chain *chain;
    struct evbuffer *evbuffer;
} queue;

static weir_pool *pool;
static queue queues[READERS];
/* Lines of 16 to 80 bytes with their CRLF, none of them empty. */
static char text[BLOCK];
static size_t text_lines;
/* The text as memory to share, and its count of holders on the evbuffer side. */
static weir_slice payload;
static size_t payload_holders;

static void expect(bool holds)
{
    if (!holds)
        die("a call failed, or gave a wrong count");
}

static inline size_t length_of(queue of)
{
    return of.chain ? weir_chain_length(of.chain) : evbuffer_get_length(of.evbuffer);
}

static inline void append(queue to, const void *bytes, size_t length)
{
    expect((to.chain ? weir_chain_append(to.chain, bytes, length)
                     : evbuffer_add(to.evbuffer, bytes, length)) == 0);
}

static inline void prepend(queue to, const void *bytes, size_t length)
{
    expect((to.chain ? weir_chain_prepend(to.chain, bytes, length)
                     : evbuffer_prepend(to.evbuffer, bytes, length)) == 0);
}

static void forget_holder(const void *data, size_t length, void *holders)
{
    (void)data;
    (void)length;
    --*(size_t *)holders;
}

/* Appends the first `length` bytes of the text by reference. */
static inline void refer(queue to, size_t length)
{
    if (to.chain) {
        const weir_slice slice = {payload.buf, payload.data, length};

        expect(weir_chain_append_slice(to.chain, slice) == 0);
    } else {
        payload_holders++;
        expect(!evbuffer_add_reference(to.evbuffer, text, length, forget_holder, &payload_holders));
    }
}

static inline void drain(queue from, size_t length)
{
    expect(from.chain ? weir_chain_drain(from.chain, length) == length
                      : evbuffer_drain(from.evbuffer, length) == 0);
}

static inline void empty(queue from, size_t length)
{
    expect(length_of(from) == length);
    drain(from, length);
}

static inline void take(queue from, void *out, size_t length)
{
    expect(from.chain ? weir_chain_remove(from.chain, out, length) == length
                      : evbuffer_remove(from.evbuffer, out, length) == (int)length);
}

static inline void move(queue to, queue from, size_t length)
{
    expect(from.chain ? weir_chain_move(to.chain, from.chain, length) == 0
                      : evbuffer_remove_buffer(from.evbuffer, to.evbuffer, length) == (int)length);
}

static inline void move_all(queue to, queue from)
{
    expect((from.chain ? weir_chain_move(to.chain, from.chain, weir_chain_length(from.chain))
                       : evbuffer_add_buffer(to.evbuffer, from.evbuffer)) == 0);
}

/* evbuffer_readln would add a malloc a line. */
static inline bool take_line(queue from, char *line, size_t size)
{
    if (from.chain)
        return weir_chain_remove_line(from.chain, WEIR_EOL_LF_OR_CRLF, line, size) >= 0;
    size_t ending;
    const ssize_t end = evbuffer_search_eol(from.evbuffer, NULL, &ending, EVBUFFER_EOL_CRLF).pos;

    if (end < 0 || (size_t)end + ending > size)
        return false;
    take(from, line, (size_t)end + ending);
    line[end] = '\0';
    return true;
}

/* Returns the offset of the first blank line from `start` on, or a negative number. */
static inline ssize_t find_blank_line(queue in, size_t start)
{
    if (in.chain)
        return weir_chain_find(in.chain, start, "\r\n\r\n", 4);
    struct evbuffer_ptr from;

    expect(evbuffer_ptr_set(in.evbuffer, &from, start, EVBUFFER_PTR_SET) == 0);
    return evbuffer_search(in.evbuffer, "\r\n\r\n", 4, &from).pos;
}

static void refer_to_blocks(queue to, size_t count)
{
    for (size_t i = 0; i < count; i++)
        refer(to, BLOCK);
}

/* Each of these does one pass of a row, leaves the queues empty, and returns how many units. */

static size_t append_small(size_t scale)
{
    size_t total = 0;

    for (size_t i = 0; i < 1000 * scale; i++) {
        const size_t length = 1 + i * 37 % 64;

        append(queues[0], text + i % KIB, length);
        total += length;
    }
    empty(queues[0], total);
    return 1000 * scale;
}

static size_t append_large(size_t scale)
{
    for (size_t i = 0; i < 8 * scale; i++)
        append(queues[0], text, BLOCK);
    empty(queues[0], 8 * scale * BLOCK);
    return 8 * scale;
}

static size_t split_lines(size_t scale)
{
    char line[128];
    size_t count = 0;

    refer_to_blocks(queues[0], 4 * scale);
    for (; take_line(queues[0], line, sizeof line); count++)
        escape(line);
    expect(count == 4 * scale * text_lines && length_of(queues[0]) == 0);
    return count;
}

static size_t move_messages(size_t scale)
{
    const size_t length = 3000;
    const size_t count = 16 * scale * BLOCK / length;

    refer_to_blocks(queues[0], 16 * scale);
    for (size_t i = 0; i < count; i++) {
        move(queues[1], queues[0], length);
        empty(queues[1], length);
    }
    empty(queues[0], 16 * scale * BLOCK % length);
    return count;
}

static size_t move_everything(size_t scale)
{
    refer_to_blocks(queues[0], 2 * scale);
    for (size_t i = 0; i + 1 < READERS; i++)
        move_all(queues[i + 1], queues[i]);
    empty(queues[READERS - 1], 2 * scale * BLOCK);
    return READERS - 1;
}

static size_t share(size_t scale)
{
    for (size_t i = 0; i < READERS; i++)
        refer_to_blocks(queues[i], scale);
    for (size_t i = 0; i < READERS; i++)
        empty(queues[i], scale * BLOCK);
    return READERS * scale;
}

static size_t drain_in_steps(size_t scale)
{
    const size_t step = 1448; /* A TCP segment. */
    const size_t count = 16 * scale * BLOCK / step;

    refer_to_blocks(queues[0], 16 * scale);
    for (size_t i = 0; i < count; i++)
        drain(queues[0], step);
    empty(queues[0], 16 * scale * BLOCK % step);
    return count;
}

static size_t remove_small(size_t scale)
{
    char field[32];
    const size_t count = 4 * scale * BLOCK / sizeof field;

    refer_to_blocks(queues[0], 4 * scale);
    for (size_t i = 0; i < count; i++) {
        take(queues[0], field, sizeof field);
        escape(field);
    }
    return count;
}

static size_t frame_messages(size_t scale)
{
    for (size_t i = 0; i < 100 * scale; i++) {
        append(queues[0], text, 200);
        prepend(queues[0], text, 4);
        move_all(queues[1], queues[0]);
    }
    empty(queues[1], 100 * scale * 204);
    return 100 * scale;
}

static size_t find_head(size_t scale)
{
    refer_to_blocks(queues[0], scale);
    append(queues[0], "\r\n", 2);
    expect(find_blank_line(queues[0], 0) == (ssize_t)(scale * BLOCK - 2));
    empty(queues[0], scale * BLOCK + 2);
    return scale * BLOCK / KIB;
}

static size_t queue_bytes(size_t scale)
{
    char piece[100];

    for (size_t i = 0; i < 200 * scale; i++) {
        append(queues[0], text, sizeof piece / 2);
        prepend(queues[0], text, sizeof piece / 2);
    }
    for (size_t i = 0; i < 200 * scale; i++)
        take(queues[0], piece, sizeof piece);
    return 200 * scale;
}

static size_t queue_slices(size_t scale)
{
    for (size_t i = 0; i < 200 * scale; i++)
        refer(queues[0], 4 * KIB);
    for (size_t i = 0; i < 200 * scale; i++)
        move(queues[1], queues[0], 4 * KIB);
    for (size_t i = 0; i < 200 * scale; i++)
        drain(queues[1], 4 * KIB);
    return 200 * scale;
}

static size_t trickle_line(size_t scale)
{
    char unused;

    for (size_t i = 0; i < 10000 * scale; i++) {
        append(queues[0], "a", 1);
        expect(!take_line(queues[0], &unused, SIZE_MAX));
    }
    empty(queues[0], 10000 * scale);
    return 10000 * scale;
}

static size_t trickle_head(size_t scale)
{
    for (size_t i = 0; i < 10000 * scale; i++) {
        append(queues[0], text + i % BLOCK, 1);
        expect(find_blank_line(queues[0], i < 3 ? 0 : i - 3) < 0);
    }
    empty(queues[0], 10000 * scale);
    return 10000 * scale;
}

static const struct row {
    const char *name;
    size_t (*pass)(size_t scale);
} rows[] = {
    {"append-small", append_small},
    {"append-large", append_large},
    {"lines", split_lines},
    {"move", move_messages},
    {"share", share},
    {"drain", drain_in_steps},
    {"move-all", move_everything},
    {"remove", remove_small},
    {"frame", frame_messages},
    {"find", find_head},
    {"bytes", queue_bytes},
    {"slices", queue_slices},
    {"trickle-line", trickle_line},
    {"trickle-find", trickle_head},
};
static const struct row *const rows_end = rows + sizeof rows / sizeof *rows;

static void write_text(void)
{
    uint64_t seed = 1;

    memset(text, 'x', sizeof text);
    for (size_t end = 0; end < BLOCK; text_lines++) {
        const size_t left = BLOCK - end;

        end += left <= 80 ? left : left <= 96 ? 40 : 16 + random_below(next_random(&seed), 65);
        text[end - 2] = '\r';
        text[end - 1] = '\n';
    }
}

static void open_chains(void)
{
    pool = weir_pool_create(NULL);
    weir_buf *buf = pool ? weir_buf_alloc(pool, BLOCK) : NULL;

    expect(buf);
    payload = (weir_slice){buf, memcpy(weir_buf_data(buf), text, BLOCK), BLOCK};
    for (size_t i = 0; i < READERS; i++)
        expect((queues[i].chain = weir_chain_create(pool)));
}

static void open_evbuffers(void)
{
    for (size_t i = 0; i < READERS; i++)
        expect((queues[i].evbuffer = evbuffer_new()));
}

static double time_row(const struct row *row, size_t scale, uint64_t span_ms)
{
    size_t units = 0;
    uint64_t elapsed;

    row->pass(scale);
    const uint64_t start = clock_ns(CLOCK_THREAD_CPUTIME_ID);

    /* That clock is a system call, so it is read ever more seldom. */
    for (size_t passes = 1;; passes += passes / 2 + 1) {
        for (size_t i = 0; i < passes; i++)
            units += row->pass(scale);
        elapsed = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start;
        if (elapsed >= span_ms * NS_PER_MS)
            break;
    }
    expect(length_of(queues[0]) == 0 && length_of(queues[1]) == 0 && payload_holders == 0);
    return (double)elapsed / (double)units;
}

int main(int argc, char **argv)
{
    const struct row *row = rows;

    if (argc == 2 && strcmp(argv[1], "--list") == 0) {
        for (; row < rows_end; row++)
            puts(row->name);
        return 0;
    }
    if (argc < 3 || argc > 5)
        die("usage: chain-bench --list | ROW weir|evbuffer [SCALE [MS]]");
    while (strcmp(row->name, argv[1]) != 0) {
        if (++row == rows_end)
            die("no row is called \"%s\"", argv[1]);
    }
    const size_t scale = argc > 3 ? parse_count(argv[3]) : 1;

    if (scale < 1 || scale > 1000)
        die("the scale must be from 1 to 1000");
    /* Or glibc would give evbuffer's memory back after every pass, and fault it in again. */
    mallopt(M_TRIM_THRESHOLD, 512 * MIB);
    mallopt(M_MMAP_THRESHOLD, 16 * MIB);
    write_text();
    if (strcmp(argv[2], "weir") == 0)
        open_chains();
    else if (strcmp(argv[2], "evbuffer") == 0)
        open_evbuffers();
    else
        die("\"%s\" is neither weir nor evbuffer", argv[2]);
    pin_to_cpu(0);
    printf("{\"ns\": %.3f}\n", time_row(row, scale, argc > 4 ? parse_count(argv[4]) : 40));
    return 0;
}
