/* What the allocator hooks of every library do alike. Each hook picks the blocks that it pools.
 *
 * A block is the pool's or libc's, and its address alone says which. So hooks can take over from
 * libc at any time, and libc can serve what a full pool refuses.
 */
#ifndef WEIR_PLUGINS_RAW_HOOK_H
#define WEIR_PLUGINS_RAW_HOOK_H

#include <errno.h>
#include <stdlib.h>
#include <weir/raw.h>

/* Allocates from `pool`, or from libc if it refuses: few programs survive a failed malloc. */
static inline void *raw_hook_alloc(weir_pool *pool, size_t size)
{
    const int saved_errno = errno;
    void *block = weir_raw_alloc(pool, size);

    if (block)
        return block;
    errno = saved_errno;
    return malloc(size);
}

static inline void raw_hook_free(void *block)
{
    if (!block) /* OpenSSL frees dozens of these for each record. */
        return;
    if (weir_raw_owns(block))
        weir_raw_free(block);
    else
        free(block);
}

#endif
