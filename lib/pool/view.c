#include "view.h"

#include <errno.h>

#include "address_map.h"
#include "supply.h"

static struct loose *put_view_over(weir_pool *pool, weir_buf *inner, bool tracked)
{
    struct loose *view = weir__loose_create(pool, LOOSE_VIEW);

    if (!view)
        return NULL;
    if (tracked && !(view->view.record = weir__leaks_add(&pool->leaks, inner->capacity))) {
        weir__loose_destroy(view);
        return NULL;
    }
    view->view.inner = inner;
    view->header.data = inner->data;
    view->header.capacity = inner->capacity;
    return view;
}

weir_buf *weir__alloc_viewed(weir_pool *pool, size_t size, size_t max_capacity)
{
    const bool checked = pool->config.checked;
    bool sampled;
    weir_buf *inner = weir__take(pool, checked ? weir__checked_size(pool, size) : size, &sampled);

    if (!inner || !(checked || sampled || max_capacity))
        return inner;
    struct loose *view = put_view_over(pool, inner, sampled);

    if (!view) {
        buf_set_refs(inner, 0);
        weir__give(inner, TO_BUCKET);
        errno = ENOMEM;
        return NULL;
    }
    view->view.max_capacity = max_capacity;
    if (checked)
        weir__checked_begin(view, size);
    else if (max_capacity)
        view->header.capacity = smaller(inner->capacity, max_capacity);
    return &view->header;
}

void weir__view_release(struct loose *view, enum destination to)
{
    weir_pool *pool = buf_pool(&view->header);
    weir_buf *inner = view->view.inner;

    if (view->view.record)
        weir__leaks_remove(&pool->leaks, view->view.record);
    if (pool->config.checked && !buf_is_inherited(inner) &&
        weir__checked_end(view, to == TO_BUCKET))
        return;
    buf_set_refs(inner, 0);
    weir__give(inner, to);
    weir__loose_destroy(view);
}

const struct mapping *weir__mapping_of(const weir_buf *buf)
{
    const struct loose *loose = loose_as(buf, LOOSE_VIEW);

    if (loose)
        buf = loose->view.inner;
    if (!(buf_flags(buf) & KEY_LOOSE))
        return &weir__address_map_find(buf->data)->mapping;
    loose = loose_as(buf, LOOSE_HUGE);
    return loose ? &loose->mapping : NULL;
}
