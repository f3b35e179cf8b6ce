#include "checked.h"

#include <string.h>

#include "../debug/misuse.h"
#include "../debug/tools.h"
#include "supply.h"
#include "view.h"

enum {
    FILL_NEW = 0xcd,
    FILL_FREE = 0xdd,
    FILL_GUARD = 0xfd,
    GUARD_SIZE = 32,
    QUARANTINE_BUFFERS = 1024,
    QUARANTINE_BYTES = 8 * MIB
};

static size_t front_guard_size(const weir_pool *pool)
{
    return larger(pool->config.alignment, GUARD_SIZE);
}

size_t weir__checked_size(const weir_pool *pool, size_t size)
{
    return size > PTRDIFF_MAX ? size : front_guard_size(pool) + size + GUARD_SIZE;
}

void weir__checked_begin(struct loose *view, size_t size)
{
    const size_t front = front_guard_size(buf_pool(&view->header));
    char *start = view->view.inner->data;

    view->header.data = start + front;
    view->header.capacity = size;
    memset(start, FILL_GUARD, front);
    memset(start + front, FILL_NEW, size);
    memset(start + front + size, FILL_GUARD, GUARD_SIZE);
    /* A tool, if there is one, can name the very line. */
    weir__poison(start, front);
    weir__unpoison(start + front, size);
    weir__poison(start + front + size, view->view.inner->capacity - front - size);
}

/* Reports the first byte, from `from` up to `to` in the view, that isn't `fill`. */
static void expect(const struct loose *view, ptrdiff_t from, ptrdiff_t to, uint8_t fill,
                   weir_misuse kind)
{
    const uint8_t *bytes = view->header.data;

    weir__reveal(bytes + from, (size_t)(to - from));
    while (from < to && bytes[from] == fill)
        from++;
    if (from < to)
        weir__misuse(kind, &view->header, "write %s: offset %td of a buffer of %zu bytes",
                     kind == WEIR_MISUSE_OVERRUN ? "out of bounds" : "after release", from,
                     view->header.capacity);
}

static void let_go(struct loose *view)
{
    weir_buf *inner = view->view.inner;

    if (!buf_is_inherited(inner))
        expect(view, 0, (ptrdiff_t)view->header.capacity, FILL_FREE,
               WEIR_MISUSE_WRITE_AFTER_RELEASE);
    buf_set_refs(inner, 0);
    weir__give(inner, TO_PAGES);
    weir__loose_destroy(view);
}

static struct loose *take_oldest(struct quarantine *quarantine, size_t buffers, size_t bytes)
{
    struct loose *view = NULL;

    weir__lock(&quarantine->lock);
    if (tally_get(&quarantine->buffers) > buffers || tally_get(&quarantine->bytes) > bytes) {
        view = CONTAINER_OF(quarantine->views.next, struct loose, view.quarantine_link);
        list_remove(&view->view.quarantine_link);
        tally_sub(&quarantine->buffers, 1);
        tally_sub(&quarantine->bytes, view->view.inner->capacity);
    }
    weir__unlock(&quarantine->lock);
    return view;
}

static void shrink_to(weir_pool *pool, size_t buffers, size_t bytes)
{
    for (struct loose *view; (view = take_oldest(&pool->quarantine, buffers, bytes));)
        let_go(view);
}

void weir__quarantine_flush(weir_pool *pool)
{
    if (pool->config.checked)
        shrink_to(pool, 0, 0);
}

bool weir__checked_end(struct loose *view, bool keep)
{
    weir_pool *pool = buf_pool(&view->header);
    struct quarantine *quarantine = &pool->quarantine;
    const ptrdiff_t size = (ptrdiff_t)view->header.capacity;

    expect(view, -(ptrdiff_t)front_guard_size(pool), 0, FILL_GUARD, WEIR_MISUSE_OVERRUN);
    expect(view, size, size + GUARD_SIZE, FILL_GUARD, WEIR_MISUSE_OVERRUN);
    memset(view->header.data, FILL_FREE, view->header.capacity);
    weir__poison(view->header.data, view->header.capacity);

    /* Once the view is in, another thread may free it, and with it the pool. */
    pool_retain(pool);
    weir__lock(&quarantine->lock);
    keep = keep && !pool_is(pool, POOL_NO_CACHES);
    if (keep) {
        list_append(&quarantine->views, &view->view.quarantine_link);
        tally_add(&quarantine->buffers, 1);
        tally_add(&quarantine->bytes, view->view.inner->capacity);
    }
    weir__unlock(&quarantine->lock);
    shrink_to(pool, QUARANTINE_BUFFERS, QUARANTINE_BYTES);
    weir__pool_release(pool);
    return keep;
}
