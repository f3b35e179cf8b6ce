#include "fork.h"

#include "background.h"
#include "binding.h"
#include "cache_stop.h"
#include "listeners.h"
#include "pressure.h"
#include "raw.h"
#include "reclaim.h"
#include "registry.h"

/* Outermost first. Each list is walked after its lock, so nothing is still changing it. */
static void each_pool_lock(weir_pool *pool, lock_fn *visit)
{
    struct arena *arena;

    visit(&pool->lock);
    LIST_EACH (at, &pool->caches)
        visit(&CONTAINER_OF(at, struct cache, pool_link)->lock);
    for (size_t i = 0; (arena = pool_arena(pool, i)); i++) {
        for (size_t cls = 0; cls < pool->commons.table.count; cls++)
            visit(&arena->classes[cls].bucket.lock);
        visit(&arena->lock);
    }
    visit(&pool->leaks.lock);
    visit(&pool->quarantine.lock);
}

/* A backing that is called in one pool's turn may use another pool, so all turns come first. */
static void each_lock(lock_fn *visit)
{
    visit(&weir__registry_lock);
    LIST_EACH (at, &weir__registry)
        visit(&CONTAINER_OF(at, weir_pool, registry_link)->turn);
    LIST_EACH (at, &weir__registry)
        each_pool_lock(CONTAINER_OF(at, weir_pool, registry_link), visit);
    visit(&weir__listeners_lock);
    visit(&weir__pressure_lock);
    visit(&weir__loose_blocks_lock);
}

void weir__fork_prepare(void)
{
    weir__gate_close();
    each_lock(weir__lock_pass);
}

void weir__fork_parent(void)
{
    weir__gate_open();
}

static bool has_shared_chunks(const struct arena *arena)
{
    LIST_EACH (at, &arena->data.all)
        if (CONTAINER_OF(at, struct chunk, all_link)->mapping.fd >= 0)
            return true;
    return false;
}

static void stop_reusing(weir_pool *pool)
{
    atomic_fetch_or(&pool->state, POOL_INHERITED);
    weir__caches_empty(pool);
    weir__empty_buckets(pool, 0);
}

static void adopt(weir_pool *pool)
{
    struct arena *arena;
    bool shared = false;

    pool_retain(pool); /* For good: the lost threads will never drop theirs either. */
    weir__abandon_lost_caches(pool);
    for (size_t i = 0; (arena = pool_arena(pool, i)); i++) {
        pthread_cond_init(&arena->purge_ended, NULL);
        shared |= has_shared_chunks(arena);
    }
    if (shared)
        stop_reusing(pool);
    weir__background_after_fork(pool);
}

void weir__fork_child(void)
{
    each_lock(weir__lock_init);
    weir__gate_open();
    weir__mappings_note_fork();
    weir__listeners_after_fork();
    LIST_EACH (at, &weir__registry)
        adopt(CONTAINER_OF(at, weir_pool, registry_link));
}
