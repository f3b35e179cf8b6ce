/* How long free memory has gone unused, in ticks of decay. The age follows the memory from cache to
 * bucket to granule, so that the decay time is counted once. */
#ifndef WEIR_POOL_AGE_H
#define WEIR_POOL_AGE_H

enum {
    TICKS_TO_DECAY = 4,
    AGE_FRESH = 0, /* Freed since the last tick, nobody knows when. */
    AGE_EXPIRED = 1 + TICKS_TO_DECAY
};

static inline unsigned age_after(unsigned age, unsigned ticks)
{
    const unsigned older = age == AGE_FRESH ? 1 : age + ticks;

    return older < AGE_EXPIRED ? older : AGE_EXPIRED;
}

#endif
