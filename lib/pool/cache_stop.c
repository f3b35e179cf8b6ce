#include "cache_stop.h"

#include <sched.h>

#include "../os/barrier.h"
#include "cache.h"

enum {
    YIELDS_BEFORE_SLEEP = 16,
    SLEEP_US = 50
};

/* Returns whether any other thread could still be acting on a key. */
static bool clear_keys(weir_pool *pool)
{
    bool needs_barrier = false;

    weir__lock(&pool->lock);
    LIST_EACH (at, &pool->caches) {
        struct cache *cache = CONTAINER_OF(at, struct cache, pool_link);

        weir__lock(&cache->lock);
        needs_barrier |= cache_has_key(cache) && &cache->fast != weir_cache_v1;
        cache_clear_key(cache);
        cache->stopped = cache->stocked;
        weir__unlock(&cache->lock);
    }
    weir__unlock(&pool->lock);
    return needs_barrier;
}

/* An owner is inside for a few instructions, unless it lost its processor there: then it may need
 * ours. Acquire pairs with weir_cache_leave. */
static void await_leave(const struct cache *cache)
{
    for (unsigned turns = 0; __atomic_load_n(&cache->fast.entered, __ATOMIC_ACQUIRE); turns++) {
        if (turns < YIELDS_BEFORE_SLEEP)
            sched_yield();
        else
            weir__sleep_us(SLEEP_US);
    }
}

/* After the barrier, an owner either sees its key clear or shows as entered. `stopped` keeps it
 * from setting the key again while no lock is held. With no `ticks`, empties the caches. */
static void stop_and_visit(weir_pool *pool, unsigned ticks)
{
    if (clear_keys(pool))
        weir__barrier();

    weir__lock(&pool->lock);
    LIST_EACH (at, &pool->caches) {
        struct cache *cache = CONTAINER_OF(at, struct cache, pool_link);

        weir__lock(&cache->lock);
        if (cache->stopped) {
            await_leave(cache);
            if (ticks)
                weir__cache_age_locked(cache, ticks);
            else
                weir__cache_empty_locked(cache);
            cache->stopped = false;
        }
        weir__unlock(&cache->lock);
    }
    weir__unlock(&pool->lock);
}

void weir__caches_empty(weir_pool *pool)
{
    stop_and_visit(pool, 0);
}

void weir__caches_age(weir_pool *pool, unsigned ticks)
{
    stop_and_visit(pool, ticks);
}

bool weir__caches_stocked(weir_pool *pool)
{
    bool stocked = false;

    weir__lock(&pool->lock);
    for (struct list *at = pool->caches.next; !stocked && at != &pool->caches; at = at->next) {
        struct cache *cache = CONTAINER_OF(at, struct cache, pool_link);

        weir__lock(&cache->lock);
        stocked = cache->stocked;
        weir__unlock(&cache->lock);
    }
    weir__unlock(&pool->lock);
    return stocked;
}
