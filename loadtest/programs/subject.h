/* The allocator under test, so that one source measures both sides.
 *
 * With SUBJECT_WEIR it is weir as a program gets it: the inline header, the shared library, default
 * settings and then $WEIR_OPTIONS. Otherwise it is the cheapest counted buffer that malloc allows:
 * header and bytes in one block, and no atomic write for a sole owner.
 */
#ifndef LOADTEST_SUBJECT_H
#define LOADTEST_SUBJECT_H

#include "bench.h"

#ifdef SUBJECT_WEIR

#include <weir.h>

typedef weir_pool subject;
typedef weir_buf buffer;

#define buffer_alloc weir_buf_alloc
#define buffer_data weir_buf_data
#define buffer_retain weir_buf_retain
#define buffer_release weir_buf_release
#define subject_destroy weir_pool_destroy
#define subject_maintain weir_pool_maintain

static inline subject *subject_create(void)
{
    weir_pool *pool = weir_pool_create(NULL);

    if (!pool)
        die("can't create a pool");
    return pool;
}

#else

#include <stdatomic.h>
#include <stdlib.h>

typedef void subject;
typedef struct {
    size_t capacity;
    atomic_uint refs;
} buffer;

static inline buffer *buffer_alloc(subject *pool, size_t size)
{
    buffer *buf = malloc(sizeof *buf + size);

    (void)pool;
    if (buf) {
        buf->capacity = size;
        atomic_init(&buf->refs, 1);
    }
    return buf;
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

static inline subject *subject_create(void)
{
    return NULL;
}

static inline void subject_destroy(subject *pool)
{
    (void)pool;
}

/* A malloc has no work for a timer. */
static inline int subject_maintain(subject *pool)
{
    (void)pool;
    return -1;
}

#endif

/** Takes a buffer and writes its first byte, in a way that the compiler can't leave out. */
static inline __attribute__((always_inline)) buffer *take(subject *pool, size_t size)
{
    buffer *buf = buffer_alloc(pool, size);

    if (__builtin_expect(!buf, 0))
        die("no buffer of %zu bytes", size);
    *(char *)buffer_data(buf) = 1;
    escape(buf);
    return buf;
}

#endif
