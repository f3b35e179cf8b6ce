/* PRIVATE: the inline fast path. Nothing here is for programs to name.
 *
 * It is binary interface all the same, because programs carry a copy. The offsets in struct
 * weir_buf are frozen. The cache's layout is versioned by its TLS symbol: a library with another
 * layout leaves weir_cache_v1 NULL, and old programs run through the slow path.
 */
#ifndef WEIR_PRIVATE_FAST_PATH_H
#define WEIR_PRIVATE_FAST_PATH_H

#include <weir/base.h>

WEIR_BEGIN_DECLS

#define WEIR_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define WEIR_UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* A live buffer has 1 to WEIR_REFS_MAX references. Any other value means that it is free. */
#define WEIR_REFS_MAX 0x40000000U
/* A pool starts with a table from size to bin: a byte for each step, up to WEIR_TABLE_MAX. */
#define WEIR_STEP_SHIFT 4
#define WEIR_TABLE_MAX 0x100000U
#define WEIR_BINS 256

struct weir_buf {
    void *data;
    size_t capacity;
    const void *key; /* The pool's address plus the bin. Anything else is released slowly. */
    uint32_t refs;
    uint8_t opaque[4];
};

/* A bin is a stack of free buffers, with a NULL below the lowest. */
struct weir_cache {
    const void *key;   /* The pool, while the fast path may use this cache. */
    uint32_t entered;  /* Set around each push and pop, for a thread that wants to empty it. */
    int32_t countdown; /* Hits until the slow path wants a turn. */
    weir_buf **tops[WEIR_BINS];
    weir_buf **limits[WEIR_BINS];
};

/* The calling thread's cache for the pool that it used last, or NULL. */
WEIR_API extern __thread struct weir_cache *weir_cache_v1 WEIR_TLS_MODEL;

WEIR_API weir_buf *weir_buf_alloc_slow(weir_pool *pool, size_t size);
/* Takes a buffer whose count has reached 0. */
WEIR_API void weir_buf_release_slow(weir_buf *buf);
/* Report misuse. The retain has already added to the count; the release has changed nothing. */
WEIR_API void weir_buf_retain_fault(weir_buf *buf) __attribute__((cold));
WEIR_API void weir_buf_release_fault(weir_buf *buf) __attribute__((cold));

/* Returns the cache's key. The emptying thread clears the key, issues membarrier, then reads
 * `entered`: its barrier stands in for the fence that would be needed between this store and load.
 * Only the owner sets the key, under the cache's lock, so the load needs no acquire. */
static inline const void *weir_cache_enter(struct weir_cache *cache)
{
    __atomic_store_n(&cache->entered, 1, __ATOMIC_RELAXED);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    return __atomic_load_n(&cache->key, __ATOMIC_RELAXED);
}

/* Release pairs with the emptying thread's acquire of `entered`: it sees the finished bin. */
static inline void weir_cache_leave(struct weir_cache *cache)
{
    __atomic_store_n(&cache->entered, 0, __ATOMIC_RELEASE);
}

/* `tops` and `countdown` are stored atomically only because statistics read them in passing. */
static inline weir_buf *weir_cache_pop(struct weir_cache *cache, const weir_pool *pool, size_t size)
{
    if (WEIR_LIKELY(weir_cache_enter(cache) == pool && size - 1 < WEIR_TABLE_MAX)) {
        const size_t bin = ((const uint8_t *)pool)[(size - 1) >> WEIR_STEP_SHIFT];
        weir_buf **top = cache->tops[bin] - 1;
        weir_buf *buf = *top;
        const int32_t countdown = cache->countdown - 1;

        if (WEIR_LIKELY(buf && countdown >= 0)) {
            __atomic_store_n(&cache->tops[bin], top, __ATOMIC_RELAXED);
            __atomic_store_n(&cache->countdown, countdown, __ATOMIC_RELAXED);
            weir_cache_leave(cache);
            __atomic_store_n(&buf->refs, 1, __ATOMIC_RELAXED);
            return buf;
        }
    }
    weir_cache_leave(cache);
    return NULL;
}

static inline bool weir_cache_push(struct weir_cache *cache, weir_buf *buf)
{
    const uintptr_t key = (uintptr_t)weir_cache_enter(cache);
    const uintptr_t bin = (uintptr_t)buf->key - key;

    if (WEIR_LIKELY(bin < WEIR_BINS)) {
        weir_buf **top = cache->tops[bin];

        if (WEIR_LIKELY(top != cache->limits[bin])) {
            *top = buf;
            __atomic_store_n(&cache->tops[bin], top + 1, __ATOMIC_RELAXED);
            weir_cache_leave(cache);
            return true;
        }
    }
    weir_cache_leave(cache);
    return false;
}

static inline weir_buf *weir_fast_alloc(weir_pool *pool, size_t size)
{
    struct weir_cache *cache = weir_cache_v1;
    weir_buf *buf = WEIR_LIKELY(cache) ? weir_cache_pop(cache, pool, size) : NULL;

    return WEIR_LIKELY(buf) ? buf : weir_buf_alloc_slow(pool, size);
}

static inline weir_buf *weir_fast_retain(weir_buf *buf)
{
    /* Relaxed: the caller's own reference keeps the buffer alive. */
    if (WEIR_UNLIKELY(__atomic_fetch_add(&buf->refs, 1, __ATOMIC_RELAXED) - 1 >= WEIR_REFS_MAX - 1))
        weir_buf_retain_fault(buf);
    return buf;
}

/* Drops a reference, and returns true if it was the last. */
static inline bool weir_fast_unref(weir_buf *buf)
{
    /* Acquire pairs with other owners' releasing decrement: their writes are done before reuse. */
    const uint32_t refs = __atomic_load_n(&buf->refs, __ATOMIC_ACQUIRE);

    if (WEIR_LIKELY(refs == 1)) {
        __atomic_store_n(&buf->refs, 0, __ATOMIC_RELAXED);
        return true;
    }
    if (WEIR_UNLIKELY(refs - 1 >= WEIR_REFS_MAX)) {
        weir_buf_release_fault(buf);
        return false;
    }
    return __atomic_fetch_sub(&buf->refs, 1, __ATOMIC_ACQ_REL) == 1;
}

static inline void weir_fast_release(weir_buf *buf)
{
    if (WEIR_LIKELY(buf) && weir_fast_unref(buf)) {
        struct weir_cache *cache = weir_cache_v1;

        if (WEIR_UNLIKELY(!cache || !weir_cache_push(cache, buf)))
            weir_buf_release_slow(buf);
    }
}

WEIR_END_DECLS

#endif
