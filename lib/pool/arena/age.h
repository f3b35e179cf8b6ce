/* How long free memory has gone unused, in ticks of decay. A free buffer keeps its age as it moves
 * from a thread cache to a bucket, and hands it on to its granules. So memory waits out the decay
 * time once, and not once in each place. */
#ifndef WEIR_POOL_AGE_H
#define WEIR_POOL_AGE_H

enum {
    TICKS_TO_DECAY = 4,
    /* Freed since the last tick. A release reads no clock, so it may have been a moment ago, and
     * the next tick makes the age 1 however late that tick comes. */
    AGE_FRESH = 0,
    AGE_EXPIRED = 1 + TICKS_TO_DECAY
};

static inline unsigned age_after(unsigned age, unsigned ticks)
{
    const unsigned older = age == AGE_FRESH ? 1 : age + ticks;

    return older < AGE_EXPIRED ? older : AGE_EXPIRED;
}

#endif
