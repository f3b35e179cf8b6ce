/* A pool's configuration, and its text form. Every function here is safe on any thread. */
#ifndef WEIR_CONFIG_H
#define WEIR_CONFIG_H

#include <weir/base.h>

WEIR_BEGIN_DECLS

typedef enum weir_mode {
    WEIR_MODE_AUTO,    /**< Pooled, except under AddressSanitizer or Valgrind. */
    WEIR_MODE_POOLED,  /**< Always pooled; free buffers are poisoned for those tools. */
    WEIR_MODE_UNPOOLED /**< Each buffer is a malloc of the exact size. The hard cap still holds. */
} weir_mode;

typedef enum weir_leaks {
    WEIR_LEAKS_OFF,
    WEIR_LEAKS_SAMPLED, /**< Records where one buffer in `leak_interval` was taken. */
    WEIR_LEAKS_ALL
} weir_leaks;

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
    size_t size;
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
    /** The unit of `purge`: a power of two from 4 KiB to the chunk size. 0: the OS page. */
    size_t granule;
} weir_backing;

#define WEIR_BACKING_INIT WEIR_SIZED_INIT(weir_backing)

/** One of your own size classes. */
typedef struct weir_bucket {
    size_t capacity;   /**< Rounded up to the pool's alignment. */
    size_t max_length; /**< The most free buffers that each arena keeps; up to 2^20. */
} weir_bucket;

/** As `decay_ms`: free memory goes back only for the caps and on a trim. */
#define WEIR_DECAY_NEVER UINT32_MAX

/** As `kernel_cap`: streams leave in the kernel whatever it will take. */
#define WEIR_KERNEL_CAP_OFF SIZE_MAX

/** In every field, zero asks for the default. The pool copies all of it, pointers followed. */
typedef struct weir_config {
    size_t size;

    /** Above this, the pool keeps next to nothing free. Default: half the memory limit. */
    size_t soft_cap;
    /** Held bytes never pass this. Default: 3/4 of the memory limit (the cgroup's, else RAM). */
    size_t hard_cap;

    size_t page_size;      /**< A power of two from 4 to 256 KiB. Default 8, or a larger OS page. */
    size_t chunk_size;     /**< A power of two from 64 KiB to 1 GiB. Default 16 MiB. */
    size_t alignment;      /**< Of every buffer: a power of two up to a page. Default 16. */
    size_t cache_bytes;    /**< The most that one thread cache holds. Default 4 MiB. */
    size_t cache_max_size; /**< The largest buffer in a thread cache, to 16 MiB. Default 1 MiB. */

    /** Up to 64 size classes, ascending, in place of the built-in ones. Larger sizes aren't kept.
     */
    const weir_bucket *buckets;
    size_t bucket_count;

    const weir_backing *custom_backing; /**< Used in place of `backing`. */
    weir_backing_kind backing;

    weir_mode mode;
    uint32_t arenas;   /**< Up to 256. Default: two for each of weir_usable_cpus. */
    uint32_t decay_ms; /**< How long free memory stays unused before it goes. Default 2,000. */

    weir_leaks leaks;
    uint32_t leak_interval; /**< For WEIR_LEAKS_SAMPLED. Default 8,192. */

    bool caches_off;        /**< No thread caches. */
    bool background_thread; /**< Start a thread that runs decay and watches memory pressure. */
    bool checked;           /**< Guard bytes, fill patterns and delayed reuse. */
    bool report_at_exit;    /**< Print the statistics on standard error at exit, or on destroy. */
    uint32_t reserved;      /**< Must be 0. */

    /**
     * What the pool's streams may leave in the kernel's queues, all together, beyond 128 KiB each.
     * Default: the hard cap, or 16 MiB if more, but at most half of what the hard cap leaves of the
     * memory limit.
     */
    size_t kernel_cap;
} weir_config;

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
 * 1,024. Returns 0; -EINVAL; -ERANGE if it doesn't fit.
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
