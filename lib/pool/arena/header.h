/* What the library keeps in a buffer's header, beyond what the fast path knows.
 *
 *   key     The pool's address, whose low 12 bits hold the size class and, above it, four flags.
 *           The fast path subtracts the pool's address and expects a class, so any flag sends the
 *           last release down the slow path.
 *   refs    1 to WEIR_REFS_MAX while live, and REFS_RAW for a raw block. A free buffer has 0, or
 *           REFS_MARKED with notes for decay. The next allocation overwrites those notes with a 1,
 *           so decay learns that the buffer was used at no cost to the fast path.
 *   opaque  The index of its arena, and of its slot in its span.
 */
#ifndef WEIR_POOL_HEADER_H
#define WEIR_POOL_HEADER_H

#include <weir/buf.h>
#include <weir/private/fast_path.h>

#include "age.h"

enum {
    KEY_PUBLIC_FLAGS = WEIR_BUF_ZEROED | WEIR_BUF_WIPE | WEIR_BUF_NO_REUSE,
    KEY_STANDALONE = 1 << 3, /* The header is inside a struct standalone. */
    KEY_FLAGS = KEY_PUBLIC_FLAGS | KEY_STANDALONE,
    KEY_ALIGNMENT = (KEY_FLAGS + 1) * WEIR_BINS
};

#define REFS_RAW 0x90000000U
#define REFS_MARKED 0xc0000000U
/* The notes beside REFS_MARKED: the mark of decay by count (see cache/bin.c), and the age. The low
 * byte stays unused, because a faulty retain adds to it for a moment before it is reported. */
#define REFS_PROBE 0x10000U
#define REFS_AGE_SHIFT 8

_Static_assert(offsetof(weir_buf, capacity) == sizeof(void *) &&
                   offsetof(weir_buf, key) == 2 * sizeof(void *) &&
                   offsetof(weir_buf, refs) == 3 * sizeof(void *),
               "programs carry these offsets");

/* The key is atomic because one holder may add a flag while another reads it. */
static inline uintptr_t buf_key(const weir_buf *buf)
{
    return (uintptr_t)__atomic_load_n(&buf->key, __ATOMIC_RELAXED);
}

static inline weir_pool *buf_pool(const weir_buf *buf)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return (weir_pool *)(buf_key(buf) & ~(uintptr_t)(KEY_ALIGNMENT - 1));
}

static inline unsigned buf_flags(const weir_buf *buf)
{
    return buf_key(buf) / WEIR_BINS & KEY_FLAGS;
}

static inline unsigned buf_class(const weir_buf *buf)
{
    return buf_key(buf) % WEIR_BINS;
}

static inline const void *make_key(const void *pool, unsigned flags, unsigned cls)
{
    return (const char *)pool + flags * WEIR_BINS + cls;
}

/* Not atomic, so only for a caller that holds the buffer's only reference. */
static inline void buf_set_flags(weir_buf *buf, unsigned flags)
{
    buf->key = make_key(buf_pool(buf), flags, buf_class(buf));
}

static inline void buf_add_flags(weir_buf *buf, unsigned flags)
{
    __atomic_fetch_or((uintptr_t *)(void *)&buf->key, flags * WEIR_BINS, __ATOMIC_RELAXED);
}

static inline uint32_t buf_refs(const weir_buf *buf)
{
    return __atomic_load_n(&buf->refs, __ATOMIC_RELAXED);
}

static inline void buf_set_refs(weir_buf *buf, uint32_t refs)
{
    __atomic_store_n(&buf->refs, refs, __ATOMIC_RELAXED);
}

static inline bool buf_is_free(const weir_buf *buf)
{
    return buf_refs(buf) == 0 || buf_refs(buf) >= REFS_MARKED;
}

static inline unsigned buf_age(const weir_buf *buf)
{
    return buf_refs(buf) >> REFS_AGE_SHIFT & 0xff;
}

/* Ages free buffers, moves the expired ones to the front, and returns how many those are. */
static inline size_t bufs_age(weir_buf **bufs, size_t count, unsigned ticks)
{
    size_t expired = 0;

    for (size_t i = 0; i < count; i++) {
        weir_buf *buf = bufs[i];
        const unsigned age = age_after(buf_age(buf), ticks);

        buf_set_refs(buf, REFS_MARKED | (buf_refs(buf) & REFS_PROBE) | age << REFS_AGE_SHIFT);
        if (age == AGE_EXPIRED) {
            bufs[i] = bufs[expired];
            bufs[expired++] = buf;
        }
    }
    return expired;
}

static inline unsigned buf_arena(const weir_buf *buf)
{
    return buf->opaque[0];
}

static inline unsigned buf_slot(const weir_buf *buf)
{
    return buf->opaque[1] | (unsigned)buf->opaque[2] << 8;
}

static inline void buf_set_place(weir_buf *buf, unsigned arena, unsigned slot)
{
    buf->opaque[0] = (uint8_t)arena;
    buf->opaque[1] = (uint8_t)slot;
    buf->opaque[2] = (uint8_t)(slot >> 8);
}

#endif
