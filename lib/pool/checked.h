/* Checked mode: guard bytes on both sides of a view, fill patterns, and a quarantine that delays
 * reuse. Call these with no lock held, since they may report misuse. */
#ifndef WEIR_POOL_CHECKED_H
#define WEIR_POOL_CHECKED_H

#include <weir/base.h>

#include "../os/list.h"
#include "../os/lock.h"
#include "../os/numbers.h"

struct loose;

struct quarantine {
    struct lock lock;
    struct list views;    /* Oldest first. */
    tally buffers, bytes; /* Of their inner buffers. */
};

/* The size of an inner buffer with room for the guards. */
size_t weir__checked_size(const weir_pool *pool, size_t size);

/* Narrows a new view to exactly `size` bytes, and writes the patterns. */
void weir__checked_begin(struct loose *view, size_t size);

/* Checks the guards. Returns true if the quarantine took the view, which it may if `keep`. */
bool weir__checked_end(struct loose *view, bool keep);

void weir__quarantine_flush(weir_pool *pool);

#endif
