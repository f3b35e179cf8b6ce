/* Budgets: limits that any number of streams share, such as one tenant's, on any threads.
 *
 * At a limit, the budget's own streams slow down and take turns. No byte is lost, other streams
 * don't wait, and no timeout but the deadline passes because of the wait.
 */
#ifndef WEIR_BUDGET_H
#define WEIR_BUDGET_H

#include <weir/stream.h>

WEIR_BEGIN_DECLS

/**
 * A counted set of limits, which its streams share. See docs/reference/bounds.md for how they
 * apply.
 */
typedef struct weir_budget weir_budget;

/** A budget's limits. In every field, zero means no limit. Under TLS, all count plaintext. */
typedef struct weir_budget_limits {
    /** The size of this struct, which WEIR_BUDGET_LIMITS_INIT sets. */
    size_t size;
    /**
     * The input that the streams keep and the output that they queue, files aside. As that nears
     * this bound, their reads and weir_stream_room shrink, though to no less than 2 KiB. At the
     * bound, reading stops. One stream at a time may pass it by an eighth, to finish a message.
     *
     * So a message that `on_read` needs whole is sure to fit only if it is under an eighth of this.
     * Set the streams' input limit to that, or a longer one may leave them waiting for good.
     */
    size_t held_bytes;
    /**
     * The bytes a second that the streams may read. A budget that was idle allows 25 ms' worth at
     * once.
     */
    uint64_t read_rate;
    /** The bytes a second that the streams may write, with the same allowance after idling. */
    uint64_t write_rate;
} weir_budget_limits;

/** Initialises a weir_budget_limits: sets its `size`, and zeroes the rest. */
#define WEIR_BUDGET_LIMITS_INIT WEIR_SIZED_INIT(weir_budget_limits)

/** Returns a budget, which the caller releases. Fails with EINVAL or ENOMEM. */
WEIR_API weir_budget *weir_budget_create(const weir_budget_limits *limits);

/**
 * Drops the caller's reference, from any thread. The budget goes on applying to the streams that
 * have it, until they end.
 */
WEIR_API void weir_budget_release(weir_budget *budget);

/** Replaces all the limits, from any thread. Returns 0, or -EINVAL. */
WEIR_API int weir_budget_set_limits(weir_budget *budget, const weir_budget_limits *limits);

/** Returns what its streams hold, from any thread, as each last counted it. */
WEIR_API size_t weir_budget_held_bytes(const weir_budget *budget);

/**
 * Puts the stream under `budget`, in place of any other; NULL means none. It stays there through an
 * upgrade, a move and a relay. In a relay, a partner that has no budget is charged to this one too
 * for the bytes that it holds, but not for its rates. What is queued at an upgrade is sent at once.
 *
 * Returns 0; -ENOMEM; or -EPIPE if the stream has ended.
 */
WEIR_API int weir_stream_set_budget(weir_stream *stream, weir_budget *budget);

WEIR_END_DECLS

#endif
