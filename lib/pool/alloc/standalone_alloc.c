/* A standalone buffer's bytes are charged to the hard cap before they are mapped or allocated. */
#include "standalone_alloc.h"

#include <errno.h>
#include <stdlib.h>

#include "../reclaim/reclaim.h"
#include "../standalone/huge.h"
#include "../standalone/spare.h"

/* Gives the buffer its bytes, and counts what they add to the old ones as live. */
static void set_bytes(weir_buf *buf, void *data, size_t capacity)
{
    struct pool_counters *counters = &buf_pool(buf)->counters;
    const size_t added = capacity - buf->capacity;

    budget_confirm(&buf_pool(buf)->core.budget);
    buf->data = data;
    buf->capacity = capacity;
    raise_peak(&counters->peak_standalone_bytes,
               atomic_fetch_add(&counters->standalone_bytes, added) + added);
}

static bool charge(weir_pool *pool, size_t capacity, size_t size)
{
    while (!budget_charge(&pool->core.budget, capacity, weir_pool_hard_cap(pool))) {
        if (!weir__make_room(pool, capacity)) {
            weir__refuse_at_cap(pool, size);
            return false;
        }
    }
    return true;
}

static void *from_malloc(const weir_pool *pool, size_t size)
{
    void *data;

    if (pool->config.alignment <= _Alignof(max_align_t))
        return malloc(size);
    return posix_memalign(&data, pool->config.alignment, size) == 0 ? data : NULL;
}

static void *from_backing(weir_pool *pool, size_t length, struct mapping *mapping)
{
    return weir__huge_map(pool, length, mapping) ? mapping->base : NULL;
}

/* A spare has been charged already. */
static void *from_spare(weir_pool *pool, size_t length, struct mapping *mapping)
{
    /* Above a hard cap that was lowered, allocation must fail. */
    if (tally_get(&pool->spares.bytes) == 0 ||
        length > smaller(weir_pool_hard_cap(pool), PTRDIFF_MAX) ||
        !budget_has_room(&pool->core.budget, 0))
        return NULL;
    struct purge purge = weir__begin_reclaim(pool);
    const ptrdiff_t added = weir__spare_take(pool, length, mapping, &purge);

    weir__end_reclaim(pool, &purge);
    if (added > 0)
        weir__pool_notify(pool, WEIR_POOL_MAP, (size_t)added);
    return added < 0 ? NULL : mapping->base;
}

static void *get_bytes(weir_pool *pool, struct standalone *standalone, size_t size, size_t capacity)
{
    const bool huge = standalone->kind == STANDALONE_HUGE;
    struct backing_retry retry = {.progress = reclaim_progress(pool)};
    void *data = huge ? from_spare(pool, capacity, &standalone->mapping) : NULL;

    while (!data && charge(pool, capacity, size)) {
        if (capacity <= PTRDIFF_MAX)
            data = huge ? from_backing(pool, capacity, &standalone->mapping)
                        : from_malloc(pool, capacity);
        if (data)
            break;
        pool->counters.backing_failures++;
        budget_cancel(&pool->core.budget, capacity);
        /* An unpooled pool keeps nothing that malloc could use. */
        if (!huge || !weir__reclaim_for_backing(pool, &retry))
            break;
    }
    return data;
}

static weir_buf *allocate(weir_pool *pool, enum standalone_kind kind, size_t size, size_t capacity)
{
    struct backing_retry retry = {.progress = reclaim_progress(pool)};
    struct standalone *standalone;

    while (!(standalone = weir__standalone_create(pool, kind))) {
        pool->counters.backing_failures++;
        if (!weir__reclaim_for_backing(pool, &retry))
            return NULL;
    }
    void *data = get_bytes(pool, standalone, size, capacity);

    if (!data) {
        weir__standalone_destroy(standalone);
        return NULL;
    }
    set_bytes(&standalone->header, data, capacity);
    pool->counters.standalone_buffers++;
    return &standalone->header;
}

weir_buf *weir__unpooled_alloc(weir_pool *pool, size_t size)
{
    return allocate(pool, STANDALONE_UNPOOLED, size, size);
}

weir_buf *weir__huge_alloc(weir_pool *pool, size_t size)
{
    return allocate(pool, STANDALONE_HUGE, size, weir__huge_capacity(pool, size));
}

/* Gives back what is free, for as long as that might help. */
static bool lengthen(weir_pool *pool, struct mapping *mapping, size_t length)
{
    struct backing_retry retry = {.progress = reclaim_progress(pool)};
    int result;

    do
        result = weir__huge_lengthen(pool, mapping, length);
    while ((result == -ENOSPC && weir__make_room(pool, length - mapping->length)) ||
           (result == -ENOMEM && weir__reclaim_for_backing(pool, &retry)));
    return result == 0;
}

weir_buf *weir__huge_grow(weir_buf *buf, size_t size)
{
    weir_pool *pool = buf_pool(buf);
    const size_t capacity = weir__huge_capacity(pool, size), added = capacity - buf->capacity;

    if (!standalone_as(buf, STANDALONE_HUGE) || !pool_can_resize(pool) || capacity > PTRDIFF_MAX)
        return NULL;
    /* A buffer's bytes never move, so bytes that may have moved need a new header. */
    struct standalone *grown = weir__standalone_create(pool, STANDALONE_HUGE);

    if (!grown)
        return NULL;
    *grown = *standalone_of(buf);
    if (!lengthen(pool, &grown->mapping, capacity)) {
        weir__standalone_destroy(grown);
        return NULL;
    }
    weir__standalone_destroy(standalone_of(buf));
    set_bytes(&grown->header, grown->mapping.base, capacity);
    weir__pool_notify(pool, WEIR_POOL_MAP, added);
    return &grown->header;
}
