/* Size classes: which capacity serves a size, and how each is cut from pages.
 *
 *   capacities ascend, are multiples of the alignment, and end at the chunk size
 *   the classes that thread caches take come first
 */
#ifndef WEIR_POOL_SIZE_CLASS_H
#define WEIR_POOL_SIZE_CLASS_H

#include <weir/config.h>
#include <weir/private/fast_path.h>

enum {
    CLASS_NONE = WEIR_BINS - 1, /* Larger than a chunk, or not from a chunk at all. */
    TLS_RECORD_CAPACITY = 16768 /* OpenSSL's record buffer, 16,712 bytes, in whole cache lines. */
};

struct size_class {
    size_t capacity;
    uint32_t pages;         /* Of one span. */
    uint32_t slots;         /* In one span: 1 for a page run, more for a subpage. */
    uint32_t bucket_length; /* The most that a bucket keeps. */
    uint32_t inverse;       /* 2^32 / capacity, rounded up, to divide by. */
    uint8_t index;
};

struct class_table {
    uint8_t class_of[WEIR_TABLE_MAX >> WEIR_STEP_SHIFT];
    unsigned count, cached_count;
    struct size_class classes[CLASS_NONE];
};

/* `config` must be resolved. */
void weir__classes_init(struct class_table *table, const weir_config *config);

unsigned weir__class_search(const struct class_table *table, size_t size);

/* `size` must not be 0. */
static inline unsigned class_for_size(const struct class_table *table, size_t size)
{
    return size <= WEIR_TABLE_MAX ? table->class_of[(size - 1) >> WEIR_STEP_SHIFT]
                                  : weir__class_search(table, size);
}

#endif
