/* Cursors: integers and bytes, read and written at a position in a chain, across slice borders.
 *
 * A call that succeeds advances the cursor; one that fails changes nothing. Reading never drains:
 * parse a whole message, then drain `position` bytes. A cursor follows its chain's rule on threads,
 * with reads counting as const.
 */
#ifndef WEIR_CURSOR_H
#define WEIR_CURSOR_H

#include <weir/chain.h>

WEIR_BEGIN_DECLS

/**
 * A position in a chain. It is a plain value that owns nothing, so set its fields freely:
 * `weir_cursor cursor = {chain, 0};`.
 */
typedef struct weir_cursor {
    /** The chain that is read or written. */
    weir_chain *chain;
    /** The offset from the chain's front, so a drain or a prepend changes what is there. */
    size_t position;
} weir_cursor;

/* Reading */

/**
 * Copies exactly `length` bytes to `out`.
 *
 * Returns 0; -EAGAIN if the chain has too few bytes; or a file error (see <weir/chain.h>), after
 * which `out` may have some of them.
 */
WEIR_API int weir_cursor_read(weir_cursor *cursor, void *out, size_t length);

/** Passes over exactly `length` bytes. Returns 0, or -EAGAIN if the chain has too few. */
WEIR_API int weir_cursor_skip(weir_cursor *cursor, size_t length);

/**
 * Reads a big-endian unsigned integer of `width` bytes. Returns as weir_cursor_read does, or
 * -EINVAL unless `width` is 1 to 8.
 */
WEIR_API int weir_cursor_read_be(weir_cursor *cursor, size_t width, uint64_t *value);

/** Reads a little-endian unsigned integer, and is otherwise like weir_cursor_read_be. */
WEIR_API int weir_cursor_read_le(weir_cursor *cursor, size_t width, uint64_t *value);

/**
 * Reads an unsigned LEB128 varint, as in Protocol Buffers. Returns as weir_cursor_read does, or
 * -EBADMSG if the value passes 64 bits.
 */
WEIR_API int weir_cursor_read_varint(weir_cursor *cursor, uint64_t *value);

/* Writing */

/**
 * Replaces `length` bytes at the position, and appends what passes the end. `bytes` may lie in the
 * chain itself. A slice that is shared or wrapped is copied before it is changed.
 *
 * Returns 0; -ERANGE if the position is past the end; -ENOTSUP if it would replace bytes that are
 * in a file; -EMSGSIZE; -ENOMEM.
 */
WEIR_API int weir_cursor_write(weir_cursor *cursor, const void *bytes, size_t length);

/**
 * Writes a big-endian unsigned integer of `width` bytes.
 *
 * Returns as weir_cursor_write does; -EINVAL unless `width` is 1 to 8; -EOVERFLOW if `value`
 * doesn't fit.
 */
WEIR_API int weir_cursor_write_be(weir_cursor *cursor, size_t width, uint64_t value);

/** Writes a little-endian unsigned integer, and is otherwise like weir_cursor_write_be. */
WEIR_API int weir_cursor_write_le(weir_cursor *cursor, size_t width, uint64_t value);

/**
 * Writes an unsigned LEB128 varint in its shortest form, which is 1 to 10 bytes. Returns as
 * weir_cursor_write does.
 */
WEIR_API int weir_cursor_write_varint(weir_cursor *cursor, uint64_t value);

WEIR_END_DECLS

#endif
