/* Puts an overlay on a new buffer where one is needed, and takes it off at the last release. */
#include "overlay.h"

#include <errno.h>

#include "checked.h"
#include "slow_path.h"

static struct standalone *put_overlay_on(weir_pool *pool, weir_buf *inner, bool tracked)
{
    struct standalone *overlay = weir__standalone_create(pool, STANDALONE_OVERLAY);

    if (!overlay)
        return NULL;
    if (tracked && !(overlay->overlay.record = weir__leaks_add(&pool->leaks, inner->capacity))) {
        weir__standalone_destroy(overlay);
        return NULL;
    }
    overlay->overlay.inner = inner;
    overlay->header.data = inner->data;
    overlay->header.capacity = inner->capacity;
    return overlay;
}

weir_buf *weir__alloc_with_overlay(weir_pool *pool, size_t size, size_t max_capacity)
{
    const bool checked = pool->config.checked;
    bool sampled;
    weir_buf *inner =
        weir__slow_alloc(pool, checked ? weir__checked_size(pool, size) : size, &sampled);

    if (!inner || !(checked || sampled || max_capacity))
        return inner;
    struct standalone *overlay = put_overlay_on(pool, inner, sampled);

    if (!overlay) {
        buf_set_refs(inner, 0);
        weir__slow_release(inner, TO_BUCKET);
        errno = ENOMEM;
        return NULL;
    }
    overlay->overlay.max_capacity = max_capacity;
    if (checked)
        weir__checked_begin(overlay, size);
    else if (max_capacity)
        overlay->header.capacity = smaller(inner->capacity, max_capacity);
    return &overlay->header;
}

void weir__overlay_release(struct standalone *overlay, enum destination to)
{
    weir_pool *pool = buf_pool(&overlay->header);
    weir_buf *inner = overlay->overlay.inner;

    if (overlay->overlay.record)
        weir__leaks_remove(&pool->leaks, overlay->overlay.record);
    if (pool->config.checked && !buf_is_inherited(inner) &&
        weir__checked_end(overlay, to == TO_BUCKET))
        return;
    buf_set_refs(inner, 0);
    weir__slow_release(inner, to);
    weir__standalone_destroy(overlay);
}
