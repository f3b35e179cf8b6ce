/* Buffers beyond take and release: flags, maximums, wrapping, copying, and many at once. */
#include <errno.h>
#include <string.h>

#include "../pool/view.h"

weir_buf *weir_buf_alloc_with(weir_pool *pool, size_t size, size_t max_capacity, unsigned flags)
{
    if (!pool || size == 0 || (max_capacity && size > max_capacity) ||
        flags & ~(unsigned)KEY_PUBLIC_FLAGS) {
        errno = EINVAL;
        return NULL;
    }
    weir_buf *buf =
        max_capacity ? weir__alloc_viewed(pool, size, max_capacity) : weir_buf_alloc(pool, size);

    if (!buf)
        return NULL;
    buf_set_flags(buf, buf_flags(buf) | flags);
    if (flags & WEIR_BUF_ZEROED)
        memset(buf->data, 0, buf->capacity);
    return buf;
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
    struct loose *loose = weir__loose_create(pool, LOOSE_WRAPPED);

    if (!loose)
        return NULL;
    memcpy(&loose->header.data, &data, sizeof data); /* Drops const; weir itself never writes. */
    loose->header.capacity = length;
    loose->wrapped.release = release;
    loose->wrapped.context = context;
    return &loose->header;
}

int weir_buf_add_flags(weir_buf *buf, unsigned flags)
{
    if (flags & ~(unsigned)(WEIR_BUF_WIPE | WEIR_BUF_NO_REUSE) ||
        (flags & WEIR_BUF_WIPE && loose_as(buf, LOOSE_WRAPPED)))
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
    return __atomic_load_n(&buf->refs, __ATOMIC_ACQUIRE) == 1 && !loose_as(buf, LOOSE_WRAPPED);
}

static size_t max_capacity_of(const weir_buf *buf)
{
    const struct loose *view = loose_as(buf, LOOSE_VIEW);

    return view ? view->view.max_capacity : 0;
}

static int replace_with_copy(weir_buf **buf, size_t size)
{
    weir_buf *old = *buf;
    weir_pool *pool = buf_pool(old);
    weir_buf *copy = weir_buf_alloc_with(pool, size, max_capacity_of(old), weir_buf_flags(old));

    if (!copy)
        return -ENOMEM;
    memcpy(copy->data, old->data, old->capacity);
    *buf = copy;
    weir_buf_release(old);
    return 0;
}

int weir_buf_unshare(weir_buf **buf)
{
    return weir_buf_is_writable(*buf) ? 0 : replace_with_copy(buf, (*buf)->capacity);
}

int weir_buf_grow(weir_buf **buf, size_t size)
{
    const size_t max_capacity = max_capacity_of(*buf);

    if (max_capacity && size > max_capacity)
        return -EMSGSIZE;
    return size <= (*buf)->capacity ? 0 : replace_with_copy(buf, size);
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
