/* Which of a chunk's granules, the units that a backing can purge, are resident.
 *
 * They are counted by the buffers that lie on them, not by pages. So a buffer that outlives its
 * neighbours pins only the granules under it, even inside a subpage.
 *
 *   state[g] == GRANULE_USED exactly when users[g] > 0
 *   resident == the bytes of all granules but the clean ones; dirty == those of the dirty ones
 */
#ifndef WEIR_POOL_GRANULES_H
#define WEIR_POOL_GRANULES_H

#include <stdint.h>

#include "../../os/numbers.h"

enum granule_state {
    GRANULE_CLEAN,   /* Not resident, and not charged to the budget. */
    GRANULE_USED,    /* A buffer or a record lies on it. */
    GRANULE_PURGING, /* The backing is purging it, with the arena unlocked: nobody may use it yet.
                      */
    GRANULE_STUCK,   /* Free, but the backing wouldn't purge it. It goes when its chunk does. */
    GRANULE_DIRTY    /* Free and resident. The state is this plus the granule's age. */
};

/* In bytes. */
struct residency {
    tally resident, dirty;
};

struct granules {
    uint32_t *users;
    uint8_t *state;
    size_t count;
    unsigned shift;               /* A granule is 1 << shift bytes. */
    unsigned oldest;              /* No dirty granule is older, so a purge can skip the chunk. */
    struct residency own, *total; /* The chunk's, and its set's. Every change goes to both. */
};

/* In bytes, from the start of the chunk. */
struct extent {
    size_t offset, length;
};

/* Adds to `*cost` the bytes that using `extent` would make resident. Returns false if part of it is
 * being purged. */
bool weir__granules_cost(const struct granules *granules, struct extent extent, size_t *cost);
/* A buffer or record comes to lie on `extent`, whose cost the caller has paid. */
void weir__granules_use(struct granules *granules, struct extent extent);
/* It leaves again. Each granule that this frees becomes dirty, and takes on `age`. */
void weir__granules_leave(struct granules *granules, struct extent extent, unsigned age);

void weir__granules_age(struct granules *granules, unsigned ticks);

/* Finds the next dirty run after `*run` that is at least `min_age` old, cuts it to about `most`
 * bytes, and marks it as being purged. */
bool weir__granules_begin_purge(struct granules *granules, unsigned min_age, size_t most,
                                struct extent *run);
/* Makes that run clean, or stuck if the backing failed. */
void weir__granules_end_purge(struct granules *granules, struct extent run, bool purged);

/* Returns true if using `extent` now would add nothing to held. */
static inline bool granules_are_resident(const struct granules *granules, struct extent extent)
{
    size_t cost = 0;

    return weir__granules_cost(granules, extent, &cost) && cost == 0;
}

#endif
