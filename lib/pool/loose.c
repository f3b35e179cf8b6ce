#include "loose.h"

#include <stdlib.h>

#include "huge.h"
#include "reclaim.h"
#include "settle.h"

struct loose *weir__loose_create(weir_pool *pool, enum loose_kind kind)
{
    struct loose *loose = malloc(sizeof *loose);

    if (loose) {
        *loose = (struct loose){
            .header = {.key = make_key(pool_retain(pool), KEY_LOOSE, CLASS_NONE), .refs = 1},
            .kind = kind,
        };
    }
    return loose;
}

void weir__loose_destroy(struct loose *loose)
{
    weir_pool *pool = buf_pool(&loose->header);

    buf_set_refs(&loose->header, 0);
    free(loose);
    weir__pool_release(pool);
}

static bool charge(weir_pool *pool, size_t capacity, size_t size)
{
    while (!budget_charge(&pool->commons.budget, capacity, weir_pool_hard_cap(pool))) {
        if (!weir__make_room(pool, capacity)) {
            weir__refuse_at_cap(pool, size);
            return false;
        }
    }
    return true;
}

typedef bool fill_fn(weir_pool *pool, struct loose *loose);

static weir_buf *allocate(weir_pool *pool, enum loose_kind kind, size_t size, size_t capacity,
                          fill_fn *fill)
{
    struct pool_counters *counters = &pool->counters;

    if (!charge(pool, capacity, size))
        return NULL;
    struct loose *loose = weir__loose_create(pool, kind);

    if (loose) {
        loose->header.capacity = capacity;
        if (capacity <= PTRDIFF_MAX && fill(pool, loose)) {
            counters->loose_buffers++;
            raise_peak(&counters->peak_loose_bytes,
                       atomic_fetch_add(&counters->loose_bytes, capacity) + capacity);
            return &loose->header;
        }
        weir__loose_destroy(loose);
    }
    counters->backing_failures++;
    budget_cancel(&pool->commons.budget, capacity);
    return NULL;
}

static bool fill_from_malloc(weir_pool *pool, struct loose *loose)
{
    weir_buf *buf = &loose->header;

    if (pool->config.alignment > _Alignof(max_align_t))
        return posix_memalign(&buf->data, pool->config.alignment, buf->capacity) == 0;
    buf->data = malloc(buf->capacity);
    return buf->data;
}

weir_buf *weir__unpooled_alloc(weir_pool *pool, size_t size)
{
    return allocate(pool, LOOSE_UNPOOLED, size, size, fill_from_malloc);
}

weir_buf *weir__huge_alloc(weir_pool *pool, size_t size)
{
    return allocate(pool, LOOSE_HUGE, size, weir__huge_capacity(pool, size), weir__huge_map);
}

void weir__loose_free(weir_buf *buf)
{
    weir_pool *pool = buf_pool(buf);
    struct loose *loose = loose_of(buf);

    if (loose->kind == LOOSE_HUGE)
        weir__huge_unmap(pool, loose);
    else
        free(buf->data);
    pool->counters.loose_buffers--;
    pool->counters.loose_bytes -= buf->capacity;
    budget_refund(&pool->commons.budget, buf->capacity);
    pool_settle(pool, NULL, 0);
    weir__loose_destroy(loose);
}
