/* Optional allocations: those that their caller can do without, such as spare room or a copy that
 * only saves memory. One that doesn't fit is no refusal, so it is neither counted nor announced. */
#ifndef WEIR_POOL_OPTIONAL_H
#define WEIR_POOL_OPTIONAL_H

#include <weir/base.h>

#include "../../os/lock.h"

/* The pool from which this thread's allocations are optional at present, or NULL. */
extern THREAD_LOCAL const weir_pool *weir__optional_pool;

/* Returns what to give to end_optional. Calls nest, since a backing may use another pool. */
static inline const weir_pool *begin_optional(const weir_pool *pool)
{
    const weir_pool *outer = weir__optional_pool;

    weir__optional_pool = pool;
    return outer;
}

static inline void end_optional(const weir_pool *outer)
{
    weir__optional_pool = outer;
}

#endif
