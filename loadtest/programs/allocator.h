/* The allocator under test, so that one source measures both sides.
 *
 * With USE_WEIR it is weir as a program gets it: the inline header, the shared library, default
 * settings and then $WEIR_OPTIONS. Otherwise it is the cheapest counted buffer that malloc allows:
 * header and bytes in one block, and no atomic write for a sole owner.
 */
#ifndef LOADTEST_ALLOCATOR_H
#define LOADTEST_ALLOCATOR_H

#include "bench.h"

#ifdef USE_WEIR

#include <weir.h>

typedef weir_pool allocator;
typedef weir_buf buffer;

#define buffer_alloc weir_buf_alloc
#define buffer_data weir_buf_data
#define buffer_retain weir_buf_retain
#define buffer_release weir_buf_release
#define allocator_destroy weir_pool_destroy
#define allocator_maintain weir_pool_maintain

static inline allocator *allocator_create(void)
{
    weir_pool *pool = weir_pool_create(NULL);

    if (!pool)
        die("can't create a pool");
    return pool;
}

static inline buffer *buffer_alloc_zeroed(allocator *pool, size_t size)
{
    return weir_buf_alloc_with(pool, size, 0, WEIR_BUF_ZEROED);
}

static inline buffer *buffer_grow(buffer *buf, size_t size)
{
    return weir_buf_grow(&buf, size) == 0 ? buf : NULL;
}

#else

#include <malloc.h>
#include <stdatomic.h>
#include <stdlib.h>

typedef void allocator;
typedef struct {
    size_t capacity;
    atomic_uint refs;
} buffer;

static inline buffer *with_header(buffer *buf, size_t size)
{
    if (buf) {
        buf->capacity = size;
        atomic_init(&buf->refs, 1);
    }
    return buf;
}

static inline buffer *buffer_alloc(allocator *pool, size_t size)
{
    (void)pool;
    return with_header(malloc(sizeof(buffer) + size), size);
}

static inline buffer *buffer_alloc_zeroed(allocator *pool, size_t size)
{
    (void)pool;
    return with_header(calloc(1, sizeof(buffer) + size), size);
}

static inline buffer *buffer_grow(buffer *buf, size_t size)
{
    return with_header(realloc(buf, sizeof *buf + size), size);
}

static inline void *buffer_data(buffer *buf)
{
    return buf + 1;
}

static inline buffer *buffer_retain(buffer *buf)
{
    atomic_fetch_add_explicit(&buf->refs, 1, memory_order_relaxed);
    return buf;
}

static inline void buffer_release(buffer *buf)
{
    /* Acquire pairs with other owners' releasing decrement. */
    if (atomic_load_explicit(&buf->refs, memory_order_acquire) == 1 ||
        atomic_fetch_sub_explicit(&buf->refs, 1, memory_order_acq_rel) == 1)
        free(buf);
}

static inline allocator *allocator_create(void)
{
    return NULL;
}

static inline void allocator_destroy(allocator *pool)
{
    (void)pool;
}

/* A malloc has no work for a timer, but a program may have its timer trim glibc's. */
static inline int allocator_maintain(allocator *pool)
{
    (void)pool;
    if (getenv("MALLOC_TRIM_ON_TIMER"))
        malloc_trim(0);
    return -1;
}

#endif

/** Takes a buffer and writes its first byte, in a way that the compiler can't leave out. */
static inline __attribute__((always_inline)) buffer *alloc_and_touch(allocator *pool, size_t size)
{
    buffer *buf = buffer_alloc(pool, size);

    if (__builtin_expect(!buf, 0))
        die("no buffer of %zu bytes", size);
    *(char *)buffer_data(buf) = 1;
    escape(buf);
    return buf;
}

#endif
