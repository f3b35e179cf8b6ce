/* Checked mode: guard bytes on both sides of an overlay, fill patterns, and a quarantine that
 * delays reuse. Call these with no lock held, since they may report misuse. */
#ifndef WEIR_POOL_CHECKED_H
#define WEIR_POOL_CHECKED_H

#include "../standalone/standalone.h"

/* The size of an inner buffer with room for the guards. */
size_t weir__checked_size(const weir_pool *pool, size_t size);

/* Narrows a new overlay to exactly `size` bytes, and writes the patterns. */
void weir__checked_begin(struct standalone *overlay, size_t size);

/* Checks the guards, and fills the bytes with a pattern. If `keep`, offers the overlay to the
 * quarantine, and returns true if that took it. */
bool weir__checked_end(struct standalone *overlay, bool keep);

#endif
