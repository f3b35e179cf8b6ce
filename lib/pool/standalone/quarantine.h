/* Checked mode's quarantine. A released buffer waits in it, filled with a pattern, so that a late
 * write shows when the buffer leaves. Call these with no lock held: they may report misuse. */
#ifndef WEIR_POOL_QUARANTINE_H
#define WEIR_POOL_QUARANTINE_H

#include <weir/debug.h>

#include "standalone.h"

enum {
    FILL_FREE = 0xdd
};

/* Reports misuse at the first byte, from offset `from` up to `to`, that isn't `fill`. */
void weir__expect_fill(const struct standalone *overlay, ptrdiff_t from, ptrdiff_t to, uint8_t fill,
                       weir_misuse kind);

/* Takes a released buffer whose bytes are all FILL_FREE, and lets the oldest go if that makes too
 * many. Returns false, leaving the buffer to the caller, if the pool may cache nothing. */
bool weir__quarantine_add(struct standalone *overlay);

/* Lets every buffer go, and returns the bytes by which that lowered held at once. The caller holds
 * a reference to the pool. */
size_t weir__quarantine_flush(weir_pool *pool);

#endif
