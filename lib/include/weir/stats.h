/* Statistics. Any thread may read them, and no other thread is stopped for it: the figures are
 * exact for a pool at rest, and close for a busy one.
 */
#ifndef WEIR_STATS_H
#define WEIR_STATS_H

#include <stdio.h>
#include <weir/base.h>

WEIR_BEGIN_DECLS

/**
 * The figures of a pool or of one of its parts. A letter marks the parts that have the figure too:
 * Arena, chunk List, Size class, Thread cache. The rest read 0 for a part.
 */
typedef struct weir_stats {
    size_t size;

    size_t live_buffers;    /**< A S  Held by the program. A part's include raw blocks. */
    size_t live_bytes;      /**< A S  Their capacities. */
    size_t raw_blocks;      /**<      Live raw blocks. */
    size_t raw_bytes;       /**<      Their capacities. */
    size_t cached_buffers;  /**< A S T  Free, in thread caches and buckets. */
    size_t cached_bytes;    /**< A S T  Their capacities. */
    size_t dirty_bytes;     /**< A L  Free pages that are still resident. */
    size_t held_bytes;      /**< A L  Resident: live, raw, cached, dirty and headers. */
    size_t mapped_bytes;    /**< A L  Address space from the backing. */
    size_t peak_held_bytes; /**< A */
    size_t peak_live_bytes; /**<      An upper bound: includes raw blocks and cached buffers. */
    size_t soft_cap;
    size_t hard_cap;
    size_t chunks;   /**< A L */
    size_t threads;  /**< A    Threads bound. */
    size_t capacity; /**< S T  A class's buffer size; the most bytes that a cache may hold. */

    uint64_t cache_hits;       /**< T    Allocations that a thread cache served. */
    uint64_t cache_misses;     /**< S T  Allocations that it didn't. */
    uint64_t refusals;         /**<      Allocations refused at the hard cap. */
    uint64_t backing_maps;     /**<      Chunks and huge buffers mapped. */
    uint64_t backing_failures; /**<      Times that the backing had no memory. */
    uint64_t trims;
    uint64_t returned_bytes; /**<      Held bytes given back, for any reason. */

    size_t kernel_cap; /**< As weir_pool_kernel_cap, but 0 if it is off. */
} weir_stats;

#define WEIR_STATS_INIT WEIR_SIZED_INIT(weir_stats)

/** Fills in `stats`. Returns 0, or -EINVAL if it didn't start from WEIR_STATS_INIT. */
WEIR_API int weir_pool_stats(weir_pool *pool, weir_stats *stats);

typedef enum weir_part {
    WEIR_PART_ARENA,
    WEIR_PART_CHUNK_LIST, /**< Six an arena, in the order init, 0, 25, 50, 75, full. */
    WEIR_PART_SIZE_CLASS, /**< Smallest first. */
    WEIR_PART_THREAD_CACHE
} weir_part;

/**
 * As weir_pool_stats, for one part; count `index` up from 0 until it returns -ENOENT. A buffer in a
 * thread cache counts as cached in the arena that the thread is bound to.
 */
WEIR_API int weir_pool_part_stats(weir_pool *pool, weir_part part, size_t index, weir_stats *stats);

typedef enum weir_format {
    WEIR_FORMAT_TEXT, /**< For people; its layout may change. */
    WEIR_FORMAT_JSON, /**< With a map of each chunk's pages. */
    WEIR_FORMAT_PROMETHEUS
} weir_format;

/**
 * Writes the statistics of the pool and its parts.
 * Returns 0; -EINVAL; -ENOMEM; -EIO if `out` fails.
 */
WEIR_API int weir_pool_dump(weir_pool *pool, weir_format format, FILE *out);

/**
 * Writes the statistics of `count` pools as one Prometheus page. The metrics are those of
 * weir_pool_dump, and each series has the label `pool`, whose value is the pool's entry in `names`.
 * A name may be any UTF-8 text.
 *
 * Returns 0; -EINVAL, also if a name is empty or is there twice; -ENOMEM; -EIO if `out` fails.
 */
WEIR_API int weir_pools_dump_prometheus(weir_pool *const *pools, const char *const *names,
                                        size_t count, FILE *out);

WEIR_END_DECLS

#endif
