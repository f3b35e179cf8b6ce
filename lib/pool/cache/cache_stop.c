/* Stops other threads' use of the fast path for long enough to empty or age their caches:
 *
 *   1. close each cache's fast path, and mark the cache as `stopped`;
 *   2. issue the barrier, after which its owner either sees that, or shows as `entered`;
 *   3. wait until the owner has left, and change the bins under the cache's lock.
 *
 * No lock is held during step 2. `stopped` keeps the owner from reopening its fast path meanwhile.
 */
#include "cache_stop.h"

#include <sched.h>

#include "../../os/barrier.h"
#include "cache.h"

enum {
    YIELDS_BEFORE_SLEEP = 16,
    SLEEP_US = 50,
    WORK_A_CACHE = 128 /* Visiting a cache takes about as long as ageing this many buffers. */
};

/* The caches that one call deals with, by their places in the pool's list. */
struct selection {
    size_t next;      /* The first to take; afterwards, the first that was left. */
    size_t work_left; /* Counted in buffers. */
    size_t stopped;
    bool needs_barrier; /* Another thread may be in the fast path of one of them. */
};

static size_t buffers_in(const struct cache *cache)
{
    size_t count = 0;

    for (unsigned cls = 0; cls < cache->pool->core.table.cached_count; cls++)
        count += cache_bin_length(cache, cls);
    return count;
}

/* Step 1. Returns false if it ran out of work before the end of the list. */
static bool close_fast_paths(weir_pool *pool, struct selection *selection)
{
    struct list *at;
    size_t place = 0;

    weir__lock(&pool->lock);
    for (at = pool->caches.next; at != &pool->caches && selection->work_left; at = at->next) {
        struct cache *cache = CONTAINER_OF(at, struct cache, pool_link);

        if (place++ < selection->next)
            continue;
        weir__lock(&cache->lock);
        selection->needs_barrier |= cache_fast_path_is_open(cache) && &cache->fast != weir_cache_v1;
        cache_close_fast_path(cache);
        cache->stopped = cache->may_hold_buffers;
        selection->stopped += cache->stopped;
        selection->work_left = sub_or_zero(selection->work_left,
                                           cache->stopped ? WORK_A_CACHE + buffers_in(cache) : 1);
        weir__unlock(&cache->lock);
    }
    weir__unlock(&pool->lock);
    selection->next = larger(selection->next, place);
    return at == &pool->caches;
}

/* An owner stays in the fast path for a few instructions, unless it was preempted there: then it
 * may need this thread's processor to get out. Acquire pairs with weir_cache_leave. */
static void await_leave(const struct cache *cache)
{
    for (unsigned tries = 0; __atomic_load_n(&cache->fast.entered, __ATOMIC_ACQUIRE); tries++) {
        if (tries < YIELDS_BEFORE_SLEEP)
            sched_yield();
        else
            weir__sleep_us(SLEEP_US);
    }
}

/* Steps 2 and 3. Empties the stopped caches if `ticks` is 0, and otherwise ages them. */
static void visit_stopped(weir_pool *pool, const struct selection *selection, unsigned ticks)
{
    size_t left = selection->stopped;

    if (selection->needs_barrier)
        weir__barrier();
    weir__lock(&pool->lock);
    for (struct list *at = pool->caches.next; left && at != &pool->caches; at = at->next) {
        struct cache *cache = CONTAINER_OF(at, struct cache, pool_link);

        weir__lock(&cache->lock);
        if (cache->stopped) {
            await_leave(cache);
            if (ticks)
                weir__cache_age_locked(cache, ticks);
            else
                weir__cache_empty_locked(cache);
            cache->stopped = false;
            left--;
        }
        weir__unlock(&cache->lock);
    }
    weir__unlock(&pool->lock);
}

void weir__caches_empty(weir_pool *pool)
{
    struct selection all = {.work_left = SIZE_MAX};

    close_fast_paths(pool, &all);
    visit_stopped(pool, &all, 0);
}

bool weir__caches_age(weir_pool *pool, unsigned ticks, size_t *next, size_t most_work)
{
    struct selection some = {.next = *next, .work_left = most_work};
    const bool finished = close_fast_paths(pool, &some);

    visit_stopped(pool, &some, ticks);
    *next = some.next;
    return finished;
}

bool weir__caches_may_hold_buffers(weir_pool *pool)
{
    bool may_hold_buffers = false;

    weir__lock(&pool->lock);
    for (struct list *at = pool->caches.next; !may_hold_buffers && at != &pool->caches;
         at = at->next) {
        struct cache *cache = CONTAINER_OF(at, struct cache, pool_link);

        weir__lock(&cache->lock);
        may_hold_buffers = cache->may_hold_buffers;
        weir__unlock(&cache->lock);
    }
    weir__unlock(&pool->lock);
    return may_hold_buffers;
}
