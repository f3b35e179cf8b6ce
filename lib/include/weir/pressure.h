/* Low-memory events, for the whole process. Every pool listens; so may your own caches. Any thread
 * may call any of these.
 */
#ifndef WEIR_PRESSURE_H
#define WEIR_PRESSURE_H

#include <weir/base.h>

WEIR_BEGIN_DECLS

/** How short of memory the system is. See docs/reference/memory.md for what raises each level. */
typedef enum weir_pressure {
    /** weir_pressure_poll found none. It is not an event, and can't be raised. */
    WEIR_PRESSURE_NONE,
    WEIR_PRESSURE_LOW,      /**< Pools give back half of what is free. */
    WEIR_PRESSURE_MODERATE, /**< Pools give back seven eighths. */
    WEIR_PRESSURE_CRITICAL  /**< Pools give back all of it. */
} weir_pressure;

/**
 * Hears of memory pressure. It runs on the notifying thread, with no lock held, before the pools
 * trim. It may use them, but must not destroy one that has a background thread: it may be running
 * on that thread. It is not told of an event that it raises itself.
 */
typedef void weir_pressure_fn(weir_pressure level, void *context);

/** A subscription to the process's low-memory events. */
typedef struct weir_pressure_observer weir_pressure_observer;

/**
 * Tells `notify` of each event until the caller destroys the result.
 * Fails with EINVAL or ENOMEM.
 */
WEIR_API weir_pressure_observer *weir_pressure_observer_create(weir_pressure_fn *notify,
                                                               void *context);

/** Ends the subscription, and waits for calls that are under way on other threads. */
WEIR_API void weir_pressure_observer_destroy(weir_pressure_observer *observer);

/** Raises an event: tells every observer, then trims every pool. Returns 0, or -EINVAL. */
WEIR_API int weir_pressure_notify(weir_pressure level);

/**
 * Reads the kernel's memory pressure (PSI, and the cgroup's events) and raises an event if there
 * has been any since the last reading. Call it about once a second; it reads at most twice a
 * second.
 *
 * Returns the level raised, or -ENOTSUP if the kernel offers neither source.
 */
WEIR_API int weir_pressure_poll(void);

WEIR_END_DECLS

#endif
