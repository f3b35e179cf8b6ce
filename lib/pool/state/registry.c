/* The list of pools, and the end of a pool's life: its last release frees it. */
#include "registry.h"

#include <stdlib.h>

struct lock weir__registry_lock = LOCK_INIT;
struct list weir__registry = {&weir__registry, &weir__registry};

void weir__registry_add(weir_pool *pool)
{
    weir__lock(&weir__registry_lock);
    list_append(&weir__registry, &pool->registry_link);
    weir__unlock(&weir__registry_lock);
}

void weir__pool_release(weir_pool *pool)
{
    struct arena *arena;

    if (atomic_fetch_sub(&pool->core.pool_refs, 1) != 1)
        return;
    weir__lock(&weir__registry_lock);
    list_remove(&pool->registry_link);
    weir__unlock(&weir__registry_lock);
    for (size_t i = 0; (arena = pool_arena(pool, i)); i++)
        weir__arena_destroy(arena);
    free(pool);
}

/* A pool whose count has reached 0 is still listed until its releaser gets the registry's lock. */
static bool retain_if_alive(weir_pool *pool)
{
    size_t refs = atomic_load(&pool->core.pool_refs);

    while (refs && !atomic_compare_exchange_weak(&pool->core.pool_refs, &refs, refs + 1)) {
    }
    return refs;
}

/* Returns a reference to the first open pool after `link`, or NULL. */
static weir_pool *retain_next(const struct list *link)
{
    weir_pool *found = NULL;

    weir__lock(&weir__registry_lock);
    for (struct list *at = link->next; !found && at != &weir__registry; at = at->next) {
        weir_pool *pool = CONTAINER_OF(at, weir_pool, registry_link);

        if (!pool_is(pool, POOL_CLOSED) && retain_if_alive(pool))
            found = pool;
    }
    weir__unlock(&weir__registry_lock);
    return found;
}

void weir__each_open_pool(void (*visit)(weir_pool *pool, const void *context), const void *context)
{
    for (weir_pool *pool = retain_next(&weir__registry), *next; pool; pool = next) {
        visit(pool, context);
        next = retain_next(&pool->registry_link);
        weir__pool_release(pool);
    }
}
