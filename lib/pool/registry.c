#include "registry.h"

#include <errno.h>
#include <weir/debug.h>
#include <weir/stats.h>

#include "fork.h"

struct lock weir__registry_lock = LOCK_INIT;
struct list weir__registry = {&weir__registry, &weir__registry};

void weir__registry_add(weir_pool *pool)
{
    weir__lock(&weir__registry_lock);
    list_append(&weir__registry, &pool->registry_link);
    weir__unlock(&weir__registry_lock);
}

void weir__registry_remove(weir_pool *pool)
{
    weir__lock(&weir__registry_lock);
    list_remove(&pool->registry_link);
    weir__unlock(&weir__registry_lock);
}

static bool retain_if_alive(weir_pool *pool)
{
    size_t refs = atomic_load(&pool->commons.pool_refs);

    while (refs && !atomic_compare_exchange_weak(&pool->commons.pool_refs, &refs, refs + 1)) {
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

ssize_t weir_pool_report_leaks(weir_pool *pool, FILE *out)
{
    return pool->leak_interval ? weir__leaks_report(&pool->leaks, pool->leak_interval, out)
                               : -ENOTSUP;
}

void weir__pool_last_report(weir_pool *pool)
{
    weir__quarantine_flush(pool);
    weir_pool_report_leaks(pool, stderr);
    if (pool->config.report_at_exit)
        weir_pool_dump(pool, WEIR_FORMAT_TEXT, stderr);
}

static void report(weir_pool *pool, const void *unused)
{
    (void)unused;
    weir__pool_last_report(pool);
}

/* The lowest priority that is ours to use: in a static program it runs after the program's own. */
__attribute__((destructor(101))) static void report_at_exit(void)
{
    weir__each_open_pool(report, NULL);
}

/* Registered before the program's handlers, ours lock last and unlock first: theirs may allocate.
 */
__attribute__((constructor(101))) static void prepare_for_forks(void)
{
    pthread_atfork(weir__fork_prepare, weir__fork_parent, weir__fork_child);
}
