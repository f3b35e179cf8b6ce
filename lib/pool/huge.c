#include "huge.h"

#include "../debug/tools.h"

size_t weir__huge_capacity(const weir_pool *pool, size_t size)
{
    const size_t unit = larger(pool->commons.data_shape.backing.granule, pool->config.page_size);

    return size > PTRDIFF_MAX ? SIZE_MAX : round_up(size, unit);
}

bool weir__huge_map(weir_pool *pool, struct loose *loose)
{
    const struct chunk_shape *shape = &pool->commons.data_shape;
    const size_t length = loose->header.capacity;

    if (!weir__map(&shape->backing, length, shape->alignment, &loose->mapping))
        return false;
    loose->header.data = loose->mapping.base;
    pool->counters.huge_bytes += length;
    pool->counters.maps++;
    weir__pool_notify(pool, WEIR_POOL_MAP, length);
    return true;
}

void weir__huge_unmap(weir_pool *pool, const struct loose *loose)
{
    /* Checked mode's poison would outlive the mapping, and fall on the next one at this address. */
    if (pool->poisons)
        weir__unpoison(loose->mapping.base, loose->mapping.length);
    weir__unmap(&pool->commons.data_shape.backing, &loose->mapping);
    pool->counters.huge_bytes -= loose->mapping.length;
    weir__pool_notify(pool, WEIR_POOL_UNMAP, loose->mapping.length);
}
