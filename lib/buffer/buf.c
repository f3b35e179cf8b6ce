/* What the inline fast path falls back on. */
#include <errno.h>
#include <string.h>

#include "../debug/misuse.h"
#include "../pool/binding.h"
#include "../pool/supply.h"
#include "../pool/view.h"

/* If the fast path was only looking at another pool's cache, returns this one's for a second try.
 */
static struct weir_cache *switch_cache(weir_pool *pool)
{
    const struct cache *last = (const struct cache *)weir_cache_v1;

    if (!last || last->pool == pool || !pool->lock_free)
        return NULL;
    return (struct weir_cache *)weir__bind(pool);
}

weir_buf *weir_buf_alloc_slow(weir_pool *pool, size_t size)
{
    if (!pool || size == 0) {
        errno = EINVAL;
        return NULL;
    }
    struct weir_cache *cache = switch_cache(pool);
    weir_buf *buf = cache ? weir_cache_pop(cache, pool, size) : NULL;

    return buf ? buf : weir__alloc_viewed(pool, size, 0);
}

static void release_wrapped(struct loose *loose)
{
    if (loose->wrapped.release)
        loose->wrapped.release(loose->header.data, loose->header.capacity, loose->wrapped.context);
    weir__loose_destroy(loose);
}

static void release_flagged(weir_buf *buf, unsigned flags)
{
    const enum destination to = flags & WEIR_BUF_NO_REUSE ? TO_PAGES : TO_BUCKET;

    if (flags & WEIR_BUF_WIPE && !buf_is_inherited(buf))
        explicit_bzero(buf->data, buf->capacity);
    buf_set_flags(buf, flags & KEY_LOOSE);
    if (loose_as(buf, LOOSE_WRAPPED))
        release_wrapped(loose_of(buf));
    else if (loose_as(buf, LOOSE_VIEW))
        weir__view_release(loose_of(buf), to);
    else if (to == TO_PAGES || !weir_cache_v1 || !weir_cache_push(weir_cache_v1, buf))
        weir__give(buf, to);
}

static void release_plain(weir_buf *buf)
{
    struct weir_cache *cache = switch_cache(buf_pool(buf));

    if (!cache || !weir_cache_push(cache, buf))
        weir__give(buf, TO_BUCKET);
}

void weir_buf_release_slow(weir_buf *buf)
{
    const int saved_errno = errno;
    const unsigned flags = buf_flags(buf);

    if (flags)
        release_flagged(buf, flags);
    else
        release_plain(buf);
    errno = saved_errno;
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
