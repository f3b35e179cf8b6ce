/* What the dumps need beyond the public statistics. */
#ifndef WEIR_POOL_STATS_H
#define WEIR_POOL_STATS_H

#include "../state/pool_state.h"

/* Writes a letter for each page of an arena's `index`th chunk, oldest first, and a terminator:
 * 'u' in use by a page run, 's' by a subpage, 'd' dirty, '.' clean. Returns its usage list, or -1
 * if there is no such chunk. */
int weir__chunk_map(struct arena *arena, size_t index, char *pages);

#endif
