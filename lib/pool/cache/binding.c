/* Makes a thread's cache on its first use of a pool, picks its arena, and frees the cache when the
 * thread ends. */
#include "binding.h"

#include <errno.h>

__thread struct weir_cache *weir_cache_v1 WEIR_TLS_MODEL;

THREAD_LOCAL struct cache *weir__own_caches;
THREAD_LOCAL struct weir_cache *weir__previous_cache;
/* Set once the thread's caches are freed. Its other destructors may still allocate, and must not
 * make a new cache, which nothing would free. */
static THREAD_LOCAL bool ending;

static pthread_once_t exit_key_once = PTHREAD_ONCE_INIT;
static pthread_key_t exit_key;
static bool exit_key_made;

/* In a forked child, the caches of the threads that are gone. Listed so as not to show as leaks. */
static struct list abandoned = {&abandoned, &abandoned};

/* An arena that nobody uses, else a new one, else the one with the fewest threads. */
static struct arena *least_used_arena_locked(weir_pool *pool)
{
    struct arena *best = pool_arena(pool, 0), *arena;
    unsigned count = 1;

    for (; (arena = pool_arena(pool, count)); count++)
        if (arena->threads < best->threads)
            best = arena;
    if (best->threads == 0 || count == pool->config.arenas ||
        !(arena = weir__arena_create(&pool->core, count)))
        return best;
    atomic_store_explicit(&pool->arenas[count], arena, memory_order_release);
    return arena;
}

/* Takes a cache off the pool's list, and leaves its statistics with the pool. */
static void leave_pool_locked(struct cache *cache)
{
    weir_pool *pool = cache->pool;

    if (pool->cache_totals.last_counted == &cache->pool_link)
        pool->cache_totals.last_counted = cache->pool_link.prev;
    pool->cache_totals.cached_bytes -= cache->counted_bytes;
    pool->cache_totals.raw_bytes -= cache->counted_raw_bytes;
    list_remove(&cache->pool_link);
    cache->arena->threads--;
    pool->allowance.allotted -= cache->allotted_bytes; /* Only an abandoned cache has any. */
    pool->ended_hits += cache_hits(cache);
    for (unsigned i = 0; i <= CLASS_NONE; i++)
        pool->ended_misses[i] += cache_misses(cache, i);
    pool->counters.raw_blocks += tally_get(&cache->raw_blocks);
    pool->counters.raw_bytes += tally_get(&cache->raw_bytes);
}

static void set_off(struct cache *cache, bool off)
{
    weir__lock(&cache->lock);
    cache->off = off;
    if (off)
        weir__cache_empty_locked(cache);
    weir__unlock(&cache->lock);
}

static void end_cache(struct cache **link)
{
    struct cache *cache = *link;
    weir_pool *pool = cache->pool;

    *link = cache->next_of_thread;
    if (weir_cache_v1 == &cache->fast)
        weir_cache_v1 = NULL;
    if (weir__previous_cache == &cache->fast)
        weir__previous_cache = NULL;
    set_off(cache, true);
    weir__lock(&pool->lock);
    leave_pool_locked(cache);
    weir__unlock(&pool->lock);
    weir__cache_destroy(cache);
    weir__pool_release(pool);
}

static void end_thread(void *unused)
{
    (void)unused;
    ending = true;
    while (weir__own_caches)
        end_cache(&weir__own_caches);
}

void weir__unbind_from_closed_pools(void)
{
    for (struct cache **link = &weir__own_caches; *link;) {
        if (pool_is((*link)->pool, POOL_CLOSED))
            end_cache(link);
        else
            link = &(*link)->next_of_thread;
    }
}

static void make_exit_key(void)
{
    exit_key_made = pthread_key_create(&exit_key, end_thread) == 0;
}

static struct cache *start_cache(weir_pool *pool)
{
    weir__unbind_from_closed_pools();
    pthread_once(&exit_key_once, make_exit_key);
    if (!exit_key_made || pthread_setspecific(exit_key, &weir__own_caches) != 0)
        return NULL;
    struct cache *cache = weir__cache_create(pool);

    if (!cache)
        return NULL;
    pool_retain(pool);
    cache->next_of_thread = weir__own_caches;
    weir__own_caches = cache;
    weir__lock(&pool->lock);
    cache->arena = least_used_arena_locked(pool);
    cache->arena->threads++;
    list_append(&pool->caches, &cache->pool_link);
    weir__unlock(&pool->lock);
    return cache;
}

struct cache *weir__bind(weir_pool *pool)
{
    struct cache *cache = own_cache_of(pool);

    if (!cache && !ending && !pool_is(pool, POOL_CLOSED))
        cache = start_cache(pool);
    if (cache) {
        weir__previous_cache = weir_cache_v1;
        weir_cache_v1 = &cache->fast;
    }
    return cache;
}

int weir_pool_set_thread_cache(weir_pool *pool, bool on)
{
    struct cache *cache = cache_for(pool);

    if (!cache)
        return -ENOMEM;
    set_off(cache, !on);
    return 0;
}

void weir__abandon_lost_caches(weir_pool *pool)
{
    const struct cache *own = own_cache_of(pool);

    LIST_EACH (at, &pool->caches) {
        struct cache *cache = CONTAINER_OF(at, struct cache, pool_link);

        if (cache != own) {
            leave_pool_locked(cache);
            list_push(&abandoned, at);
        }
    }
}
