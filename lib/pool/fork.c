/* Makes fork safe while other threads allocate. Before the fork it waits until no thread holds any
 * of weir's locks, by the method in os/lock.h. In the child it makes the locks anew, and tidies up
 * after the threads that are gone. */
#include "fork.h"

#include "../os/huge_pages.h"
#include "alloc/raw.h"
#include "background.h"
#include "cache/binding.h"
#include "cache/cache_stop.h"
#include "pressure.h"
#include "reclaim/reclaim.h"
#include "state/callbacks.h"
#include "state/registry.h"

/* Visits the locks in the order in which they nest. A list is walked only after the lock that
 * guards it has been visited, so no other thread can still be changing it. */
static void each_pool_lock(weir_pool *pool, lock_fn *visit)
{
    struct arena *arena;

    visit(&pool->lock);
    LIST_EACH (at, &pool->caches)
        visit(&CONTAINER_OF(at, struct cache, pool_link)->lock);
    for (size_t i = 0; (arena = pool_arena(pool, i)); i++) {
        for (size_t cls = 0; cls < pool->core.table.count; cls++)
            visit(&arena->classes[cls].bucket.lock);
        visit(&arena->lock);
    }
    visit(&pool->leaks.lock);
    visit(&pool->quarantine.lock);
    visit(&pool->spares.lock);
}

/* A user's backing is called under its pool's reclaim lock, and may use another pool. So the
 * reclaim locks of all pools come before any pool's other locks. */
static void each_lock(lock_fn *visit)
{
    visit(&weir__registry_lock);
    LIST_EACH (at, &weir__registry)
        visit(&CONTAINER_OF(at, weir_pool, registry_link)->reclaim_lock);
    LIST_EACH (at, &weir__registry)
        each_pool_lock(CONTAINER_OF(at, weir_pool, registry_link), visit);
    visit(&weir__callbacks_lock);
    visit(&weir__pressure_lock);
    visit(&weir__standalone_blocks_lock);
}

void weir__fork_prepare(void)
{
    weir__gate_close();
    if (!weir__gate_is_ours())
        return;
    each_lock(weir__lock_pass);
    weir__huge_pages_before_fork();
}

void weir__fork_parent(void)
{
    if (weir__gate_is_ours())
        weir__huge_pages_in_parent();
    weir__gate_open();
}

static bool has_shared_chunks(const struct arena *arena)
{
    LIST_EACH (at, &arena->data.all)
        if (CONTAINER_OF(at, struct chunk, all_link)->mapping.fd >= 0)
            return true;
    return false;
}

/* The parent goes on using the free buffers in shared chunks, so the child must hand none out. */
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

    /* The threads that are gone may have held references, which nobody will drop. Rather than
     * guess, the child never frees a pool that it inherited. */
    pool_retain(pool);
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
    if (!weir__gate_is_ours()) {
        weir__gate_open();
        return;
    }
    each_lock(weir__lock_init);
    weir__huge_pages_in_child();
    weir__gate_open();
    weir__mappings_note_fork();
    weir__callbacks_after_fork();
    LIST_EACH (at, &weir__registry)
        adopt(CONTAINER_OF(at, weir_pool, registry_link));
}
