/* A pool's beginning and end. */
#include "pool.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "../debug/tools.h"
#include "../os/barrier.h"
#include "address_map.h"
#include "background.h"
#include "binding.h"
#include "config.h"
#include "reclaim.h"
#include "registry.h"

/* Room for the largest record: a 256 KiB page of 16-byte slots. */
enum {
    RECORD_CHUNK_SIZE = MIB,
    RECORD_PAGE_SIZE = 128
};

static void shape_chunks(struct arena_commons *commons, const weir_config *config)
{
    const weir_backing backing = weir__config_backing(config);

    commons->data_shape = (struct chunk_shape){
        .backing = backing,
        .size = config->chunk_size,
        .page_size = config->page_size,
        .granule = backing.purge ? backing.granule : config->chunk_size,
        .alignment = larger(larger(ADDRESS_MAP_UNIT, config->page_size), backing.granule),
        .for_buffers = true,
    };
    commons->record_shape = (struct chunk_shape){
        .backing = weir__backing_of_kind(WEIR_BACKING_ANONYMOUS),
        .size = RECORD_CHUNK_SIZE,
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
    /* ThreadSanitizer can't see the order that membarrier gives. */
    pool->lock_free = !pool->poisons && !weir__under_tsan() && pool->commons.table.cached_count;
    if (pool->lock_free)
        weir__barrier_register();
    pool->leak_interval = leak_interval(config);
    pool->state = pool_decays(pool) ? POOL_ASLEEP : 0;
    pool->decay.now_ms = weir__now_ms;

    pool->commons.key = pool;
    pool->commons.pool_refs = 1;
    pool->commons.budget.soft_cap = config->soft_cap;
    pool->commons.budget.hard_cap = config->hard_cap;
    shape_chunks(&pool->commons, config);

    weir__lock_init(&pool->turn);
    weir__lock_init(&pool->lock);
    weir__lock_init(&pool->quarantine.lock);
    list_init(&pool->quarantine.views);
    list_init(&pool->caches);
    weir__leaks_init(&pool->leaks);
}

static void free_pool(weir_pool *pool)
{
    struct arena *arena;

    for (size_t i = 0; (arena = pool_arena(pool, i)); i++)
        weir__arena_destroy(arena);
    free(pool);
}

/* Returns NULL if malloc fails. The first arena is there for threads that can't get a cache. */
static weir_pool *new_pool(const weir_config *config)
{
    void *memory;

    if (posix_memalign(&memory, _Alignof(weir_pool), sizeof(weir_pool)) != 0)
        return NULL;
    weir_pool *pool = memset(memory, 0, sizeof *pool);

    weir__classes_init(&pool->commons.table, config);
    pool->arenas[0] = weir__arena_create(&pool->commons, 0);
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

void weir__pool_release(weir_pool *pool)
{
    if (atomic_fetch_sub(&pool->commons.pool_refs, 1) == 1) {
        weir__registry_remove(pool);
        free_pool(pool);
    }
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
