/* Chains: byte queues made of slices.
 *
 * One thread at a time may change a chain; any number may read one through const pointers. Chains
 * that share buffers may be on different threads and from different pools.
 *
 *   - A failed call leaves the bytes of every chain as they were.
 *   - A call that adds bytes fails with -EMSGSIZE past the maximum length, and with -ENOMEM.
 *   - Bytes passed in may lie in the chain itself.
 *   - Pointers and slices borrowed from a chain last until their bytes leave it, or until
 *     weir_chain_pullup, weir_chain_compact or a cursor's write. Adding bytes moves none.
 *   - A chain never changes bytes that another chain or an owned slice covers.
 *   - In a forked child, a chain never writes to a shared backing's memory that it inherited. The
 *     bytes there, and any open reservation, are still the parent's to change.
 *   - A call that succeeds without memory that it would have liked counts no refusal.
 *   - Reaching an offset takes time logarithmic in the number of slices.
 *   - An empty chain holds no buffer, unless a reservation is open.
 *   - A wrapped buffer's release callback must not use the chain that is releasing it.
 *
 * A chain may hold ranges of files among its bytes. A call that copies such bytes out reads the
 * file, which may block. Its *file errors* are -ENODATA if the file has shrunk, and pread's own,
 * such as -EIO. See docs/reference/chains.md for what each call does with them.
 */
#ifndef WEIR_CHAIN_H
#define WEIR_CHAIN_H

#include <stdarg.h>
#include <sys/types.h>
#include <sys/uio.h>
#include <weir/slice.h>

WEIR_BEGIN_DECLS

/** A queue of bytes, which lie in slices of buffers or in ranges of files. */
typedef struct weir_chain weir_chain;

/**
 * Returns an empty chain, which the caller destroys. It takes buffers from `pool`; once that is
 * destroyed, the chain may only be read, drained and destroyed, by calls that need no new buffer.
 * Fails with EINVAL or ENOMEM.
 */
WEIR_API weir_chain *weir_chain_create(weir_pool *pool);

/** Releases the chain's buffers, takes its bytes off its account, and frees it. */
WEIR_API void weir_chain_destroy(weir_chain *chain);

/** Returns the pool that the chain was created with. */
WEIR_API weir_pool *weir_chain_pool(const weir_chain *chain);

/** Returns how many bytes the chain has: at most SSIZE_MAX. */
WEIR_API size_t weir_chain_length(const weir_chain *chain);

/** Limits the length; 0 lifts the limit. Returns 0, or -EMSGSIZE if the chain is longer already. */
WEIR_API int weir_chain_set_max_length(weir_chain *chain, size_t max_length);

/* Adding bytes */

/** Copies `bytes` to the end. Returns 0, -EMSGSIZE or -ENOMEM. */
WEIR_API int weir_chain_append(weir_chain *chain, const void *bytes, size_t length);

/** Copies `bytes` to the front. Returns 0, -EMSGSIZE or -ENOMEM. */
WEIR_API int weir_chain_prepend(weir_chain *chain, const void *bytes, size_t length);

/**
 * Appends formatted text, with no NUL. Returns its length; -EMSGSIZE; -ENOMEM; or vsnprintf's
 * error, such as -EILSEQ or -EOVERFLOW.
 */
WEIR_API int weir_chain_printf(weir_chain *chain, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/** Does what weir_chain_printf does, with a `va_list`. The caller ends `arguments`. */
WEIR_API int weir_chain_vprintf(weir_chain *chain, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));

/**
 * Appends the bytes of an owned or borrowed slice, by reference or by copy as weir_chain_move does.
 * The chain takes a reference of its own; don't change the bytes while it has one.
 *
 * Returns 0; -EINVAL if the bytes aren't inside the slice's buffer; -EMSGSIZE; -ENOMEM.
 */
WEIR_API int weir_chain_append_slice(weir_chain *chain, weir_slice slice);

/**
 * Opens a reservation: points `*room` at `least` or more contiguous bytes for the caller to fill.
 * They last, whatever else is done to the chain, until weir_chain_commit or the next reservation.
 *
 * Returns how many bytes there are; -EINVAL if `least` is 0; -EMSGSIZE; -ENOMEM.
 */
WEIR_API ssize_t weir_chain_reserve(weir_chain *chain, size_t least, void **room);

/**
 * Appends the first `length` reserved bytes and closes the reservation; 0 only closes it. Bytes
 * that are few for their buffer are copied to a smaller one, so don't use `room` afterwards.
 *
 * Returns 0, or -ERANGE if fewer were reserved. -EMSGSIZE and -ENOMEM can come only if the chain
 * was changed since weir_chain_reserve. After a failure the reservation is still open.
 */
WEIR_API int weir_chain_commit(weir_chain *chain, size_t length);

/* Files */

/**
 * Appends `length` bytes of the regular file `fd` from `offset`, without reading them. `fd` stays
 * the caller's, with its position unchanged: the chain keeps a duplicate, which closes once no
 * chain has any of these bytes. Sharing them with other chains takes no more descriptors.
 *
 * Closing the duplicate drops the process's fcntl record locks on that file, as any close does.
 *
 * Returns 0; -ERANGE if the bytes aren't all in the file; -EBADF unless `fd` is open for reading;
 * -EINVAL if it isn't a regular file, or has O_DIRECT; -EMFILE; -EMSGSIZE; -ENOMEM.
 */
WEIR_API int weir_chain_append_file(weir_chain *chain, int fd, off_t offset, size_t length);

/** Returns how many of the chain's bytes are in files, and so not in memory. */
WEIR_API size_t weir_chain_file_length(const weir_chain *chain);

/* Between chains */

/**
 * Moves the first `length` bytes of `from` to the end of `to`. Slices go by reference, except for
 * pieces up to 2 KiB that are cheaper to copy or would pin a much larger buffer. Bytes in a
 * WEIR_BUF_WIPE buffer always go by reference.
 *
 * Returns 0; -ERANGE if `from` is shorter; -EINVAL if `to` is `from`; -EMSGSIZE; -ENOMEM.
 */
WEIR_API int weir_chain_move(weir_chain *to, weir_chain *from, size_t length);

/**
 * Adds `length` bytes of `from`, from `start` on, to the end of `to`, and leaves them in `from`
 * too. They go by reference or by copy as with weir_chain_move. `to` may be `from`.
 *
 * Returns 0; -ERANGE if `from` is too short; -EMSGSIZE; -ENOMEM.
 */
WEIR_API int weir_chain_share(weir_chain *to, const weir_chain *from, size_t start, size_t length);

/* Looking at bytes */

/**
 * Copies up to `most` bytes from `start` on to `out`, and returns how many. After a file error it
 * comes up short, and sets errno.
 */
WEIR_API size_t weir_chain_peek(const weir_chain *chain, size_t start, void *out, size_t most);

/**
 * Lends the contiguous bytes from `start` to the end of the slice that they are in. Returns the
 * empty slice at or past the end of the chain, and for bytes in a file. Add its length to `start`
 * to walk the chain.
 */
WEIR_API weir_slice weir_chain_slice_at(const weir_chain *chain, size_t start);

/**
 * Lends up to `most` bytes from `start` on as up to `count` vectors, none empty and none to be
 * written through. It stops before bytes that are in a file. Returns how many vectors it filled.
 */
WEIR_API size_t weir_chain_iovecs(const weir_chain *chain, size_t start, size_t most,
                                  struct iovec *vectors, size_t count);

/**
 * Makes the first `length` bytes contiguous, copying them only if they aren't, and lends them.
 * Fails with ERANGE if the chain is shorter, with ENOMEM, and with a file error.
 */
WEIR_API const void *weir_chain_pullup(weir_chain *chain, size_t length);

/**
 * Makes `*kept` an owned, contiguous slice of `length` bytes from `start`, which stay in the chain
 * too. It is for keeping long: it refers to the bytes' own buffer only if that is a pool's and at
 * most a quarter longer than they are, and is otherwise a copy in a buffer of their size class.
 *
 * Returns 0; -ERANGE if the chain is too short; -ENOMEM; or a file error.
 */
WEIR_API int weir_chain_keep(const weir_chain *chain, size_t start, size_t length,
                             weir_slice *kept);

/**
 * Returns the offset of the first `needle` that begins at or after `start`, or -ENOENT. To resume
 * when more bytes have come, start `length` - 1 bytes before the former end.
 *
 * Returns -ENOTSUP if it reaches bytes that are in a file.
 */
WEIR_API ssize_t weir_chain_find(const weir_chain *chain, size_t start, const void *needle,
                                 size_t length);

/** What ends a line. */
typedef enum weir_eol {
    /** An LF ends a line, together with any CR just before it. */
    WEIR_EOL_LF_OR_CRLF,
    /** Only CR LF ends a line. A bare LF is text. */
    WEIR_EOL_CRLF,
    /** An LF ends a line. A CR before it is text. */
    WEIR_EOL_LF
} weir_eol;

/**
 * Finds the first line, resuming where the chain's last search for one stopped. So a line that
 * comes a byte at a time costs linear time.
 *
 * Returns its length with the ending, and sets `*text_length`, unless that is NULL, to its length
 * without. Returns -EAGAIN if no line is complete; -EINVAL for an unknown `eol`; -ENOTSUP if it
 * reaches bytes that are in a file.
 */
WEIR_API ssize_t weir_chain_find_line(weir_chain *chain, weir_eol eol, size_t *text_length);

/* Taking bytes out */

/** Discards up to `most` bytes from the front, and returns how many. */
WEIR_API size_t weir_chain_drain(weir_chain *chain, size_t most);

/** Discards whatever follows the first `length` bytes: undoes appends. */
WEIR_API void weir_chain_truncate(weir_chain *chain, size_t length);

/**
 * Copies up to `most` bytes from the front to `out`, drains them, and returns how many. After a
 * file error it comes up short, and sets errno.
 */
WEIR_API size_t weir_chain_remove(weir_chain *chain, void *out, size_t most);

/**
 * Drains the first slice, or `most` bytes of it, and returns them as a slice that the caller owns.
 * Returns the empty slice if there are none. From a file it reads up to 64 KiB; if that fails, it
 * returns the empty slice and sets errno to ENOMEM or a file error.
 */
WEIR_API weir_slice weir_chain_remove_slice(weir_chain *chain, size_t most);

/**
 * Drains the first line, copies its text and a NUL to `out`, and returns the text's length.
 *
 * Fails as weir_chain_find_line does, and with -EMSGSIZE as soon as the text is known not to fit in
 * `size` bytes with its NUL, even if the line isn't complete.
 */
WEIR_API ssize_t weir_chain_remove_line(weir_chain *chain, weir_eol eol, char *out, size_t size);

/**
 * Copies the first and last slices to smaller buffers if they use a quarter of theirs or less. Call
 * it before leaving a remainder to wait. Does nothing where memory is short, or to a slice above
 * 2 KiB whose buffer is shared or wrapped.
 */
WEIR_API void weir_chain_compact(weir_chain *chain);

/* Descriptors */

/**
 * Reads up to `most` bytes, and at most 256 KiB, straight into buffers at the end of the chain. It
 * reads `fd` once, and again only after EINTR.
 *
 * Returns how many, 0 meaning end of file; -EINVAL if `most` is 0; -EMSGSIZE if the chain is at its
 * maximum length; -ENOMEM; or readv's error, such as -EAGAIN. No byte that was read is lost.
 */
WEIR_API ssize_t weir_chain_read(weir_chain *chain, int fd, size_t most);

/**
 * Writes up to `most` bytes from the front and drains those written. Returns how many, or writev's
 * error, such as -EAGAIN. Raises SIGPIPE where writev does; weir_chain_iovecs serves for sendmsg.
 * It writes `fd` once, and again only after EINTR.
 *
 * Bytes in a file take a call of their own, which uses sendfile if it can, and may give a file
 * error.
 */
WEIR_API ssize_t weir_chain_write(weir_chain *chain, int fd, size_t most);

WEIR_END_DECLS

#endif
