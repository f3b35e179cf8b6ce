/* Buffers beyond take and release: flags, maximums, wrapping, copying, and many at once. */
#include <errno.h>
#include <string.h>

#include "../pool/alloc/large.h"
#include "../pool/alloc/overlay.h"
#include "../pool/reclaim/optional.h"

/* Gives a new buffer its flags. Passes NULL through. */
static weir_buf *with_flags(weir_buf *buf, unsigned flags)
{
    if (!buf)
        return NULL;
    buf_set_flags(buf, buf_flags(buf) | flags);
    if (flags & WEIR_BUF_ZEROED)
        weir__zero(buf);
    return buf;
}

weir_buf *weir_buf_alloc_with(weir_pool *pool, size_t size, size_t max_capacity, unsigned flags)
{
    if (!pool || size == 0 || (max_capacity && size > max_capacity) ||
        flags & ~(unsigned)KEY_PUBLIC_FLAGS) {
        errno = EINVAL;
        return NULL;
    }
    weir_buf *buf = max_capacity ? weir__alloc_with_overlay(pool, size, max_capacity)
                                 : weir_buf_alloc(pool, size);

    return with_flags(buf, flags);
}

int weir_buf_alloc_many(weir_pool *pool, size_t size, weir_buf **bufs, size_t count)
{
    if (!pool || size == 0)
        return -EINVAL;
    for (size_t taken = 0; taken < count; taken++) {
        bufs[taken] = weir_buf_alloc(pool, size);
        if (!bufs[taken]) {
            weir_buf_release_many(bufs, taken);
            memset(bufs, 0, count * sizeof *bufs);
            return -ENOMEM;
        }
    }
    return 0;
}

void weir_buf_release_many(weir_buf *const *bufs, size_t count)
{
    for (size_t i = 0; i < count; i++)
        weir_buf_release(bufs[i]);
}

weir_buf *weir_buf_wrap(weir_pool *pool, const void *data, size_t length,
                        weir_buf_release_fn *release, void *context)
{
    if (!pool || !data || length == 0 || length > PTRDIFF_MAX) {
        errno = EINVAL;
        return NULL;
    }
    struct standalone *standalone = weir__standalone_create(pool, STANDALONE_WRAPPED);

    if (!standalone)
        return NULL;
    /* Copying the pointer drops its const. weir itself never writes through it. */
    memcpy(&standalone->header.data, &data, sizeof data);
    standalone->header.capacity = length;
    standalone->wrapped.release = release;
    standalone->wrapped.context = context;
    return &standalone->header;
}

int weir_buf_add_flags(weir_buf *buf, unsigned flags)
{
    if (flags & ~(unsigned)(WEIR_BUF_WIPE | WEIR_BUF_NO_REUSE) ||
        (flags & WEIR_BUF_WIPE && standalone_as(buf, STANDALONE_WRAPPED)))
        return -EINVAL;
    buf_add_flags(buf, flags);
    return 0;
}

unsigned weir_buf_flags(const weir_buf *buf)
{
    return buf_flags(buf) & KEY_PUBLIC_FLAGS;
}

bool weir_buf_is_writable(const weir_buf *buf)
{
    /* Acquire pairs with the other owners' releasing decrement: they have finished reading. */
    return __atomic_load_n(&buf->refs, __ATOMIC_ACQUIRE) == 1 &&
           !standalone_as(buf, STANDALONE_WRAPPED) &&
           !(weir__may_have_inherited && buf_is_inherited(buf));
}

static size_t max_capacity_of(const weir_buf *buf)
{
    const struct standalone *overlay = standalone_as(buf, STANDALONE_OVERLAY);

    return overlay ? overlay->overlay.max_capacity : 0;
}

/* Copies `*buf` into `copy`, which takes its place. A NULL `copy` is a failed allocation. */
static int replace_with(weir_buf **buf, weir_buf *copy)
{
    weir_buf *old = *buf;

    if (!copy)
        return -ENOMEM;
    memcpy(copy->data, old->data, old->capacity);
    *buf = copy;
    weir_buf_release(old);
    return 0;
}

static weir_buf *alloc_like(const weir_buf *buf, size_t size)
{
    return weir_buf_alloc_with(buf_pool(buf), size, max_capacity_of(buf), weir_buf_flags(buf));
}

int weir_buf_unshare(weir_buf **buf)
{
    return weir_buf_is_writable(*buf) ? 0 : replace_with(buf, alloc_like(*buf, (*buf)->capacity));
}

static weir_buf *alloc_larger(const weir_buf *buf, size_t size)
{
    if (max_capacity_of(buf))
        return alloc_like(buf, size);
    return with_flags(weir__alloc_growing(buf_pool(buf), size), weir_buf_flags(buf));
}

int weir_buf_grow(weir_buf **buf, size_t size)
{
    const weir_pool *pool = buf_pool(*buf);
    const size_t most = max_capacity_of(*buf) ? max_capacity_of(*buf) : SIZE_MAX;

    if (size > most)
        return -EMSGSIZE;
    if (size <= (*buf)->capacity)
        return 0;
    const size_t roomy = smaller(weir__roomy_size(pool, (*buf)->capacity, size), most);

    if (weir_buf_is_writable(*buf) &&
        (weir__grow_uncopied(buf, roomy) || (roomy > size && weir__grow_uncopied(buf, size))))
        return 0;
    const weir_pool *outer = begin_optional(pool);
    weir_buf *copy = roomy > size ? alloc_larger(*buf, roomy) : NULL;

    end_optional(outer);
    return replace_with(buf, copy ? copy : alloc_larger(*buf, size));
}

int weir_buf_locate(const weir_buf *buf, int *fd, size_t *offset)
{
    const struct mapping *mapping = weir__mapping_of(buf);

    if (!mapping || mapping->fd < 0)
        return -ENOTSUP;
    *fd = mapping->fd;
    *offset = (size_t)((const char *)buf->data - mapping->base);
    return 0;
}
