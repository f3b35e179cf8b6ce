/* Builds a pool's size classes, and the table from a size to its class that the fast path reads. */
#include "size_class.h"

#include <string.h>

#include "../../os/numbers.h"

enum {
    TINY_STEP = 16,
    TINY_END = 512,
    CLASSES_A_DOUBLING = 4,
    SPAN_WASTE_DIVISOR = 64, /* A span may leave this fraction of itself uncut. */
    SPAN_EXTRA_PAGES = 32,   /* How far to look for such a span. */
    BUCKET_BYTES = 4 * MIB,
    BUCKET_LENGTH_MIN = 2,
    BUCKET_LENGTH_MAX = 1024
};

static size_t next_capacity(size_t capacity)
{
    if (capacity < TINY_END)
        return capacity + TINY_STEP;
    const size_t step = ((size_t)1 << floor_log2(capacity)) / CLASSES_A_DOUBLING;
    const size_t next = round_up(capacity + 1, step);

    return capacity < TLS_RECORD_CAPACITY && next > TLS_RECORD_CAPACITY ? TLS_RECORD_CAPACITY
                                                                        : next;
}

/* The fewest pages that waste little; failing that, those that waste the smallest share. */
static size_t span_pages(size_t capacity, const weir_config *config)
{
    const size_t page = config->page_size, fewest = round_up(capacity, page) / page;
    const size_t most = smaller(fewest + SPAN_EXTRA_PAGES, config->chunk_size / page);
    size_t best = fewest;

    for (size_t pages = fewest; pages <= most; pages++) {
        const size_t waste = pages * page % capacity;

        if (waste <= pages * page / SPAN_WASTE_DIVISOR)
            return pages;
        if (waste / pages < best * page % capacity / best)
            best = pages;
    }
    return best;
}

static size_t largest(const struct class_table *table)
{
    return table->count ? table->classes[table->count - 1].capacity : 0;
}

/* Skips a capacity that alignment has made the same as the last. */
static void add_class(struct class_table *table, const weir_config *config, size_t size,
                      size_t bucket_length, bool cached)
{
    const size_t capacity = round_up(size, config->alignment);

    if (capacity <= largest(table))
        return;
    const size_t pages = span_pages(capacity, config);

    table->classes[table->count] = (struct size_class){
        .capacity = capacity,
        .pages = (uint32_t)pages,
        .slots = (uint32_t)(pages * config->page_size / capacity),
        .bucket_length = (uint32_t)bucket_length,
        .inverse = (uint32_t)(UINT32_MAX / capacity + 1),
        .index = (uint8_t)table->count,
    };
    table->count++;
    if (cached && !config->caches_off &&
        capacity <= smaller(config->cache_max_size, config->cache_bytes))
        table->cached_count = table->count;
}

static void fill_table(struct class_table *table)
{
    size_t filled = 0;

    for (unsigned i = 0; i < table->count; i++) {
        const size_t end = smaller(table->classes[i].capacity, WEIR_TABLE_MAX) >> WEIR_STEP_SHIFT;

        memset(table->class_of + filled, (int)i, end - filled);
        filled = end;
    }
    memset(table->class_of + filled, CLASS_NONE, sizeof table->class_of - filled);
}

void weir__classes_init(struct class_table *table, const weir_config *config)
{
    const bool built_in = config->bucket_count == 0;

    table->count = table->cached_count = 0;
    for (size_t i = 0; i < config->bucket_count; i++)
        add_class(table, config, config->buckets[i].capacity, config->buckets[i].max_length, true);
    for (size_t size = TINY_STEP; size <= config->chunk_size; size = next_capacity(size)) {
        const size_t length =
            larger(smaller(BUCKET_BYTES / size, BUCKET_LENGTH_MAX), BUCKET_LENGTH_MIN);

        add_class(table, config, size, built_in ? length : 0, built_in);
    }

    fill_table(table);
}

unsigned weir__class_search(const struct class_table *table, size_t size)
{
    unsigned low = 0, high = table->count;

    while (low < high) {
        const unsigned middle = (low + high) / 2;

        if (table->classes[middle].capacity < size)
            low = middle + 1;
        else
            high = middle;
    }
    return low < table->count ? low : CLASS_NONE;
}
