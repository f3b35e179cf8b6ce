/* Where an allocation or a release goes when the inline fast path can't serve it.
 *
 * An allocation tries the thread's cache, which is made on its first allocation; then its arena's
 * bucket; then carves a new buffer, mapping a chunk if need be. At the hard cap, or if the backing
 * fails, it reclaims what is free and looks in the other arenas before it refuses.
 *
 * A release goes to the cache of the releasing thread, whichever thread allocated the buffer. From
 * there it finds its way back to the arena that its header names.
 */
#include "slow_path.h"

#include <errno.h>

#include "../../debug/tools.h"
#include "../arena/carve.h"
#include "../cache/binding.h"
#include "../reclaim/decay.h"
#include "../reclaim/reclaim.h"
#include "../reclaim/soft_cap.h"
#include "standalone_alloc.h"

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

/* The last resort: another arena may have a free slot that needs no new memory. */
static weir_buf *take_from_any_arena(weir_pool *pool, unsigned cls)
{
    struct shortage shortage;
    struct arena *arena;
    weir_buf *buf = NULL;

    for (size_t i = 0; !buf && (arena = pool_arena(pool, i)); i++)
        buf = take_or_carve(arena, cls, &shortage);
    return buf;
}

static weir_buf *take_from_arena(weir_pool *pool, struct arena *arena, unsigned cls, size_t size)
{
    struct backing_retry retry = {.progress = reclaim_progress(pool)};
    struct shortage shortage;
    weir_buf *buf;

    while (!(buf = take_or_carve(arena, cls, &shortage))) {
        if (shortage.kind == SHORT_UNTIL_PURGED) {
            weir__arena_await_purge(arena);
        } else if (!budget_has_room(&pool->core.budget, shortage.bytes)) {
            /* This comes first even if a chunk is needed: none is mapped only to be refused. */
            if (weir__make_room(pool, shortage.bytes))
                continue;
            if (!(buf = take_from_any_arena(pool, cls)))
                weir__refuse_at_cap(pool, size);
            break;
        } else if (shortage.kind == SHORT_OF_CHUNK && !add_chunk(pool, arena, shortage.set) &&
                   !weir__reclaim_for_backing(pool, &retry)) {
            return take_from_any_arena(pool, cls);
        }
    }
    return buf;
}

static bool sample_without_cache(weir_pool *pool)
{
    return pool->leak_interval && ++pool->counters.uncached_allocations % pool->leak_interval == 0;
}

static weir_buf *alloc_pooled(weir_pool *pool, size_t size, struct due_work *due)
{
    const unsigned cls = class_for_size(&pool->core.table, size);
    struct cache *cache = cache_for(pool);
    weir_buf *buf = cache ? weir__cache_take(cache, cls, due) : NULL;

    if (!cache)
        due->sample = sample_without_cache(pool);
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

weir_buf *weir__slow_alloc(weir_pool *pool, size_t size, bool *sampled)
{
    struct due_work due = {0};
    weir_buf *buf;

    if (pool->config.mode == WEIR_MODE_POOLED) {
        buf = alloc_pooled(pool, size, &due);
    } else {
        buf = weir__unpooled_alloc(pool, size);
        due.sample = sample_without_cache(pool);
    }
    soft_cap_note_allocation(pool);
    finish_slow_path(pool);
    if (due.maintain || atomic_load(&pool->decay.work_pending))
        weir__maintain_if_overdue(pool);
    *sampled = due.sample;
    if (!buf)
        errno = ENOMEM;
    return buf;
}

static void release_pooled(weir_pool *pool, struct cache *cache, weir_buf *buf, enum destination to)
{
    if (pool->poisons)
        weir__poison(buf->data, buf->capacity);
    if (to == TO_PAGES || !cache || pool_is(pool, POOL_NO_CACHES) || !weir__cache_put(cache, buf))
        weir__return_to_arenas(pool, &buf, 1, to);
    finish_slow_path(pool);
}

void weir__slow_release(weir_buf *buf, enum destination to)
{
    weir_pool *pool = buf_pool(buf);

    if (buf_flags(buf) & KEY_STANDALONE) {
        const size_t capacity = buf->capacity;

        pool_retain(pool); /* The buffer's own reference may be the last. */
        weir__standalone_free(buf, to);
        pool_spend_allowance(pool, capacity / ALLOWANCE_DIVISOR + 1);
        finish_slow_path(pool);
        weir__pool_release(pool);
        return;
    }
    /* If the pool was destroyed, returning this buffer may drop its last reference. A thread's
     * cache holds another; without a cache, this call has to. */
    struct cache *cache = cache_for(pool);

    if (!cache)
        pool_retain(pool);
    release_pooled(pool, cache, buf, to);
    if (!cache)
        weir__pool_release(pool);
}
