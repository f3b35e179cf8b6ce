/* The table of statistics: each one's name, its help text, and which parts of a pool have it. */
#include "figures.h"

#define P POOL_BIT
#define A PART_BIT(WEIR_PART_ARENA)
#define L PART_BIT(WEIR_PART_CHUNK_LIST)
#define S PART_BIT(WEIR_PART_SIZE_CLASS)
#define T PART_BIT(WEIR_PART_THREAD_CACHE)

#define GAUGE_AS(field, metric, owners, help)                                                      \
    {                                                                                              \
#field, metric, help, offsetof(weir_stats, field), false, owners                           \
    }
#define GAUGE(field, owners, help) GAUGE_AS(field, #field, owners, help)
#define COUNTER(field, owners, help)                                                               \
    {                                                                                              \
#field, #field "_total", help, offsetof(weir_stats, field), true, owners                   \
    }

const struct figure weir__figures[] = {
    GAUGE_AS(capacity, "capacity_bytes", S | T,
             "A class's buffer size, or the most that a cache may hold."),
    GAUGE(live_buffers, P | A | S, "Buffers that the program holds."),
    GAUGE(live_bytes, P | A | S, "The capacities of the buffers that the program holds."),
    GAUGE(raw_blocks, P, "Live raw blocks."),
    GAUGE(raw_bytes, P, "The capacities of live raw blocks."),
    GAUGE(cached_buffers, P | A | S | T, "Free buffers in thread caches and buckets."),
    GAUGE(cached_bytes, P | A | S | T, "The capacities of cached buffers."),
    GAUGE(dirty_bytes, P | A | L, "Free pages that are still resident."),
    GAUGE(held_bytes, P | A | L, "Resident bytes: live, raw, cached, dirty and headers."),
    GAUGE(mapped_bytes, P | A | L, "Address space from the backing."),
    GAUGE(peak_held_bytes, P | A, "The most bytes ever held."),
    GAUGE(peak_live_bytes, P, "An upper bound on the most bytes ever live."),
    GAUGE_AS(soft_cap, "soft_cap_bytes", P, "Above this, the pool keeps next to nothing free."),
    GAUGE_AS(hard_cap, "hard_cap_bytes", P, "Held bytes never pass this."),
    GAUGE_AS(kernel_cap, "kernel_cap_bytes", P,
             "What streams may leave in the kernel, beyond 128 KiB each. 0: no bound."),
    GAUGE(chunks, P | A | L, "Chunks mapped."),
    GAUGE(threads, P | A, "Threads bound."),
    COUNTER(cache_hits, P | T, "Allocations that a thread cache served."),
    COUNTER(cache_misses, P | S | T, "Allocations that no thread cache served."),
    COUNTER(refusals, P, "Allocations refused at the hard cap."),
    COUNTER(backing_maps, P, "Chunks and huge buffers mapped."),
    COUNTER(backing_failures, P, "Times that the backing had no memory."),
    COUNTER(trims, P, "Trims, on request or for memory pressure."),
    COUNTER(returned_bytes, P, "Held bytes given back."),
    {0},
};

const char *const weir__usage_list_names[] = {"init", "0", "25", "50", "75", "full"};

uint64_t weir__figure_value(const struct figure *figure, const weir_stats *stats)
{
    const void *field = (const char *)stats + figure->offset;

    if (figure->is_counter)
        return *(const uint64_t *)field;
    return *(const size_t *)field;
}
