/* The map from addresses to chunks: a radix tree of two levels, with an entry for each 64 KiB. */
#include "address_map.h"

#include <stdatomic.h>
#include <stdint.h>
#include <sys/mman.h>

#include "../../os/pages.h"

/* Only the pages that hold entries in use become resident. A leaf is never freed, since readers
 * take no lock. */
enum {
    FAN_OUT = 1 << 16
};

struct leaf {
    _Atomic(struct chunk *) chunks[FAN_OUT];
};

static _Atomic(struct leaf *) leaves[FAN_OUT];

/* Acquire pairs with the exchange that published the leaf. */
static struct leaf *find_leaf(uintptr_t unit)
{
    return unit / FAN_OUT < FAN_OUT
               ? atomic_load_explicit(&leaves[unit / FAN_OUT], memory_order_acquire)
               : NULL;
}

static struct leaf *make_leaf(uintptr_t unit)
{
    if (unit / FAN_OUT >= FAN_OUT)
        return NULL;
    struct leaf *first = NULL;
    struct leaf *leaf = weir__pages_map(sizeof *leaf, weir__os_page_size(), -1, MADV_NOHUGEPAGE);

    if (!leaf)
        return NULL;
    if (atomic_compare_exchange_strong(&leaves[unit / FAN_OUT], &first, leaf))
        return leaf;
    munmap(leaf, sizeof *leaf);
    return first;
}

bool weir__address_map_set(const void *base, size_t length, struct chunk *chunk)
{
    const uintptr_t first = (uintptr_t)base / ADDRESS_MAP_UNIT;

    for (uintptr_t unit = first; unit < first + length / ADDRESS_MAP_UNIT; unit++) {
        struct leaf *leaf = find_leaf(unit);

        if (!leaf && (!chunk || !(leaf = make_leaf(unit))))
            return false;
        atomic_store_explicit(&leaf->chunks[unit % FAN_OUT], chunk, memory_order_release);
    }
    return true;
}

struct chunk *weir__address_map_find(const void *address)
{
    const uintptr_t unit = (uintptr_t)address / ADDRESS_MAP_UNIT;
    struct leaf *leaf = find_leaf(unit);

    /* Acquire pairs with the store above, so the caller sees the chunk's fields filled in. */
    return leaf ? atomic_load_explicit(&leaf->chunks[unit % FAN_OUT], memory_order_acquire) : NULL;
}
