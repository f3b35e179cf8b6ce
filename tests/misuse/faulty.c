/* Small programs, each with one fault or none: faulty NAME. The tests find a line by its comment.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <weir.h>

static weir_pool *pool;

static volatile char *bytes_of(const weir_buf *buf)
{
    return weir_buf_data(buf);
}

static void correct(void)
{
    weir_chain *chain = weir_chain_create(pool);

    for (size_t size = 1; size < 300000; size += size / 2 + 1) {
        weir_buf *buf = weir_buf_alloc(pool, size);
        char *block = weir_raw_alloc(pool, size);

        memset(weir_buf_data(buf), 'x', weir_buf_capacity(buf));
        weir_buf_release(weir_buf_retain(buf));
        if (weir_chain_append(chain, weir_buf_data(buf), size) < 0 ||
            weir_chain_remove(chain, block, size) != size || block[size - 1] != 'x')
            abort();
        weir_raw_free(block);
        weir_buf_release(buf);
    }
    weir_chain_destroy(chain);
    weir_pool_destroy(pool);
}

/* The only pointer to a block from malloc lies in a buffer, and both last until the exit. So do
 * the pool's own blocks, such as the array of a bucket. */
static void correct_with_a_pointer_in_a_buffer(void)
{
    static weir_buf *volatile kept;
    weir_buf *many[1000];

    if (weir_buf_alloc_many(pool, 1024, many, 1000) == 0)
        weir_buf_release_many(many, 1000);
    kept = weir_buf_alloc(pool, 64);
    *(void **)weir_buf_data(kept) = malloc(100);
}

static void use_after_release(void)
{
    weir_buf *buf = weir_buf_alloc(pool, 100);
    volatile char *bytes = bytes_of(buf);

    weir_buf_release(buf);
    bytes[10] = 1; /* use_after_release */
}

static void overrun(void)
{
    weir_buf *buf = weir_buf_alloc(pool, 96);

    bytes_of(buf)[weir_buf_capacity(buf)] = 1; /* overrun */
    weir_buf_release(buf);                     /* overrun_found */
}

static void underrun(void)
{
    weir_buf *buf = weir_buf_alloc(pool, 96);

    bytes_of(buf)[-1] = 1;
    weir_buf_release(buf);
}

static void show_patterns(void)
{
    weir_buf *buf = weir_buf_alloc(pool, 100);
    volatile char *bytes = bytes_of(buf);

    printf("new %02x\n", bytes[0] & 0xff);
    weir_buf_release(buf);
    buf = weir_buf_alloc(pool, 100);
    printf("released %02x\n%s\n", bytes[0] & 0xff, bytes_of(buf) == bytes ? "reused" : "delayed");
    weir_buf_release(buf);
}

static void leak(void)
{
    for (int i = 0; i < 3; i++)
        bytes_of(weir_buf_alloc(pool, 1024))[0] = 1; /* leak */
    bytes_of(weir_buf_alloc(pool, 64))[0] = 1;       /* small_leak */
    weir_buf_release(weir_buf_alloc(pool, 4096));
}

static void leak_then_destroy(void)
{
    leak();
    weir_pool_destroy(pool);
    fputs("destroyed\n", stderr);
}

static void leak_then_ask(void)
{
    leak();
    printf("returned %zd\n", weir_pool_report_leaks(pool, stdout));
}

/* Each leaked buffer comes from the thread cache, where the fast path would hide it. */
static void leak_many(void)
{
    for (int i = 0; i < 50000; i++) {
        weir_buf_release(weir_buf_alloc(pool, 16));
        bytes_of(weir_buf_alloc(pool, 16))[0] = 1; /* leak_many */
    }
}

static void double_release(void)
{
    weir_buf *buf = weir_buf_alloc(pool, 100);

    weir_buf_release(buf);
    weir_buf_release(buf); /* double_release */
}

static void retain_after_release(void)
{
    weir_buf *buf = weir_buf_alloc(pool, 100);

    weir_buf_release(buf);
    weir_buf_retain(buf); /* retain_after_release */
}

static void count_overflow(void)
{
    weir_buf *buf = weir_buf_alloc(pool, 100);

    buf->refs = WEIR_REFS_MAX; /* Spares the test a billion retains. */
    weir_buf_retain(buf);      /* count_overflow */
}

static void double_raw_free(void)
{
    void *block = weir_raw_alloc(pool, 100);

    weir_raw_free(block);
    weir_raw_free(block); /* double_raw_free */
}

static void show_privilege(void)
{
    printf("secure %lu, hard cap %zu\n", getauxval(AT_SECURE), weir_pool_hard_cap(pool));
}

#define PROGRAM(name)                                                                              \
    {                                                                                              \
#name, name                                                                                \
    }

static const struct {
    const char *name;
    void (*run)(void);
} programs[] = {
    PROGRAM(correct),
    PROGRAM(correct_with_a_pointer_in_a_buffer),
    PROGRAM(use_after_release),
    PROGRAM(overrun),
    PROGRAM(underrun),
    PROGRAM(show_patterns),
    PROGRAM(leak),
    PROGRAM(leak_then_destroy),
    PROGRAM(leak_then_ask),
    PROGRAM(leak_many),
    PROGRAM(double_release),
    PROGRAM(retain_after_release),
    PROGRAM(count_overflow),
    PROGRAM(double_raw_free),
    PROGRAM(show_privilege),
};

int main(int argc, char **argv)
{
    /* A configuration of the program's own, which the debugging keys must get past. */
    const weir_config config = WEIR_CONFIG_INIT;

    for (size_t i = 0; argc == 2 && i < sizeof programs / sizeof *programs; i++) {
        if (strcmp(argv[1], programs[i].name) != 0)
            continue;
        pool = weir_pool_create(programs[i].run == show_privilege ? NULL : &config);
        if (!pool)
            return 1;
        programs[i].run();
        return 0;
    }
    fputs("usage: faulty NAME\n", stderr);
    return 2;
}
