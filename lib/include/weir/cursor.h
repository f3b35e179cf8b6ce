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

/** A plain value that owns nothing: `weir_cursor cursor = {chain, 0};`. Set its fields freely. */
typedef struct weir_cursor {
    weir_chain *chain;
    size_t position; /**< From the chain's front, so a drain or a prepend changes what is there. */
} weir_cursor;

/* Reading. Each call returns 0; -EAGAIN if the chain has too few bytes; or a file error (see
 * <weir/chain.h>), after which `out` may have some of them. */

/** Copies exactly `length` bytes. */
WEIR_API int weir_cursor_read(weir_cursor *cursor, void *out, size_t length);

/** Passes over exactly `length` bytes. */
WEIR_API int weir_cursor_skip(weir_cursor *cursor, size_t length);

/** Reads a big-endian unsigned integer of `width` bytes. -EINVAL unless `width` is 1 to 8. */
WEIR_API int weir_cursor_read_be(weir_cursor *cursor, size_t width, uint64_t *value);

/** As weir_cursor_read_be, little-endian. */
WEIR_API int weir_cursor_read_le(weir_cursor *cursor, size_t width, uint64_t *value);

/** Reads an unsigned LEB128 varint, as in Protocol Buffers. -EBADMSG if it passes 64 bits. */
WEIR_API int weir_cursor_read_varint(weir_cursor *cursor, uint64_t *value);

/* Writing replaces the bytes at the position, and appends what passes the end. A slice that is
 * shared or wrapped is copied before it is changed. Each call returns 0; -ERANGE if the position is
 * past the end; -ENOTSUP if it would replace bytes that are in a file; -EMSGSIZE; -ENOMEM. */

/** Writes `length` bytes, which may lie in the chain itself. */
WEIR_API int weir_cursor_write(weir_cursor *cursor, const void *bytes, size_t length);

/**
 * Writes a big-endian unsigned integer of `width` bytes.
 * -EINVAL unless `width` is 1 to 8; -EOVERFLOW if `value` doesn't fit.
 */
WEIR_API int weir_cursor_write_be(weir_cursor *cursor, size_t width, uint64_t value);

/** As weir_cursor_write_be, little-endian. */
WEIR_API int weir_cursor_write_le(weir_cursor *cursor, size_t width, uint64_t value);

/** Writes an unsigned LEB128 varint in its shortest form, 1 to 10 bytes. */
WEIR_API int weir_cursor_write_varint(weir_cursor *cursor, uint64_t value);

WEIR_END_DECLS

#endif
