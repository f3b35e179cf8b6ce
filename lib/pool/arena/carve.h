/* Carving: cutting new buffers out of the chunks that an arena already has. */
#ifndef WEIR_POOL_CARVE_H
#define WEIR_POOL_CARVE_H

#include "arena.h"

/* Why a carve got nothing, so that the caller can put it right with no lock held. */
struct shortage {
    enum {
        SHORT_OF_CHUNK,    /* No chunk in `set` has a free run that is long enough. */
        SHORT_OF_BUDGET,   /* The hard cap has no room for `bytes`. */
        SHORT_UNTIL_PURGED /* The backing is purging the very granules that were chosen. */
    } kind;
    struct chunk_set *set;
    size_t bytes; /* What the buffer would add to held. */
};

/* Cuts up to `most` buffers into `out`, and returns how many. The first is the one that the program
 * asked for, and may take held right up to the hard cap. The rest stop well short of the soft cap.
 */
size_t weir__arena_carve(struct arena *arena, unsigned cls, weir_buf **out, size_t most,
                         struct shortage *shortage);

#endif
