/* The last part of a pool's hard cap, on which the plugins must agree. Streams begin to wait in the
 * *margin*. Its last quarter is the *reserve*, for work that takes memory in order to free more. */
#ifndef WEIR_PLUGINS_MARGIN_H
#define WEIR_PLUGINS_MARGIN_H

#include "../../lib/common/sizes.h"

static inline size_t margin_of(size_t hard_cap)
{
    enum {
        FRACTION = 16,
        LEAST = 64 * 1024, /* A few TLS records, unless the cap is tiny. */
        MOST = 32 * 1024 * 1024
    };

    return larger(smaller(hard_cap / FRACTION, MOST), smaller(hard_cap / 4, LEAST));
}

static inline size_t headroom_to_read(size_t margin)
{
    return margin / 2;
}

static inline size_t reserve_of(size_t margin)
{
    return margin / 4;
}

#endif
