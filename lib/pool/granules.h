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

#include "../os/numbers.h"

enum granule_state {
    GRANULE_CLEAN,
    GRANULE_USED,
    GRANULE_PURGING, /* The backing has it, outside the lock: nobody may use it yet. */
    GRANULE_STUCK,   /* Free, but the backing wouldn't purge it. */
    GRANULE_DIRTY    /* Plus its age. */
};

struct residency {
    tally resident, dirty;
};

struct granules {
    uint32_t *users;
    uint8_t *state;
    size_t count;
    unsigned shift;
    struct residency own, *total; /* Every change goes to both. */
};

/* In bytes, from the start of the chunk. */
struct extent {
    size_t offset, length;
};

/* Adds to `*cost` the bytes that using `extent` would make resident. Returns false if part of it is
 * being purged. */
bool weir__granules_cost(const struct granules *granules, struct extent extent, size_t *cost);
void weir__granules_use(struct granules *granules, struct extent extent);
void weir__granules_leave(struct granules *granules, struct extent extent, unsigned age);

void weir__granules_age(struct granules *granules, unsigned ticks);

/* Finds the next dirty run after `*run` that is at least `min_age` old, cuts it to about `most`
 * bytes, and marks it as being purged. */
bool weir__granules_begin_purge(struct granules *granules, unsigned min_age, size_t most,
                                struct extent *run);
void weir__granules_end_purge(struct granules *granules, struct extent run, bool purged);

#endif
