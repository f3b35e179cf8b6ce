/* Small arithmetic, and counters that are read without their lock. */
#ifndef WEIR_OS_NUMBERS_H
#define WEIR_OS_NUMBERS_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

#include "../common/sizes.h"

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* a - b, or 0. */
static inline size_t sub_or_zero(size_t a, size_t b)
{
    return a > b ? a - b : 0;
}

static inline bool is_power_of_two(size_t n)
{
    return n && !(n & (n - 1));
}

static inline size_t round_up(size_t n, size_t power_of_two)
{
    return (n + power_of_two - 1) & ~(power_of_two - 1);
}

static inline unsigned floor_log2(size_t n)
{
    return 63U - (unsigned)__builtin_clzll(n);
}

/* Has one writer at a time, so it needs no read-modify-write. Any thread may read it. */
typedef atomic_size_t tally;

static inline size_t tally_get(const tally *count)
{
    return atomic_load_explicit(count, memory_order_relaxed);
}

static inline void tally_set(tally *count, size_t value)
{
    atomic_store_explicit(count, value, memory_order_relaxed);
}

static inline void tally_add(tally *count, size_t amount)
{
    tally_set(count, tally_get(count) + amount);
}

static inline void tally_sub(tally *count, size_t amount)
{
    tally_set(count, tally_get(count) - amount);
}

/* Safe with any number of writers. */
static inline void raise_peak(atomic_size_t *peak, size_t value)
{
    size_t seen = atomic_load_explicit(peak, memory_order_relaxed);

    while (seen < value && !atomic_compare_exchange_weak(peak, &seen, value)) {
    }
}

#endif
