#include "pressure.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <weir/stats.h>

#include "state/observer.h"
#include "state/registry.h"

enum {
    READING_INTERVAL_MS = 500
};

struct weir_pressure_observer {
    struct callback callback;
    weir_pressure_fn *notify;
    void *context;
};

struct lock weir__pressure_lock = LOCK_INIT;
static uint64_t next_reading_ms;
static struct pressure_reading last_reading; /* Its time is 0 if there is none. */
static atomic_bool unsupported;

weir_pressure_observer *weir_pressure_observer_create(weir_pressure_fn *notify, void *context)
{
    if (!notify) {
        errno = EINVAL;
        return NULL;
    }
    weir_pressure_observer *observer = malloc(sizeof *observer);

    if (observer) {
        *observer = (weir_pressure_observer){.notify = notify, .context = context};
        weir__callback_add(&observer->callback, NULL);
    }
    return observer;
}

void weir_pressure_observer_destroy(weir_pressure_observer *observer)
{
    if (observer)
        weir__callback_destroy(&observer->callback);
}

static void tell(const struct callback *callback, const void *level)
{
    const weir_pressure_observer *observer = (const weir_pressure_observer *)callback;

    observer->notify(*(const weir_pressure *)level, observer->context);
}

static void trim(weir_pool *pool, const void *context)
{
    const weir_pressure level = *(const weir_pressure *)context;
    weir_stats stats = WEIR_STATS_INIT;

    weir_pool_stats(pool, &stats);
    const size_t free = stats.cached_bytes + stats.dirty_bytes;
    const size_t kept = level == WEIR_PRESSURE_LOW ? free / 2 : free / 8;

    weir_pool_trim(
        pool, level == WEIR_PRESSURE_CRITICAL ? 0 : sub_or_zero(stats.held_bytes, free - kept));
}

int weir_pressure_notify(weir_pressure level)
{
    if (level < WEIR_PRESSURE_LOW || level > WEIR_PRESSURE_CRITICAL)
        return -EINVAL;
    weir__pressure_observers_tell(tell, &level);
    weir__each_open_pool(trim, &level);
    return 0;
}

/* Returns true if a reading is due. Of several threads that poll at once, only one is told so. */
static bool claim_reading(uint64_t now_ms)
{
    weir__lock(&weir__pressure_lock);
    const bool due = now_ms >= next_reading_ms;

    if (due)
        next_reading_ms = now_ms + READING_INTERVAL_MS;
    weir__unlock(&weir__pressure_lock);
    return due;
}

int weir__pressure_poll_at(const char *root, uint64_t now_ms)
{
    weir_pressure level = WEIR_PRESSURE_NONE;
    struct pressure_reading reading;

    if (!claim_reading(now_ms))
        return unsupported ? -ENOTSUP : WEIR_PRESSURE_NONE;
    /* With no descriptor to spare, a source that has worked before only seems to be missing. */
    const bool read = weir__pressure_read(root, &reading);
    const bool missing = !read && errno != EMFILE && errno != ENFILE;

    reading.time_ms = read ? now_ms : 0;
    weir__lock(&weir__pressure_lock);
    if (last_reading.time_ms && reading.time_ms > last_reading.time_ms)
        level = weir__pressure_between(&last_reading, &reading);
    last_reading = reading;
    unsupported = missing;
    weir__unlock(&weir__pressure_lock);

    if (level != WEIR_PRESSURE_NONE)
        weir_pressure_notify(level);
    return missing ? -ENOTSUP : (int)level;
}

int weir_pressure_poll(void)
{
    return weir__pressure_poll_at("", weir__now_ms());
}
