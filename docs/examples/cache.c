/* A cache that speaks memcached's text protocol for set, get and delete, and evicts what was least
 * recently used to stay under the pool's hard cap. It ignores expiry times.
 *
 *   cc cache.c -o cache $(pkg-config --cflags --libs weir-libevent)
 *   WEIR_OPTIONS=hard_cap=16M ./cache 7000
 *   printf 'set greeting 0 0 5\r\nhello\r\nget greeting\r\n' | nc -N 127.0.0.1 7000
 *
 * Port 0 picks a free one. SIGTERM ends it.
 *
 * Keys and values are in the pool, so the cap covers them. A reply refers to its value's buffer, so
 * a large value is sent without a copy, and may be evicted while it is being sent.
 */
#include <limits.h>

#include "serve.h"

enum {
    MAX_KEY = 250,
    MAX_VALUE = 1024 * 1024,
    MAX_LINE = 32 * 1024,
    BUCKETS = 1 << 16,
    SHED_DELAY_MS = 1000 /* For when it is clients that hold the memory. */
};

/* ---- The store ---- */

struct item {
    struct item *older, *newer;
    struct item *next_in_bucket;
    weir_buf *buf; /* This struct's own memory. */
    weir_slice value;
    uint32_t flags;
    char key[];
};

static struct server server;
static struct item *buckets[BUCKETS];
/* A ring: its `newer` is the oldest item. */
static struct item *ages;

/* Returns the pointer to the item with this key, or the NULL at the end of its bucket. */
static struct item **find(const char *key)
{
    uint32_t hash = 2166136261U; /* FNV-1a */

    for (const char *c = key; *c; c++)
        hash = (hash ^ (uint8_t)*c) * 16777619U;
    struct item **at = &buckets[hash % BUCKETS];

    while (*at && strcmp((*at)->key, key) != 0)
        at = &(*at)->next_in_bucket;
    return at;
}

static void leave_ring(struct item *item)
{
    item->older->newer = item->newer;
    item->newer->older = item->older;
}

static void make_newest(struct item *item)
{
    item->older = ages->older;
    item->newer = ages;
    ages->older = ages->older->newer = item;
}

static bool forget(const char *key)
{
    struct item **at = find(key);
    struct item *item = *at;

    if (!item)
        return false;
    *at = item->next_in_bucket;
    leave_ring(item);
    weir_slice_release(&item->value);
    weir_buf_release(item->buf);
    return true;
}

/* Stores `length` bytes of `input` from `start`. Returns 0 or -ENOMEM. */
static int store(const char *key, uint32_t flags, weir_chain *input, size_t start, size_t length)
{
    weir_buf *buf = weir_buf_alloc(server.pool, offsetof(struct item, key) + strlen(key) + 1);
    struct item *item = buf ? weir_buf_data(buf) : NULL;

    if (!item || weir_chain_keep(input, start, length, &item->value) < 0) {
        weir_buf_release(buf);
        return -ENOMEM;
    }
    forget(key);
    item->next_in_bucket = NULL;
    item->buf = buf;
    item->flags = flags;
    memcpy(item->key, key, strlen(key) + 1);
    *find(key) = item;
    make_newest(item);
    return 0;
}

/* The loop calls this before streams run short. */
static void make_room(weir_loop *loop, size_t wanted, void *context)
{
    const size_t before = weir_pool_live_bytes(server.pool);

    (void)loop, (void)context;
    while (ages->newer != ages && weir_pool_live_bytes(server.pool) + wanted > before)
        forget(ages->newer->key);
}

/* ---- The protocol ---- */

struct command {
    weir_chain *input, *output;
    size_t length; /* Of the line, and then of any value too. */
    char *words;   /* Those that haven't been taken. */
};

/* Each command returns 0; -EAGAIN if more input must come; -ENOMEM; or -EPROTO. */

static char *take_word(struct command *command)
{
    return strtok_r(NULL, " ", &command->words);
}

static bool take_number(struct command *command, unsigned long most, unsigned long *number)
{
    char *word = take_word(command), *end = NULL;

    *number = word ? strtoul(word, &end, 10) : 0;
    return end && !*end && *number <= most;
}

static int reply(struct command *command, const char *text)
{
    return weir_chain_append(command->output, text, strlen(text));
}

/* Takes the end of the line. Returns 1 if it asks for no reply, 0 if it is empty, or else -1. */
static int take_noreply(struct command *command)
{
    const char *word = take_word(command);

    if (!word)
        return 0;
    return strcmp(word, "noreply") == 0 && !take_word(command) ? 1 : -1;
}

static int do_set(struct command *command)
{
    const char *key = take_word(command);
    const size_t start = command->length;
    unsigned long flags, expiry, length;
    char ending[2];

    if (!key || strlen(key) > MAX_KEY || !take_number(command, UINT32_MAX, &flags) ||
        !take_number(command, ULONG_MAX, &expiry) || !take_number(command, MAX_VALUE, &length))
        return -EPROTO;
    const int noreply = take_noreply(command);

    if (weir_chain_peek(command->input, start + length, ending, 2) < 2)
        return -EAGAIN;
    if (noreply < 0 || memcmp(ending, "\r\n", 2) != 0)
        return -EPROTO;
    command->length += length + 2;
    if (!noreply && reply(command, "STORED\r\n") < 0)
        return -ENOMEM;
    return store(key, (uint32_t)flags, command->input, start, length);
}

static int do_get(struct command *command)
{
    const char *key = take_word(command);

    if (!key)
        return reply(command, "ERROR\r\n");
    for (; key; key = take_word(command)) {
        struct item *item = *find(key);

        if (!item)
            continue;
        leave_ring(item);
        make_newest(item);
        if (weir_chain_printf(command->output, "VALUE %s %lu %zu\r\n", key,
                              (unsigned long)item->flags, item->value.length) < 0 ||
            weir_chain_append_slice(command->output, item->value) < 0 || reply(command, "\r\n") < 0)
            return -ENOMEM;
    }
    return reply(command, "END\r\n");
}

static int do_delete(struct command *command)
{
    const char *key = take_word(command);
    const int noreply = take_noreply(command);

    if (!key || noreply < 0)
        return reply(command, "ERROR\r\n");
    if (!noreply && reply(command, *find(key) ? "DELETED\r\n" : "NOT_FOUND\r\n") < 0)
        return -ENOMEM;
    forget(key);
    return 0;
}

/* Runs the first command in the input. If that fails, input and output are as they were. */
static int run_command(weir_chain *input, weir_chain *output)
{
    static char line[MAX_LINE];
    const size_t queued = weir_chain_length(output);
    size_t text_length;
    const ssize_t length = weir_chain_find_line(input, WEIR_EOL_LF_OR_CRLF, &text_length);

    if (length < 0 || text_length >= MAX_LINE)
        return weir_chain_length(input) <= MAX_LINE && length < 0 ? -EAGAIN : -EPROTO;
    line[weir_chain_peek(input, 0, line, text_length)] = '\0';

    struct command command = {input, output, (size_t)length, NULL};
    const char *verb = strtok_r(line, " ", &command.words);
    const int error = !verb                      ? reply(&command, "ERROR\r\n")
                      : !strcmp(verb, "set")     ? do_set(&command)
                      : !strcmp(verb, "get")     ? do_get(&command)
                      : !strcmp(verb, "delete")  ? do_delete(&command)
                      : !strcmp(verb, "version") ? reply(&command, "VERSION 1.6.0\r\n")
                                                 : reply(&command, "ERROR\r\n");

    if (error)
        weir_chain_truncate(output, queued);
    else
        weir_chain_drain(input, command.length);
    return error;
}

static void on_read(weir_stream *stream, weir_chain *input, void *context)
{
    weir_chain *output = weir_stream_output(stream);
    int error = output ? 0 : -ENOMEM;

    (void)context;
    /* When the output is full, the commands that are left are offered again as it drains. */
    while (!error && weir_stream_room(stream))
        error = run_command(input, output);
    if (error == -ENOMEM) {
        weir_stream_wait_for_memory(stream); /* make_room is called, and then this again. */
    } else if (error == -EPROTO) {
        (void)weir_chain_printf(output, "CLIENT_ERROR bad command\r\n");
        weir_stream_close(stream, 1000);
    }
}

static void on_open(weir_stream *stream, void *context)
{
    (void)context;
    weir_stream_set_input_limit(stream, MAX_LINE + MAX_VALUE + 4);
}

int main(int argc, char **argv)
{
    static const weir_stream_handlers handlers = {
        .size = sizeof handlers, .on_open = on_open, .on_read = on_read};
    struct item ring = {.older = &ring, .newer = &ring};

    ages = &ring;
    server_open(&server, "cache", argc == 2 ? argv[1] : NULL, &handlers);
    weir_loop_set_room_handler(server.loop, make_room, NULL);
    weir_loop_set_shed_delay(server.loop, SHED_DELAY_MS);
    event_base_dispatch(server.base);

    while (ring.newer != &ring)
        forget(ring.newer->key);
    server_close(&server);
    return EXIT_SUCCESS;
}
