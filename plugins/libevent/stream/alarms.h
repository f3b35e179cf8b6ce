/* A heap of times, so that all of a loop's streams share one libevent timer. Knows nothing of
 * streams: an owner is known by its `place`, a field that the heap keeps up to date.
 *
 *   entries[(i - 1) / 2].due <= entries[i].due
 *   *entries[i].place == i
 */
#ifndef WEIR_STREAM_ALARMS_H
#define WEIR_STREAM_ALARMS_H

#include <stdint.h>

#define NEVER UINT64_MAX

struct alarm {
    uint64_t due;
    uint32_t *place;
};

/* Starts zeroed. The owner frees `entries`. */
struct alarms {
    struct alarm *entries;
    uint32_t count;
    uint32_t capacity;
};

/* Adds an alarm that is due NEVER. Returns 0 or -ENOMEM. */
int weir__alarms_add(struct alarms *alarms, uint32_t *place);
void weir__alarms_set(struct alarms *alarms, uint32_t place, uint64_t due);
void weir__alarms_remove(struct alarms *alarms, uint32_t place);

static inline uint64_t alarms_first_due(const struct alarms *alarms)
{
    return alarms->count ? alarms->entries[0].due : NEVER;
}

#endif
