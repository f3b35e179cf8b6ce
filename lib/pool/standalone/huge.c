/* The mappings of huge buffers, with the counts and events that go with them. */
#include "huge.h"

#include <errno.h>

#include "../../debug/tools.h"

size_t weir__huge_capacity(const weir_pool *pool, size_t size)
{
    const size_t unit = larger(pool->core.data_shape.backing.granule, pool->config.page_size);

    return size > PTRDIFF_MAX ? SIZE_MAX : round_up(size, unit);
}

bool weir__huge_map(weir_pool *pool, size_t length, struct mapping *out)
{
    const struct chunk_shape *shape = &pool->core.data_shape;

    if (!weir__map(&shape->backing, length, shape->alignment, out))
        return false;
    pool->counters.maps++;
    pool->counters.huge_bytes += length;
    weir__pool_notify(pool, WEIR_POOL_MAP, length);
    return true;
}

void weir__huge_unmap(weir_pool *pool, const struct mapping *mapping)
{
    /* Checked mode's poison would outlive the mapping, and fall on the next one at this address. */
    if (pool->poisons)
        weir__unpoison(mapping->base, mapping->length);
    weir__unmap(&pool->core.data_shape.backing, mapping);
    pool->counters.huge_bytes -= mapping->length;
    budget_refund(&pool->core.budget, mapping->length);
    weir__pool_notify(pool, WEIR_POOL_UNMAP, mapping->length);
}

int weir__huge_lengthen(weir_pool *pool, struct mapping *mapping, size_t length)
{
    const size_t added = length - mapping->length;
    struct budget *budget = &pool->core.budget;

    /* ThreadSanitizer doesn't see a mapping move, and would report races on its old addresses. */
    if (weir__under_tsan())
        return -ENOTSUP;
    if (!budget_charge(budget, added, atomic_load(&budget->hard_cap)))
        return -ENOSPC;
    char *base = weir__pages_lengthen(mapping->base, mapping->length, length);

    if (!base) {
        budget_cancel(budget, added);
        return -errno;
    }
    mapping->base = base;
    mapping->length = length;
    pool->counters.huge_bytes += added;
    return 0;
}
