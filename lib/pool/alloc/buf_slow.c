/* What the inline fast path falls back on.
 *
 * The inline code looks at one cache only, so it also comes here whenever a thread uses a second
 * pool. Each entry point therefore first tries the thread's previous cache. It leaves the
 * inline code pointing where it was: with two pools in turn, one of them then stays inline. The
 * next real miss points it at the pool that missed.
 */
#include <errno.h>
#include <string.h>

#include "../../debug/misuse.h"
#include "../cache/binding.h"
#include "overlay.h"
#include "slow_path.h"

/* Keeps the two entry points below free of a stack frame when they find what they need at once. */
#define OUT_OF_LINE __attribute__((noinline))

/* Returns the thread's cache for a third pool: one whose cache hasn't been tried yet. */
static struct weir_cache *untried_cache(const weir_pool *pool)
{
    struct weir_cache *cache = (struct weir_cache *)own_cache_of(pool);

    return cache == weir_cache_v1 || cache == weir__previous_cache ? NULL : cache;
}

static OUT_OF_LINE weir_buf *alloc_elsewhere(weir_pool *pool, size_t size)
{
    if (!pool || size == 0) {
        errno = EINVAL;
        return NULL;
    }
    struct weir_cache *cache = untried_cache(pool);
    weir_buf *buf = cache ? weir_cache_pop(cache, pool, size) : NULL;

    return buf ? buf : weir__alloc_with_overlay(pool, size, 0);
}

weir_buf *weir_buf_alloc_slow(weir_pool *pool, size_t size)
{
    struct weir_cache *cache = weir__previous_cache;
    weir_buf *buf = WEIR_LIKELY(cache) ? weir_cache_pop(cache, pool, size) : NULL;

    return WEIR_LIKELY(buf) ? buf : alloc_elsewhere(pool, size);
}

static void release_wrapped(struct standalone *standalone)
{
    if (standalone->wrapped.release)
        standalone->wrapped.release(standalone->header.data, standalone->header.capacity,
                                    standalone->wrapped.context);
    weir__standalone_destroy(standalone);
}

static void release_flagged(weir_buf *buf, unsigned flags)
{
    const enum destination to = flags & WEIR_BUF_NO_REUSE ? TO_PAGES : TO_BUCKET;

    if (flags & WEIR_BUF_WIPE && !buf_is_inherited(buf))
        explicit_bzero(buf->data, buf->capacity);
    buf_set_flags(buf, flags & KEY_STANDALONE);
    if (standalone_as(buf, STANDALONE_WRAPPED))
        release_wrapped(standalone_of(buf));
    else if (standalone_as(buf, STANDALONE_OVERLAY))
        weir__overlay_release(standalone_of(buf), to);
    else if (to == TO_PAGES || !weir_cache_v1 || !weir_cache_push(weir_cache_v1, buf))
        weir__slow_release(buf, to);
}

static OUT_OF_LINE void release_elsewhere(weir_buf *buf)
{
    const int saved_errno = errno;
    const unsigned flags = buf_flags(buf);
    struct weir_cache *cache = untried_cache(buf_pool(buf));

    if (flags)
        release_flagged(buf, flags);
    else if (!cache || !weir_cache_push(cache, buf))
        weir__slow_release(buf, TO_BUCKET);
    errno = saved_errno;
}

void weir_buf_release_slow(weir_buf *buf)
{
    struct weir_cache *cache = weir__previous_cache;

    if (WEIR_UNLIKELY(!cache || !weir_cache_push(cache, buf)))
        release_elsewhere(buf);
}

void weir_buf_retain_fault(weir_buf *buf)
{
    const uint32_t refs = __atomic_sub_fetch(&buf->refs, 1, __ATOMIC_RELAXED);

    if (refs > WEIR_REFS_MAX / 2 && refs < 2 * WEIR_REFS_MAX)
        weir__misuse(WEIR_MISUSE_COUNT_OVERFLOW, buf, "a buffer's reference count overflowed");
    else
        weir__misuse(WEIR_MISUSE_RETAIN_AFTER_RELEASE, buf,
                     "a buffer was retained after its last release");
}

void weir_buf_release_fault(weir_buf *buf)
{
    weir__misuse(WEIR_MISUSE_DOUBLE_RELEASE, buf, "a buffer was released after its last release");
}
