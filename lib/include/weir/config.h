/* A pool's configuration, and its text form. Every function here is safe on any thread. */
#ifndef WEIR_CONFIG_H
#define WEIR_CONFIG_H

#include <weir/base.h>

WEIR_BEGIN_DECLS

/** Whether buffers come from the pool's chunks or from malloc. */
typedef enum weir_mode {
    /**
     * The pool is unpooled under AddressSanitizer or Valgrind, and otherwise pooled. With a shared
     * or custom backing it is always pooled.
     */
    WEIR_MODE_AUTO,
    /** The pool is always pooled, and poisons free buffers for those tools. */
    WEIR_MODE_POOLED,
    /** Each buffer is a malloc of the exact size. The hard cap still holds. */
    WEIR_MODE_UNPOOLED
} weir_mode;

/** Which allocations record their call stack, for weir_pool_report_leaks. */
typedef enum weir_leaks {
    /** No allocation does. */
    WEIR_LEAKS_OFF,
    /** One allocation in `leak_interval` does, at random. */
    WEIR_LEAKS_SAMPLED,
    /** Every allocation does. */
    WEIR_LEAKS_ALL
} weir_leaks;

/** Where a pool gets its memory. See docs/reference/backings.md for each one's edge cases. */
typedef enum weir_backing_kind {
    WEIR_BACKING_ANONYMOUS,  /**< Private mappings, without transparent huge pages. */
    WEIR_BACKING_HEAP,       /**< posix_memalign and free. */
    WEIR_BACKING_HUGE_PAGES, /**< Reserved huge pages, else transparent ones, else plain pages. */
    WEIR_BACKING_SHARED      /**< memfd mappings: see weir_buf_locate. */
} weir_backing_kind;

/**
 * Your own source of memory. The pool calls it from any thread, and from several at once. Other
 * threads go on allocating meanwhile, unless they are at a cap or need the granules being purged.
 * The functions must not allocate from, release to or trim the pool that they back.
 */
typedef struct weir_backing {
    /** The size of this struct, which WEIR_BACKING_INIT sets. */
    size_t size;
    /** Passed to each of the functions. */
    void *context;
    /**
     * Returns `length` writable bytes at a multiple of `alignment`, or NULL. `*fd` is -1 on entry:
     * set it if the bytes are a shared mapping of that descriptor from offset 0.
     */
    void *(*map)(void *context, size_t length, size_t alignment, int *fd);
    /** Takes back one whole result of `map`. */
    void (*unmap)(void *context, void *base, size_t length, int fd);
    /**
     * Gives up the memory behind whole granules, which stay addressable. Returns 0 or a negative
     * errno. If it is NULL, held bytes count whole chunks, which go back only when empty.
     */
    int (*purge)(void *context, void *start, size_t length);
    /**
     * The unit of `purge`, which is a power of two from 4 KiB to the chunk size. 0 means the OS
     * page.
     */
    size_t granule;
} weir_backing;

/** Initialises a weir_backing: sets its `size`, and zeroes the rest. */
#define WEIR_BACKING_INIT WEIR_SIZED_INIT(weir_backing)

/** One of your own size classes. */
typedef struct weir_bucket {
    /** The size of its buffers, which is rounded up to the pool's alignment. */
    size_t capacity;
    /** The most free buffers that each arena keeps, up to 2^20. */
    size_t max_length;
} weir_bucket;

/** A `decay_ms` with which free memory goes back only for the caps and on a trim. */
#define WEIR_DECAY_NEVER UINT32_MAX

/** A `kernel_cap` with which streams leave in the kernel whatever it will take. */
#define WEIR_KERNEL_CAP_OFF SIZE_MAX

/**
 * A pool's settings. In every field, zero asks for the default. The pool copies all of it, and what
 * its pointers lead to.
 */
typedef struct weir_config {
    /** The size of this struct, which WEIR_CONFIG_INIT sets. */
    size_t size;

    /**
     * Above this many held bytes, the pool keeps next to nothing free. The default is half the
     * memory limit, or the hard cap if that is less.
     */
    size_t soft_cap;
    /**
     * Held bytes never pass this. The default is three quarters of the memory limit, which is the
     * cgroup's, or else RAM.
     */
    size_t hard_cap;

    /**
     * The unit that chunks are cut in, which is a power of two from 4 to 256 KiB. The default is
     * 8 KiB, or the OS page if that is larger.
     */
    size_t page_size;
    /**
     * The unit of mapping, and the largest pooled buffer. It is a power of two from 64 KiB to
     * 1 GiB, and 16 MiB by default.
     */
    size_t chunk_size;
    /** The alignment of every buffer, which is a power of two up to a page. The default is 16. */
    size_t alignment;
    /** The most that one thread cache holds. The default is 4 MiB. */
    size_t cache_bytes;
    /** The largest buffer that a thread cache takes, up to 16 MiB. The default is 1 MiB. */
    size_t cache_max_size;

    /**
     * Up to 64 size classes, ascending, in place of the built-in ones. A larger buffer is served,
     * but never cached.
     */
    const weir_bucket *buckets;
    /** How many entries `buckets` has. */
    size_t bucket_count;

    /** Your own source of memory, which is used in place of `backing`. */
    const weir_backing *custom_backing;
    /** Where memory comes from. The default is WEIR_BACKING_ANONYMOUS. */
    weir_backing_kind backing;

    /** Whether buffers are pooled. The default is WEIR_MODE_AUTO. */
    weir_mode mode;
    /**
     * How many arenas the threads are spread over, up to 256. The default is two for each of
     * weir_usable_cpus.
     */
    uint32_t arenas;
    /** How long free memory stays unused before it goes back. The default is 2,000 ms. */
    uint32_t decay_ms;

    /** Which allocations are tracked. The default is WEIR_LEAKS_OFF. */
    weir_leaks leaks;
    /** WEIR_LEAKS_SAMPLED tracks one allocation in this many. The default is 8,192. */
    uint32_t leak_interval;

    /** Turns thread caches off. */
    bool caches_off;
    /** Starts a thread that runs decay and watches memory pressure. */
    bool background_thread;
    /** Adds guard bytes, fill patterns and delayed reuse, to find stray writes. */
    bool checked;
    /** Prints the statistics on standard error when the pool is destroyed, or else at exit. */
    bool report_at_exit;
    /** This must be 0. */
    uint32_t reserved;

    /**
     * What the pool's streams may leave in the kernel's queues, all together, beyond 128 KiB each.
     * Default: the hard cap, or 16 MiB if more, but at most half of what the hard cap leaves of the
     * memory limit.
     */
    size_t kernel_cap;
} weir_config;

/** Initialises a weir_config: sets its `size`, and zeroes the rest. */
#define WEIR_CONFIG_INIT WEIR_SIZED_INIT(weir_config)

/**
 * Returns 0 if weir_pool_create would accept `config`. Otherwise returns -EINVAL and writes the
 * reason to `why`, cut to `why_size` and terminated. `why` may be NULL.
 */
WEIR_API int weir_config_check(const weir_config *config, char *why, size_t why_size);

/**
 * Applies a list such as "hard_cap=256M,leaks=all" to `config`. If `options` is NULL, applies
 * $WEIR_OPTIONS, which setuid programs ignore.
 *
 * Returns 0, or -EINVAL with the unknown key or wrong value quoted in `why`. Whether the values
 * fit together is for weir_config_check to say.
 */
WEIR_API int weir_config_parse(weir_config *config, const char *options, char *why,
                               size_t why_size);

/**
 * Reads a size such as "4096", "64M", "64m", "64MiB", "64 MB" or "1.5G". Every unit is a power of
 * 1,024.
 *
 * Returns 0; -EINVAL if `text` is not a size; -ERANGE if it doesn't fit.
 */
WEIR_API int weir_size_parse(const char *text, size_t *size);

/**
 * Returns how many threads the process can keep busy, which is at least 1: the CPUs that the
 * calling thread may run on, or its cgroup's CPU quota, rounded up, if that is less. It reads files
 * at each call.
 */
WEIR_API uint32_t weir_usable_cpus(void);

WEIR_END_DECLS

#endif
