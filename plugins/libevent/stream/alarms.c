/* The heap of alarms. See alarms.h. */
#include "alarms.h"

#include <errno.h>
#include <stdlib.h>

enum {
    LEAST_CAPACITY = 16
};

static int resize(struct alarms *alarms, uint32_t capacity)
{
    struct alarm *entries = realloc(alarms->entries, capacity * sizeof *entries);

    if (!entries)
        return -ENOMEM;
    alarms->entries = entries;
    alarms->capacity = capacity;
    return 0;
}

static void put(struct alarms *alarms, uint32_t place, struct alarm alarm)
{
    alarms->entries[place] = alarm;
    *alarm.place = place;
}

/* Fills the hole at `place`, moving it up or down to where `alarm` belongs. */
static void sift(struct alarms *alarms, uint32_t place, struct alarm alarm)
{
    const struct alarm *entries = alarms->entries;

    for (; place && entries[(place - 1) / 2].due > alarm.due; place = (place - 1) / 2)
        put(alarms, place, entries[(place - 1) / 2]);
    for (uint32_t child; (child = 2 * place + 1) < alarms->count; place = child) {
        if (child + 1 < alarms->count && entries[child + 1].due < entries[child].due)
            child++;
        if (entries[child].due >= alarm.due)
            break;
        put(alarms, place, entries[child]);
    }
    put(alarms, place, alarm);
}

int weir__alarms_add(struct alarms *alarms, uint32_t *place)
{
    if (alarms->count == alarms->capacity &&
        resize(alarms, alarms->count ? 2 * alarms->count : LEAST_CAPACITY))
        return -ENOMEM;
    put(alarms, alarms->count++, (struct alarm){NEVER, place});
    return 0;
}

void weir__alarms_set(struct alarms *alarms, uint32_t place, uint64_t due)
{
    sift(alarms, place, (struct alarm){due, alarms->entries[place].place});
}

void weir__alarms_remove(struct alarms *alarms, uint32_t place)
{
    if (place != --alarms->count)
        sift(alarms, place, alarms->entries[alarms->count]);
    if (alarms->capacity > LEAST_CAPACITY && alarms->count < alarms->capacity / 4)
        (void)resize(alarms, alarms->capacity / 2);
}
