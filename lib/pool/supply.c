#include "supply.h"

#include <errno.h>

#include "../debug/tools.h"
#include "binding.h"
#include "decay.h"
#include "loose.h"
#include "reclaim.h"
#include "settle.h"

static bool add_chunk(weir_pool *pool, struct arena *arena, struct chunk_set *set)
{
    struct chunk *chunk = weir__chunk_create(set->shape);

    if (!chunk) {
        pool->counters.backing_failures++;
        return false;
    }
    weir__arena_add_chunk(arena, set, chunk);
    if (set == &arena->data) {
        pool->counters.maps++;
        weir__pool_notify(pool, WEIR_POOL_MAP, set->shape->size);
    }
    return true;
}

static weir_buf *take_or_carve(struct arena *arena, unsigned cls, struct shortage *shortage)
{
    weir_buf *buf = NULL;

    weir__take_from_bucket(arena, cls, &buf, 1);
    if (!buf)
        weir__arena_carve(arena, cls, &buf, 1, shortage);
    return buf;
}

/* The last resort: granules that are paid for may have a free slot, in any arena. */
static weir_buf *take_from_any_arena(weir_pool *pool, unsigned cls)
{
    struct shortage shortage;
    struct arena *arena;
    weir_buf *buf = NULL;

    for (size_t i = 0; !buf && (arena = pool_arena(pool, i)); i++)
        buf = take_or_carve(arena, cls, &shortage);
    return buf;
}

/* What must fit under the hard cap before another try. No chunk is mapped only to be refused. */
static size_t room_needed(const weir_pool *pool, unsigned cls, const struct shortage *shortage)
{
    if (shortage->kind == SHORT_OF_BUDGET)
        return shortage->bytes;
    const struct chunk_shape *shape = shortage->set->shape;

    return round_up(shape->for_buffers ? pool->commons.table.classes[cls].capacity : 1,
                    shape->granule);
}

static weir_buf *take_from_arena(weir_pool *pool, struct arena *arena, unsigned cls, size_t size)
{
    struct shortage shortage;
    weir_buf *buf;

    while (!(buf = take_or_carve(arena, cls, &shortage))) {
        if (shortage.kind == SHORT_UNTIL_PURGED) {
            weir__arena_await_purge(arena);
            continue;
        }
        const size_t needed = room_needed(pool, cls, &shortage);

        if (budget_has_room(&pool->commons.budget, needed)) {
            if (shortage.kind == SHORT_OF_CHUNK && !add_chunk(pool, arena, shortage.set))
                return NULL;
        } else if (!weir__make_room(pool, needed)) {
            break;
        }
    }
    if (!buf && !(buf = take_from_any_arena(pool, cls)))
        weir__refuse_at_cap(pool, size);
    return buf;
}

static bool sample_without_cache(weir_pool *pool)
{
    return pool->leak_interval && ++pool->counters.uncached_allocations % pool->leak_interval == 0;
}

static weir_buf *take_pooled(weir_pool *pool, size_t size, struct chores *chores)
{
    const unsigned cls = class_for_size(&pool->commons.table, size);
    struct cache *cache = cache_for(pool);
    weir_buf *buf = cache ? weir__cache_take(cache, cls, chores) : NULL;

    if (!cache)
        chores->sample = sample_without_cache(pool);
    if (cls == CLASS_NONE)
        return weir__huge_alloc(pool, size);
    if (!buf &&
        !(buf = take_from_arena(pool, cache ? cache->arena : pool_arena(pool, 0), cls, size)))
        return NULL;
    buf_set_refs(buf, 1);
    if (pool->poisons)
        weir__unpoison(buf->data, buf->capacity);
    return buf;
}

weir_buf *weir__take(weir_pool *pool, size_t size, bool *sampled)
{
    struct chores chores = {0};
    weir_buf *buf;

    if (pool->config.mode == WEIR_MODE_POOLED) {
        buf = take_pooled(pool, size, &chores);
    } else {
        buf = weir__unpooled_alloc(pool, size);
        chores.sample = sample_without_cache(pool);
    }
    pool_settle(pool, NULL, 0);
    if (chores.maintain)
        weir__maintain_if_overdue(pool);
    *sampled = chores.sample;
    if (!buf)
        errno = ENOMEM;
    return buf;
}

static void give_pooled(weir_pool *pool, struct cache *cache, weir_buf *buf, enum destination to)
{
    struct arena *arena = pool_arena(pool, buf_arena(buf));
    const size_t capacity = buf->capacity;

    if (pool->poisons)
        weir__poison(buf->data, capacity);
    if (to == TO_PAGES || !cache || pool_is(pool, POOL_NO_CACHES) || !weir__cache_put(cache, buf))
        weir__send_home(pool, &buf, 1, to);
    pool_settle(pool, arena, capacity);
}

void weir__give(weir_buf *buf, enum destination to)
{
    weir_pool *pool = buf_pool(buf);

    if (buf_flags(buf) & KEY_LOOSE) {
        weir__loose_free(buf);
        return;
    }
    /* The buffer may be all that keeps the pool, so the cache, or this call, needs a reference. */
    struct cache *cache = cache_for(pool);

    if (!cache)
        pool_retain(pool);
    give_pooled(pool, cache, buf, to);
    if (!cache)
        weir__pool_release(pool);
}
