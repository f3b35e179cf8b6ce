/* Creates and destroys pools. The memory of a destroyed pool lasts until its last reference goes:
 * see state/registry.c. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "../debug/tools.h"
#include "../os/barrier.h"
#include "../os/module.h"
#include "arena/address_map.h"
#include "background.h"
#include "cache/binding.h"
#include "config/config.h"
#include "fork.h"
#include "last_report.h"
#include "reclaim/reclaim.h"
#include "state/pool_state.h"
#include "state/registry.h"

/* The chunks that spans' records are cut from. Each arena has one at least, with its tables. */
enum {
    RECORD_CHUNK_LEAST = 128 * KIB,
    RECORD_PAGE_SIZE = 128
};

static size_t record_chunk_size(const struct class_table *table)
{
    size_t size = RECORD_CHUNK_LEAST;

    for (unsigned i = 0; i < table->count; i++) {
        while (size < weir__span_record_size(&table->classes[i]))
            size *= 2;
    }
    return size;
}

static void shape_chunks(struct pool_core *core, const weir_config *config)
{
    const weir_backing backing = weir__config_backing(config);

    core->data_shape = (struct chunk_shape){
        .backing = backing,
        .size = config->chunk_size,
        .page_size = config->page_size,
        .granule = backing.purge ? backing.granule : config->chunk_size,
        .alignment = larger(larger(ADDRESS_MAP_UNIT, config->page_size), backing.granule),
        .for_buffers = true,
    };
    core->record_shape = (struct chunk_shape){
        .backing = weir__backing_of_kind(WEIR_BACKING_ANONYMOUS),
        .size = record_chunk_size(&core->table),
        .page_size = RECORD_PAGE_SIZE,
        .granule = weir__os_page_size(),
        .alignment = weir__os_page_size(),
    };
}

static uint32_t leak_interval(const weir_config *config)
{
    if (config->leaks == WEIR_LEAKS_OFF)
        return 0;
    return config->leaks == WEIR_LEAKS_ALL ? 1 : config->leak_interval;
}

static void set_up(weir_pool *pool, const weir_config *config)
{
    pool->config = *config;
    pool->config.buckets = NULL;
    pool->config.custom_backing = NULL;
    pool->poisons = weir__under_asan() || weir__under_valgrind();
    /* The fast path stays closed under the tools: it doesn't poison what it frees, and
     * ThreadSanitizer can't see the ordering that membarrier gives it. */
    pool->lock_free = !pool->poisons && !weir__under_tsan() && pool->core.table.cached_count;
    if (pool->lock_free)
        weir__barrier_register();
    pool->leak_interval = leak_interval(config);
    pool->state = pool_decays(pool) ? POOL_ASLEEP : 0;
    pool->decay.now_ms = weir__now_ms;

    pool->core.key = pool;
    pool->core.pool_refs = 1;
    pool->core.budget.soft_cap = config->soft_cap;
    pool->core.budget.hard_cap = config->hard_cap;
    pool->core.budget.kernel_cap = weir__resolve_kernel_cap(config, config->hard_cap);
    shape_chunks(&pool->core, config);

    weir__lock_init(&pool->reclaim_lock);
    weir__lock_init(&pool->lock);
    weir__lock_init(&pool->quarantine.lock);
    weir__lock_init(&pool->spares.lock);
    list_init(&pool->quarantine.overlays);
    list_init(&pool->caches);
    pool->cache_totals.last_counted = &pool->caches;
    weir__leaks_init(&pool->leaks);
}

/* Returns NULL if malloc fails. The first arena is made now, so that there is always one for a
 * thread that can't get a cache. */
static weir_pool *new_pool(const weir_config *config)
{
    void *memory;

    if (posix_memalign(&memory, _Alignof(weir_pool), sizeof(weir_pool)) != 0)
        return NULL;
    weir_pool *pool = memset(memory, 0, sizeof *pool);

    weir__classes_init(&pool->core.table, config);
    pool->arenas[0] = weir__arena_create(&pool->core, 0);
    if (!pool_arena(pool, 0)) {
        free(pool);
        return NULL;
    }
    set_up(pool, config);
    return pool;
}

static weir_pool *fail(int error)
{
    errno = error;
    return NULL;
}

weir_pool *weir_pool_create(const weir_config *config)
{
    weir_config resolved;

    if (!weir__config_resolve(config, &resolved))
        return fail(EINVAL);
    weir_pool *pool = new_pool(&resolved);

    if (!pool)
        return fail(ENOMEM);
    weir__registry_add(pool);
    const int result = resolved.background_thread ? weir__background_start(pool) : 0;

    if (result < 0) {
        weir__pool_release(pool);
        return fail(-result);
    }
    return pool;
}

void weir_pool_keep(weir_pool *pool)
{
    atomic_store(&pool->kept, true);
}

void weir_pool_destroy(weir_pool *pool)
{
    if (!pool)
        return;
    if (atomic_load(&pool->kept)) {
        weir_pool_trim(pool, 0);
        return;
    }
    weir__background_stop(pool);
    weir__pool_last_report(pool);
    atomic_fetch_or(&pool->state, POOL_CLOSED);
    weir__unbind_from_closed_pools();
    weir__reclaim(pool, 0);
    weir__pool_release(pool);
}

/* It is in this file because whatever links the static library pulls this file in.
 *
 * It runs before the program's constructors, so weir's fork handlers are registered first. They
 * then lock last and unlock first, which lets the program's own handlers allocate. */
__attribute__((constructor(101))) static void prepare_process(void)
{
    weir__module_keep_loaded();
    pthread_atfork(weir__fork_prepare, weir__fork_parent, weir__fork_child);
}
