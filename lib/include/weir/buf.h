/* Counted buffers. Any thread may call any of these, and release what another thread allocated.
 *
 * The first five calls are inline. The library exports them under the same names, for other
 * languages; define WEIR_NO_INLINE to call those from C.
 */
#ifndef WEIR_BUF_H
#define WEIR_BUF_H

#include <weir/base.h>

#ifdef WEIR_NO_INLINE
#define WEIR_FAST WEIR_API
#elif defined(__cplusplus)
/* Calls are inline, but the address is the library's. A static function would be another in each
 * file, and so would a type that names it, such as a std::unique_ptr with it as the deleter. */
#define WEIR_FAST WEIR_API extern inline __attribute__((gnu_inline))
#else
#define WEIR_FAST static inline
#endif

WEIR_BEGIN_DECLS

/**
 * Returns a buffer of at least `size` bytes, not cleared, with one reference, the caller's.
 * Fails with EINVAL if `size` is 0, and with ENOMEM at the hard cap or when the backing fails.
 */
WEIR_FAST weir_buf *weir_buf_alloc(weir_pool *pool, size_t size);

/**
 * Returns the buffer's bytes, which never move, and are valid until its last release. Unless they
 * are wrapped, they have the pool's alignment.
 */
WEIR_FAST void *weir_buf_data(const weir_buf *buf);

/** Returns how many bytes may be used: the size asked for, rounded up to its class. */
WEIR_FAST size_t weir_buf_capacity(const weir_buf *buf);

/** Adds a reference, for the caller to release, and returns `buf`. The limit is 2^30. */
WEIR_FAST weir_buf *weir_buf_retain(weir_buf *buf);

/** Drops one reference. The last one sends the buffer back to its pool. Preserves errno. */
WEIR_FAST void weir_buf_release(weir_buf *buf);

/** The flags of a buffer, for weir_buf_alloc_with and weir_buf_add_flags. */
enum {
    /** The buffer starts as zeroes, as does what weir_buf_grow adds. */
    WEIR_BUF_ZEROED = 1 << 0,
    /** The buffer is overwritten with zeroes on its last release. */
    WEIR_BUF_WIPE = 1 << 1,
    /** The buffer goes to no cache or bucket on its last release. */
    WEIR_BUF_NO_REUSE = 1 << 2
};

/**
 * Allocates as weir_buf_alloc does, with WEIR_BUF_* `flags` and a capacity that never passes
 * `max_capacity`, where 0 means no maximum.
 *
 * Fails as weir_buf_alloc does, and with EINVAL for an unknown flag or a `size` above the maximum.
 */
WEIR_API weir_buf *weir_buf_alloc_with(weir_pool *pool, size_t size, size_t max_capacity,
                                       unsigned flags);

/**
 * Fills `bufs` with `count` buffers of `size` bytes, each the caller's to release, or takes none.
 * Returns 0, -EINVAL or -ENOMEM.
 */
WEIR_API int weir_buf_alloc_many(weir_pool *pool, size_t size, weir_buf **bufs, size_t count);

/** Releases each of `bufs`, skipping NULLs. */
WEIR_API void weir_buf_release_many(weir_buf *const *bufs, size_t count);

/**
 * Gives wrapped memory back to its owner, with the arguments that weir_buf_wrap was given. It runs
 * on the thread that makes the last release, with no lock held.
 */
typedef void weir_buf_release_fn(void *data, size_t length, void *context);

/**
 * Makes a buffer of your own memory, which no cap counts and weir never writes to: it may be
 * read-only. The caller has its one reference. `release`, if not NULL, runs after the last release;
 * the memory must last until then. Copies come from `pool`.
 *
 * Fails with EINVAL (no data, or length 0) or ENOMEM, and then doesn't call `release`.
 */
WEIR_API weir_buf *weir_buf_wrap(weir_pool *pool, const void *data, size_t length,
                                 weir_buf_release_fn *release, void *context);

/**
 * Adds WEIR_BUF_WIPE or WEIR_BUF_NO_REUSE to a buffer.
 * Returns 0, or -EINVAL for any other flag, or for wiping wrapped memory.
 */
WEIR_API int weir_buf_add_flags(weir_buf *buf, unsigned flags);

/** Returns the buffer's WEIR_BUF_* flags. */
WEIR_API unsigned weir_buf_flags(const weir_buf *buf);

/**
 * Returns true if the caller's reference is the only one, and the memory is neither wrapped nor
 * shared with the process that forked this one.
 */
WEIR_API bool weir_buf_is_writable(const weir_buf *buf);

/**
 * Makes `*buf` writable. If it isn't already, replaces it with a copy that has the same flags and
 * maximum, and releases the caller's reference to the original. The copy comes from the buffer's
 * pool, which must not have been destroyed. Returns 0, or -ENOMEM.
 */
WEIR_API int weir_buf_unshare(weir_buf **buf);

/**
 * Makes the capacity of `*buf` at least `size`, by a larger copy as weir_buf_unshare makes one. A
 * buffer that is large enough stays as it is, shared or not. Growing in small steps takes linear
 * time, since a large buffer gains at least a quarter where the hard cap allows.
 *
 * Returns 0; -EMSGSIZE above its maximum; -ENOMEM.
 */
WEIR_API int weir_buf_grow(weir_buf **buf, size_t size);

/**
 * Says where another process can map a buffer from a shared backing. The pool owns `*fd`, which
 * is valid while the buffer is live; `*offset` need not be a multiple of the OS page.
 *
 * Returns 0, or -ENOTSUP if the buffer isn't in shared memory.
 */
WEIR_API int weir_buf_locate(const weir_buf *buf, int *fd, size_t *offset);

WEIR_END_DECLS

#ifndef WEIR_NO_INLINE
#include <weir/private/fast_path.h>

WEIR_FAST weir_buf *weir_buf_alloc(weir_pool *pool, size_t size)
{
    return weir_fast_alloc(pool, size);
}

WEIR_FAST void *weir_buf_data(const weir_buf *buf)
{
    return buf->data;
}

WEIR_FAST size_t weir_buf_capacity(const weir_buf *buf)
{
    return buf->capacity;
}

WEIR_FAST weir_buf *weir_buf_retain(weir_buf *buf)
{
    return weir_fast_retain(buf);
}

WEIR_FAST void weir_buf_release(weir_buf *buf)
{
    weir_fast_release(buf);
}
#endif

#endif
