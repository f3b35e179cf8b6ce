/* The count of held bytes, and the caps on it. Memory is charged before it can become resident, and
 * refunded only after the backing has taken it back, so held is never less than the truth. */
#ifndef WEIR_POOL_BUDGET_H
#define WEIR_POOL_BUDGET_H

#include <stdint.h>

#include "../../os/numbers.h"

struct budget {
    atomic_size_t held, peak;
    atomic_size_t soft_cap, hard_cap;
    atomic_size_t kernel_cap; /* Only kept here: streams apply it. */
    _Atomic uint64_t returned;
};

/* Charges `bytes`, unless that would take held past `limit`. The caller goes on to call
 * budget_confirm when it has the memory, or budget_cancel if the backing has none. */
static inline bool budget_charge(struct budget *budget, size_t bytes, size_t limit)
{
    size_t held = atomic_load(&budget->held);

    do {
        if (held > limit || bytes > limit - held)
            return false;
    } while (bytes && !atomic_compare_exchange_weak(&budget->held, &held, held + bytes));
    return true;
}

static inline void budget_confirm(struct budget *budget)
{
    raise_peak(&budget->peak, atomic_load(&budget->held));
}

/* For memory that has gone back to the backing. */
static inline void budget_refund(struct budget *budget, size_t bytes)
{
    atomic_fetch_sub(&budget->held, bytes);
    atomic_fetch_add_explicit(&budget->returned, bytes, memory_order_relaxed);
}

static inline void budget_cancel(struct budget *budget, size_t bytes)
{
    atomic_fetch_sub(&budget->held, bytes);
}

static inline bool budget_has_room(const struct budget *budget, size_t bytes)
{
    const size_t held = atomic_load(&budget->held), cap = atomic_load(&budget->hard_cap);

    return held <= cap && bytes <= cap - held;
}

/* The limit for the extra buffers that a thread cache takes in advance. It is well under both caps,
 * so that buffers which nobody has asked for never cause a reclaim. */
static inline size_t budget_refill_limit(const struct budget *budget)
{
    return atomic_load(&budget->soft_cap) / 8 * 7;
}

#endif
