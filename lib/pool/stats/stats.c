/* Statistics are counted when asked for, so that keeping them costs allocation next to nothing:
 *
 *   live == out of the arenas + standalone - cached - raw
 */
#include "stats.h"

#include <errno.h>
#include <weir/stats.h>

#include "../../common/sized.h"
#include "../cache/cache.h"

/* Which buffers to count. */
struct scope {
    const struct arena *arena; /* NULL: all. */
    unsigned first_class, end_class;
};

static struct scope whole(const struct arena *arena)
{
    return (struct scope){arena, 0, CLASS_NONE + 1};
}

static void add_cache_locked(const struct cache *cache, struct scope scope, weir_stats *stats)
{
    const struct class_table *table = &cache->pool->core.table;

    for (unsigned i = scope.first_class; i < scope.end_class; i++) {
        stats->cache_misses += cache_misses(cache, i);
        if (i < table->cached_count) {
            const size_t length = cache_bin_length(cache, i);

            stats->cached_buffers += length;
            stats->cached_bytes += length * table->classes[i].capacity;
        }
    }
    stats->cache_hits += cache_hits(cache);
}

static void add_caches_locked(weir_pool *pool, struct scope scope, weir_stats *stats)
{
    LIST_EACH (at, &pool->caches) {
        struct cache *cache = CONTAINER_OF(at, struct cache, pool_link);

        if (scope.arena && scope.arena != cache->arena)
            continue;
        weir__lock(&cache->lock);
        add_cache_locked(cache, scope, stats);
        weir__unlock(&cache->lock);
        stats->raw_blocks += tally_get(&cache->raw_blocks);
        stats->raw_bytes += tally_get(&cache->raw_bytes);
        stats->threads++;
    }
    stats->cache_hits += pool->ended_hits;
    for (unsigned i = scope.first_class; i < scope.end_class; i++)
        stats->cache_misses += pool->ended_misses[i];
    stats->raw_blocks += pool->counters.raw_blocks;
    stats->raw_bytes += pool->counters.raw_bytes;
}

/* Adds all that is out to the live figures, for the caller to take the cached from. */
static void add_arena(struct arena *arena, struct scope scope, weir_stats *stats)
{
    const struct class_table *table = &arena->core->table;

    weir__lock(&arena->lock);
    for (unsigned i = scope.first_class; i < scope.end_class && i < table->count; i++) {
        const size_t capacity = table->classes[i].capacity;
        const size_t in_bucket = tally_get(&arena->classes[i].bucket.length);

        stats->live_buffers += arena->classes[i].out;
        stats->live_bytes += arena->classes[i].out * capacity;
        stats->cached_buffers += in_bucket;
        stats->cached_bytes += in_bucket * capacity;
    }
    stats->dirty_bytes += arena_dirty_bytes(arena);
    stats->held_bytes += arena_held_bytes(arena);
    stats->chunks += arena->data.count;
    stats->mapped_bytes += arena->data.count * arena->data.shape->size;
    stats->peak_held_bytes += arena->peak_held;
    stats->peak_live_bytes += arena->peak_out_bytes;
    weir__unlock(&arena->lock);
}

static weir_stats census(weir_pool *pool, struct scope scope)
{
    weir_stats stats = {0};
    struct arena *arena;

    weir__lock(&pool->lock);
    add_caches_locked(pool, scope, &stats);
    weir__unlock(&pool->lock);
    for (size_t i = 0; (arena = pool_arena(pool, i)); i++)
        if (!scope.arena || scope.arena == arena)
            add_arena(arena, scope, &stats);
    stats.live_buffers = sub_or_zero(stats.live_buffers, stats.cached_buffers);
    stats.live_bytes = sub_or_zero(stats.live_bytes, stats.cached_bytes);
    return stats;
}

static weir_stats of_pool(weir_pool *pool)
{
    const struct pool_counters *counters = &pool->counters;
    const struct budget *budget = &pool->core.budget;
    const size_t delayed_buffers = tally_get(&pool->quarantine.buffers);
    const size_t delayed_bytes = tally_get(&pool->quarantine.bytes);
    weir_stats stats = census(pool, whole(NULL));

    /* A block's free may have been counted before its allocation, on another thread. */
    if (stats.raw_blocks > PTRDIFF_MAX || stats.raw_bytes > PTRDIFF_MAX)
        stats.raw_blocks = stats.raw_bytes = 0;
    stats.live_buffers = sub_or_zero(stats.live_buffers + counters->standalone_buffers,
                                     stats.raw_blocks + delayed_buffers);
    stats.live_bytes =
        sub_or_zero(stats.live_bytes + counters->standalone_bytes, stats.raw_bytes + delayed_bytes);
    stats.cached_buffers += delayed_buffers;
    stats.cached_bytes += delayed_bytes;
    stats.held_bytes = budget->held;
    stats.dirty_bytes += tally_get(&pool->spares.bytes);
    stats.mapped_bytes += counters->huge_bytes;
    stats.peak_held_bytes = larger(budget->peak, stats.held_bytes);
    stats.peak_live_bytes =
        smaller(stats.peak_live_bytes + counters->peak_standalone_bytes, stats.peak_held_bytes);
    stats.soft_cap = budget->soft_cap;
    stats.hard_cap = budget->hard_cap;
    stats.kernel_cap = budget->kernel_cap == WEIR_KERNEL_CAP_OFF ? 0 : budget->kernel_cap;
    stats.refusals = counters->refusals;
    stats.backing_maps = counters->maps;
    stats.backing_failures = counters->backing_failures;
    stats.trims = counters->trims;
    stats.returned_bytes = budget->returned;
    return stats;
}

static bool of_arena(weir_pool *pool, size_t index, weir_stats *stats)
{
    const struct arena *arena = pool_arena(pool, index);

    if (arena) {
        *stats = census(pool, whole(arena));
        stats->raw_blocks = stats->raw_bytes = stats->peak_live_bytes = 0;
        stats->cache_hits = stats->cache_misses = 0;
    }
    return index < pool->config.arenas;
}

static bool of_chunk_list(weir_pool *pool, size_t index, weir_stats *stats)
{
    struct arena *arena = pool_arena(pool, index / USAGE_LISTS);

    if (arena) {
        weir__lock(&arena->lock);
        LIST_EACH (at, &arena->data.lists[index % USAGE_LISTS]) {
            const struct chunk *chunk = CONTAINER_OF(at, struct chunk, usage_link);

            stats->chunks++;
            stats->mapped_bytes += chunk->mapping.length;
            stats->held_bytes += tally_get(&chunk->granules.own.resident);
            stats->dirty_bytes += tally_get(&chunk->granules.own.dirty);
        }
        weir__unlock(&arena->lock);
    }
    return index / USAGE_LISTS < pool->config.arenas;
}

static bool of_size_class(weir_pool *pool, size_t index, weir_stats *stats)
{
    if (index >= pool->core.table.count)
        return false;
    const weir_stats all = census(pool, (struct scope){NULL, (unsigned)index, (unsigned)index + 1});

    stats->live_buffers = all.live_buffers;
    stats->live_bytes = all.live_bytes;
    stats->cached_buffers = all.cached_buffers;
    stats->cached_bytes = all.cached_bytes;
    stats->cache_misses = all.cache_misses;
    stats->capacity = pool->core.table.classes[index].capacity;
    return true;
}

static bool of_thread_cache(weir_pool *pool, size_t index, weir_stats *stats)
{
    weir__lock(&pool->lock);
    struct list *at = pool->caches.next;

    for (; index && at != &pool->caches; index--)
        at = at->next;
    if (at != &pool->caches) {
        struct cache *cache = CONTAINER_OF(at, struct cache, pool_link);

        weir__lock(&cache->lock);
        add_cache_locked(cache, whole(NULL), stats);
        stats->capacity = cache->off || pool->config.caches_off ? 0 : pool->config.cache_bytes;
        weir__unlock(&cache->lock);
    }
    weir__unlock(&pool->lock);
    return at != &pool->caches;
}

static bool can_fill(const weir_pool *pool, const weir_stats *stats)
{
    return pool && stats && SIZED_HAS(stats, returned_bytes);
}

static int fill(weir_stats *stats, weir_stats figures)
{
    figures.size = sizeof figures;
    SIZED_COPY(stats, &figures);
    return 0;
}

int weir_pool_stats(weir_pool *pool, weir_stats *stats)
{
    return can_fill(pool, stats) ? fill(stats, of_pool(pool)) : -EINVAL;
}

int weir_pool_part_stats(weir_pool *pool, weir_part part, size_t index, weir_stats *stats)
{
    static bool (*const readers[])(weir_pool * pool, size_t index, weir_stats * stats) = {
        [WEIR_PART_ARENA] = of_arena,
        [WEIR_PART_CHUNK_LIST] = of_chunk_list,
        [WEIR_PART_SIZE_CLASS] = of_size_class,
        [WEIR_PART_THREAD_CACHE] = of_thread_cache,
    };
    weir_stats figures = {0};

    if (!can_fill(pool, stats) || (size_t)part >= COUNT_OF(readers))
        return -EINVAL;
    return readers[part](pool, index, &figures) ? fill(stats, figures) : -ENOENT;
}

static char page_letter(const struct chunk *chunk, size_t page)
{
    const struct span *span = chunk->spans[page];
    const unsigned state =
        chunk->granules.state[page << chunk->page_shift >> chunk->granules.shift];

    if (state == GRANULE_USED)
        return span && span->cls->slots > 1 ? 's' : 'u';
    return state == GRANULE_CLEAN ? '.' : 'd';
}

int weir__chunk_map(struct arena *arena, size_t index, char *pages)
{
    int list = -1;

    weir__lock(&arena->lock);
    if (index < arena->data.count) {
        struct list *at = arena->data.all.prev;

        while (index--)
            at = at->prev;
        const struct chunk *chunk = CONTAINER_OF(at, struct chunk, all_link);

        for (size_t page = 0; page < chunk_page_count(chunk); page++)
            *pages++ = page_letter(chunk, page);
        *pages = '\0';
        list = (int)chunk->usage_list;
    }
    weir__unlock(&arena->lock);
    return list;
}
