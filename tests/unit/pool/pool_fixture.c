#include "pool_fixture.h"

#include <sys/mman.h>

weir_buf *take(weir_pool *pool, size_t size)
{
    weir_buf *buf = weir_buf_alloc(pool, size);

    assert_non_null(buf);
    return buf;
}

void churn(weir_pool *pool, size_t size, size_t count)
{
    weir_buf **bufs = calloc(count, sizeof *bufs);

    assert_int_equal(weir_buf_alloc_many(pool, size, bufs, count), 0);
    for (size_t i = 0; i < count; i++)
        *(char *)weir_buf_data(bufs[i]) = 1;
    weir_buf_release_many(bufs, count);
    free(bufs);
}

size_t fill(weir_pool *pool, size_t size, weir_buf **bufs, size_t most)
{
    size_t count = 0;

    while (count < most && (bufs[count] = weir_buf_alloc(pool, size)))
        count++;
    assert_true(count < most);
    assert_int_equal(errno, ENOMEM);
    return count;
}

size_t held(weir_pool *pool)
{
    return fixture_stats(pool).held_bytes;
}

weir_stats part_stats(weir_pool *pool, weir_part part, size_t index)
{
    weir_stats stats = WEIR_STATS_INIT;

    assert_int_equal(weir_pool_part_stats(pool, part, index, &stats), 0);
    return stats;
}

weir_stats class_stats(weir_pool *pool, size_t size)
{
    return part_stats(pool, WEIR_PART_SIZE_CLASS, class_for_size(&pool->core.table, size));
}

size_t resident(const void *start, size_t length)
{
    const size_t page = weir__os_page_size();
    size_t bytes = 0;

    for (size_t at = 0; at < length; at += page) {
        unsigned char flags[16] = {0}; /* qemu writes one for each of its host's pages. */

        if (mincore((char *)start + at, page, flags) == 0 && flags[0] & 1)
            bytes += page;
    }
    return bytes;
}

static weir_backing real_backing(void)
{
    return weir__backing_of_kind(WEIR_BACKING_ANONYMOUS);
}

static void *spy_map(void *context, size_t length, size_t alignment, int *fd)
{
    struct spy *spy = context;

    if (++spy->maps == spy->failing_map)
        return NULL;
    return (char *)real_backing().map(NULL, length, alignment, fd) + spy->misaligns;
}

static void spy_unmap(void *context, void *base, size_t length, int fd)
{
    struct spy *spy = context;

    spy->unmaps++;
    real_backing().unmap(NULL, (char *)base - spy->misaligns, length, fd);
}

static int spy_purge(void *context, void *start, size_t length)
{
    struct spy *spy = context;

    spy->purges++;
    return spy->purge_fails ? -EINVAL : real_backing().purge(NULL, start, length);
}

void spy_init(struct spy *spy)
{
    *spy = (struct spy){.backing = {sizeof(weir_backing), spy, spy_map, spy_unmap, spy_purge, 0}};
}

static uint64_t fake_ms = 1000000;

static uint64_t fake_clock(void)
{
    return fake_ms;
}

void stop_clock(weir_pool *pool)
{
    pool->decay.now_ms = fake_clock;
}

void skip_time(uint64_t ms)
{
    fake_ms += ms;
}

int advance(weir_pool *pool, uint64_t ms)
{
    int due;

    skip_time(ms);
    while ((due = weir_pool_maintain(pool)) == 0) {
    }
    return due;
}

static unsigned misuse_count;
static weir_misuse misuse_kind;
static char misuse_message[256];

static void note_misuse(weir_misuse kind, const void *subject, const char *message)
{
    assert_non_null(subject);
    misuse_count++;
    misuse_kind = kind;
    snprintf(misuse_message, sizeof misuse_message, "%s", message);
}

void record_misuse(void)
{
    misuse_count = 0;
    assert_null(weir_misuse_set_handler(note_misuse));
}

const char *expect_misuse(weir_misuse kind)
{
    assert_true(weir_misuse_set_handler(NULL) == note_misuse);
    assert_int_equal(misuse_count, 1);
    assert_int_equal(misuse_kind, kind);
    return misuse_message;
}

char *dump_of(weir_pool *pool, weir_format format)
{
    char *text;
    size_t length;
    FILE *out = open_memstream(&text, &length);

    assert_int_equal(weir_pool_dump(pool, format, out), 0);
    fclose(out);
    return text;
}
