/* Spare mappings: those of released huge buffers, kept so that the next huge buffer needn't fault
 * all its pages in again. They count as dirty bytes, and go back as an arena's dirty pages do.
 *
 * Only a pool that can resize its mappings keeps any, since no two huge buffers are the same size.
 */
#ifndef WEIR_POOL_SPARE_H
#define WEIR_POOL_SPARE_H

#include "../arena/purge.h"
#include "../state/pool_state.h"

/* Takes over a mapping, which stays charged to the budget. Returns false, leaving it to the caller,
 * if the pool has enough spares or may keep none. */
bool weir__spare_keep(weir_pool *pool, const struct mapping *mapping);

/* The rest need the reclaim lock, so that no thread is refused at the hard cap for bytes that
 * another is just unmapping. They count what they unmap in `purge`. */

/* Hands over the spare whose length is nearest to `length`, cut or lengthened to that. Returns the
 * bytes that it had to add, or -1 if there is no spare or it couldn't be made to fit. */
ptrdiff_t weir__spare_take(weir_pool *pool, size_t length, struct mapping *out,
                           struct purge *purge);

void weir__spares_age(weir_pool *pool, unsigned ticks);
void weir__spares_purge(weir_pool *pool, struct purge *purge);

#endif
