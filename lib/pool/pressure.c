#include "pressure.h"

#include <errno.h>
#include <stdlib.h>
#include <weir/stats.h>

#include "listeners.h"
#include "registry.h"

enum {
    READING_INTERVAL_MS = 500
};

struct weir_pressure_observer {
    struct listener listener;
    weir_pressure_fn *notify;
    void *context;
};

struct lock weir__pressure_lock = LOCK_INIT;
static uint64_t next_reading_ms;
static struct pressure_reading last_reading; /* Its time is 0 if there is none. */
static bool unsupported;

weir_pressure_observer *weir_pressure_observer_create(weir_pressure_fn *notify, void *context)
{
    if (!notify) {
        errno = EINVAL;
        return NULL;
    }
    weir_pressure_observer *observer = malloc(sizeof *observer);

    if (observer) {
        *observer = (weir_pressure_observer){.notify = notify, .context = context};
        weir__listener_add(&observer->listener, NULL);
    }
    return observer;
}

void weir_pressure_observer_destroy(weir_pressure_observer *observer)
{
    if (observer)
        weir__listener_destroy(&observer->listener);
}

static void tell(const struct listener *listener, const void *level)
{
    const weir_pressure_observer *observer = (const weir_pressure_observer *)listener;

    observer->notify(*(const weir_pressure *)level, observer->context);
}

static void trim(weir_pool *pool, const void *context)
{
    const weir_pressure level = *(const weir_pressure *)context;
    weir_stats stats = WEIR_STATS_INIT;

    weir_pool_stats(pool, &stats);
    const size_t free = stats.cached_bytes + stats.dirty_bytes;
    const size_t kept = level == WEIR_PRESSURE_LOW ? free / 2 : free / 8;

    weir_pool_trim(pool, level == WEIR_PRESSURE_CRITICAL ? 0 : less(stats.held_bytes, free - kept));
}

int weir_pressure_notify(weir_pressure level)
{
    if (level < WEIR_PRESSURE_LOW || level > WEIR_PRESSURE_CRITICAL)
        return -EINVAL;
    weir__listeners_tell(NULL, tell, &level);
    weir__each_open_pool(trim, &level);
    return 0;
}

/* Returns 1 if this caller is to read, and otherwise the poll's result. */
static int claim_reading(uint64_t now_ms)
{
    weir__lock(&weir__pressure_lock);
    const bool due = now_ms >= next_reading_ms;
    const int otherwise = unsupported ? -ENOTSUP : WEIR_PRESSURE_NONE;

    if (due)
        next_reading_ms = now_ms + READING_INTERVAL_MS;
    weir__unlock(&weir__pressure_lock);
    return due ? 1 : otherwise;
}

int weir__pressure_poll_at(const char *root, uint64_t now_ms)
{
    const int claim = claim_reading(now_ms);
    weir_pressure level = WEIR_PRESSURE_NONE;
    struct pressure_reading reading;

    if (claim != 1)
        return claim;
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
