/* Statistics. Any thread may read them, and no other thread is stopped for it: the figures are
 * exact for a pool at rest, and close for a busy one.
 */
#ifndef WEIR_STATS_H
#define WEIR_STATS_H

#include <stdio.h>
#include <weir/base.h>

WEIR_BEGIN_DECLS

/** The figures of a pool, or of one of its parts. A figure that a part doesn't have reads 0. */
typedef struct weir_stats {
    /** The size of this struct, which WEIR_STATS_INIT sets. */
    size_t size;

    /**
     * The buffers that the program holds. Arenas and size classes have it too, and include raw
     * blocks in it.
     */
    size_t live_buffers;
    /** The capacities of the live buffers. Arenas and size classes have it too. */
    size_t live_bytes;
    /** The raw blocks that are live. */
    size_t raw_blocks;
    /** The capacities of the live raw blocks. */
    size_t raw_bytes;
    /**
     * The free buffers in thread caches and buckets. Arenas, size classes and thread caches have it
     * too.
     */
    size_t cached_buffers;
    /** The capacities of the cached buffers. Arenas, size classes and thread caches have it too. */
    size_t cached_bytes;
    /** The free pages that are still resident. Arenas and chunk lists have it too. */
    size_t dirty_bytes;
    /**
     * All that is resident: live, raw, cached and dirty bytes, and headers. Arenas and chunk lists
     * have it too.
     */
    size_t held_bytes;
    /** The address space taken from the backing. Arenas and chunk lists have it too. */
    size_t mapped_bytes;
    /** The most bytes that were ever held. Arenas have it too. */
    size_t peak_held_bytes;
    /** An upper bound on the most bytes ever live. It includes raw blocks and cached buffers. */
    size_t peak_live_bytes;
    /** The soft cap in force. */
    size_t soft_cap;
    /** The hard cap in force. */
    size_t hard_cap;
    /** The chunks that are mapped. Arenas and chunk lists have it too. */
    size_t chunks;
    /** The threads that are bound to an arena. Arenas have it too. */
    size_t threads;
    /**
     * A size class's buffer size, or the most bytes that a thread cache may hold. The pool itself
     * doesn't have it.
     */
    size_t capacity;

    /** The allocations that a thread cache served. Thread caches have it too. */
    uint64_t cache_hits;
    /** The allocations that no thread cache served. Size classes and thread caches have it too. */
    uint64_t cache_misses;
    /** The allocations that were refused at the hard cap. */
    uint64_t refusals;
    /** How many times a chunk or a huge buffer was mapped. */
    uint64_t backing_maps;
    /** How many times the backing had no memory. */
    uint64_t backing_failures;
    /** The trims, whether on request or for memory pressure. */
    uint64_t trims;
    /** The held bytes that were given back, for any reason. */
    uint64_t returned_bytes;

    /** What weir_pool_kernel_cap returns, but 0 if that cap is off. */
    size_t kernel_cap;
} weir_stats;

/** Initialises a weir_stats: sets its `size`, and zeroes the rest. */
#define WEIR_STATS_INIT WEIR_SIZED_INIT(weir_stats)

/** Fills in `stats`. Returns 0, or -EINVAL if it didn't start from WEIR_STATS_INIT. */
WEIR_API int weir_pool_stats(weir_pool *pool, weir_stats *stats);

/** The kinds of part that have statistics of their own. */
typedef enum weir_part {
    /** An arena, which is the chunks that some of the threads share under one lock. */
    WEIR_PART_ARENA,
    /**
     * A list of an arena's chunks by how full they are. Each arena has six, in the order init, 0,
     * 25, 50, 75, full.
     */
    WEIR_PART_CHUNK_LIST,
    /** A size class. The smallest comes first. */
    WEIR_PART_SIZE_CLASS,
    /** One thread's cache of free buffers. */
    WEIR_PART_THREAD_CACHE
} weir_part;

/**
 * Fills in `stats` for one part, as weir_pool_stats does for the pool. Count `index` up from 0
 * until it returns -ENOENT. A buffer in a thread cache counts as cached in the arena that the
 * thread is bound to.
 */
WEIR_API int weir_pool_part_stats(weir_pool *pool, weir_part part, size_t index, weir_stats *stats);

/** The forms in which weir_pool_dump can write. */
typedef enum weir_format {
    /** Text for people, whose layout may change. */
    WEIR_FORMAT_TEXT,
    /** JSON, with a map of each chunk's pages. */
    WEIR_FORMAT_JSON,
    /** Prometheus's text format. */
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
