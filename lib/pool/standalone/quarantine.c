/* The quarantine's queue. A buffer that leaves it is checked, and goes straight back to its pages.
 */
#include "quarantine.h"

#include "../../debug/misuse.h"
#include "../../debug/tools.h"
#include "../cache/arena_batch.h"

enum {
    QUARANTINE_BUFFERS = 1024,
    QUARANTINE_BYTES = 8 * MIB
};

void weir__expect_fill(const struct standalone *overlay, ptrdiff_t from, ptrdiff_t to, uint8_t fill,
                       weir_misuse kind)
{
    const uint8_t *bytes = overlay->header.data;

    weir__reveal(bytes + from, (size_t)(to - from));
    while (from < to && bytes[from] == fill)
        from++;
    if (from < to)
        weir__misuse(kind, &overlay->header, "write %s: offset %td of a buffer of %zu bytes",
                     kind == WEIR_MISUSE_OVERRUN ? "out of bounds" : "after release", from,
                     overlay->header.capacity);
}

/* Returns the bytes that went back to the system: those of a huge or unpooled buffer. */
static size_t let_go(struct standalone *overlay)
{
    weir_pool *pool = buf_pool(&overlay->header);
    weir_buf *inner = overlay->overlay.inner;
    size_t returned = 0;

    if (!buf_is_inherited(inner))
        weir__expect_fill(overlay, 0, (ptrdiff_t)overlay->header.capacity, FILL_FREE,
                          WEIR_MISUSE_WRITE_AFTER_RELEASE);
    buf_set_refs(inner, 0);
    if (buf_flags(inner) & KEY_STANDALONE) {
        returned = inner->capacity;
        weir__standalone_free(inner, TO_PAGES);
    } else {
        weir__poison(inner->data, inner->capacity);
        weir__return_to_arenas(pool, &inner, 1, TO_PAGES);
    }
    weir__pool_wake(pool);
    weir__standalone_destroy(overlay);
    return returned;
}

/* Returns NULL if the quarantine holds no more than `buffers` and `bytes`. */
static struct standalone *take_oldest(struct quarantine *quarantine, size_t buffers, size_t bytes)
{
    struct standalone *overlay = NULL;

    weir__lock(&quarantine->lock);
    if (tally_get(&quarantine->buffers) > buffers || tally_get(&quarantine->bytes) > bytes) {
        overlay =
            CONTAINER_OF(quarantine->overlays.next, struct standalone, overlay.quarantine_link);
        list_remove(&overlay->overlay.quarantine_link);
        tally_sub(&quarantine->buffers, 1);
        tally_sub(&quarantine->bytes, overlay->overlay.inner->capacity);
    }
    weir__unlock(&quarantine->lock);
    return overlay;
}

static size_t shrink_to(weir_pool *pool, size_t buffers, size_t bytes)
{
    size_t returned = 0;

    for (struct standalone *overlay; (overlay = take_oldest(&pool->quarantine, buffers, bytes));)
        returned += let_go(overlay);
    return returned;
}

size_t weir__quarantine_flush(weir_pool *pool)
{
    return pool->config.checked ? shrink_to(pool, 0, 0) : 0;
}

bool weir__quarantine_add(struct standalone *overlay)
{
    weir_pool *pool = buf_pool(&overlay->header);
    struct quarantine *quarantine = &pool->quarantine;

    /* Once the overlay is in, another thread may free it, and with it the pool. */
    pool_retain(pool);
    weir__lock(&quarantine->lock);
    const bool keep = !pool_is(pool, POOL_NO_CACHES | POOL_OVER_SOFT_CAP);

    if (keep) {
        list_append(&quarantine->overlays, &overlay->overlay.quarantine_link);
        tally_add(&quarantine->buffers, 1);
        tally_add(&quarantine->bytes, overlay->overlay.inner->capacity);
    }
    weir__unlock(&quarantine->lock);
    shrink_to(pool, QUARANTINE_BUFFERS, QUARANTINE_BYTES);
    weir__pool_release(pool);
    return keep;
}
