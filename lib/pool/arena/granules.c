/* Moves a chunk's granules from state to state, and keeps the tallies of resident and dirty bytes.
 */
#include "granules.h"

#include <string.h>

#include "age.h"

static size_t first_of(const struct granules *granules, struct extent extent)
{
    return extent.offset >> granules->shift;
}

static size_t end_of(const struct granules *granules, struct extent extent)
{
    return ((extent.offset + extent.length - 1) >> granules->shift) + 1;
}

/* Adds these numbers of granules to the tallies. A caller subtracts by passing the negation, which
 * wraps around. */
static void account(struct granules *granules, size_t resident, size_t dirty)
{
    tally_add(&granules->own.resident, resident << granules->shift);
    tally_add(&granules->total->resident, resident << granules->shift);
    tally_add(&granules->own.dirty, dirty << granules->shift);
    tally_add(&granules->total->dirty, dirty << granules->shift);
}

bool weir__granules_cost(const struct granules *granules, struct extent extent, size_t *cost)
{
    size_t clean = 0;

    for (size_t g = first_of(granules, extent), end = end_of(granules, extent); g < end; g++) {
        if (granules->state[g] == GRANULE_PURGING)
            return false;
        clean += granules->state[g] == GRANULE_CLEAN;
    }
    *cost += clean << granules->shift;
    return true;
}

void weir__granules_use(struct granules *granules, struct extent extent)
{
    size_t clean = 0, dirty = 0;

    for (size_t g = first_of(granules, extent), end = end_of(granules, extent); g < end; g++) {
        clean += granules->state[g] == GRANULE_CLEAN;
        dirty += granules->state[g] >= GRANULE_DIRTY;
        granules->state[g] = GRANULE_USED;
        granules->users[g]++;
    }
    account(granules, clean, -dirty);
}

void weir__granules_leave(struct granules *granules, struct extent extent, unsigned age)
{
    size_t dirty = 0;

    for (size_t g = first_of(granules, extent), end = end_of(granules, extent); g < end; g++) {
        if (--granules->users[g] == 0) {
            granules->state[g] = (uint8_t)(GRANULE_DIRTY + age);
            dirty++;
        }
    }
    if (dirty && age > granules->oldest)
        granules->oldest = age;
    account(granules, 0, dirty);
}

/* Returns the first granule from `g` on whose state is at least `least`, a dirty state; or the
 * count if there is none. Few granules are dirty as a rule, so it passes over eight at a time. */
static size_t next_dirty(const struct granules *granules, size_t g, unsigned least)
{
    _Static_assert(GRANULE_DIRTY == 4, "only the dirty states have a bit above the lowest two");
    uint64_t eight;

    for (; g < granules->count && granules->state[g] < least; g++) {
        for (; g % 8 == 7 && g + 8 < granules->count; g += 8) {
            memcpy(&eight, granules->state + g + 1, sizeof eight);
            if (eight & 0xfcfcfcfcfcfcfcfcU)
                break;
        }
    }
    return g;
}

void weir__granules_age(struct granules *granules, unsigned ticks)
{
    uint8_t *state = granules->state;
    size_t left = tally_get(&granules->own.dirty) >> granules->shift;

    granules->oldest = AGE_FRESH;
    for (size_t g = 0; left; left--, g++) {
        g = next_dirty(granules, g, GRANULE_DIRTY);
        const unsigned age = age_after(state[g] - (unsigned)GRANULE_DIRTY, ticks);

        state[g] = (uint8_t)(GRANULE_DIRTY + age);
        if (age > granules->oldest)
            granules->oldest = age;
    }
}

bool weir__granules_begin_purge(struct granules *granules, unsigned min_age, size_t most,
                                struct extent *run)
{
    const unsigned ripe = GRANULE_DIRTY + min_age, shift = granules->shift;

    if (tally_get(&granules->own.dirty) == 0 || granules->oldest < min_age)
        return false;
    const size_t first = next_dirty(granules, (run->offset + run->length) >> shift, ripe);
    size_t end = first;

    while (end < granules->count && granules->state[end] >= ripe && (end - first) << shift < most)
        granules->state[end++] = GRANULE_PURGING;
    account(granules, 0, first - end);
    *run = (struct extent){first << shift, (end - first) << shift};
    return end > first;
}

void weir__granules_end_purge(struct granules *granules, struct extent run, bool purged)
{
    const size_t count = run.length >> granules->shift;

    memset(granules->state + first_of(granules, run), purged ? GRANULE_CLEAN : GRANULE_STUCK,
           count);
    account(granules, purged ? -count : 0, 0);
}
