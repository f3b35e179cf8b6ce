/* Misuse and leak reports. Any thread may call any of these. */
#ifndef WEIR_DEBUG_H
#define WEIR_DEBUG_H

#include <stdio.h>
#include <sys/types.h>
#include <weir/base.h>

WEIR_BEGIN_DECLS

/** A fault of the program's that weir has caught. */
typedef enum weir_misuse {
    /** A buffer was released after its last release. */
    WEIR_MISUSE_DOUBLE_RELEASE,
    /** A buffer was retained after its last release. */
    WEIR_MISUSE_RETAIN_AFTER_RELEASE,
    /** A retain would have given a buffer more than 2^30 references. */
    WEIR_MISUSE_COUNT_OVERFLOW,
    /** An address that was given as a raw block is not a live one. */
    WEIR_MISUSE_BAD_RAW_BLOCK,
    /** Bytes just outside a buffer were written to. Only checked mode finds this. */
    WEIR_MISUSE_OVERRUN,
    /** A buffer was written to after its last release. Only checked mode finds this. */
    WEIR_MISUSE_WRITE_AFTER_RELEASE
} weir_misuse;

/**
 * Hears of a misuse. It runs on the thread that found the fault, with no lock held. `subject` is
 * the buffer or raw block, and must not be used; `message` lasts for the call. If the handler
 * returns, the faulty retain, release or free has had no effect.
 */
typedef void weir_misuse_fn(weir_misuse kind, const void *subject, const char *message);

/**
 * Sets the process's handler and returns the previous one. NULL stands for the default, which
 * prints the fault and the call stack on standard error, and aborts.
 */
WEIR_API weir_misuse_fn *weir_misuse_set_handler(weir_misuse_fn *handler);

/**
 * Writes the tracked buffers that are still live, grouped by where they were taken, and nothing if
 * there are none. Returns how many there are; -ENOTSUP if `leaks` is off; -ENOMEM.
 */
WEIR_API ssize_t weir_pool_report_leaks(weir_pool *pool, FILE *out);

WEIR_END_DECLS

#endif
