/* Cursors: fixed-width integers and varints at a position in a chain. */
#include "links.h"

#include <weir/cursor.h>

enum {
    VARINT_MAX = 10,
    VARINT_MORE = 0x80
};

static bool has(const weir_cursor *cursor, size_t length)
{
    return cursor->position <= cursor->chain->length &&
           length <= cursor->chain->length - cursor->position;
}

int weir_cursor_read(weir_cursor *cursor, void *out, size_t length)
{
    if (!has(cursor, length))
        return -EAGAIN;
    if (weir_chain_peek(cursor->chain, cursor->position, out, length) < length)
        return -errno;
    cursor->position += length;
    return 0;
}

int weir_cursor_skip(weir_cursor *cursor, size_t length)
{
    if (!has(cursor, length))
        return -EAGAIN;
    cursor->position += length;
    return 0;
}

/* Returns the next `length` bytes, which must exist: in place, or in `scratch` if they cross a
 * border or are in a file. Returns NULL with errno set if that can't be read. */
static inline const uint8_t *contiguous(const weir_cursor *cursor, size_t length, uint8_t *scratch)
{
    size_t start = cursor->position;
    const struct link *link = chain_locate(cursor->chain, &start);

    if (length <= link->length - start && !chain_has_in_file(cursor->chain, link))
        return link->data + start;
    return weir_chain_peek(cursor->chain, cursor->position, scratch, length) < length ? NULL
                                                                                      : scratch;
}

static inline int read_integer(weir_cursor *cursor, size_t width, bool big_endian, uint64_t *value)
{
    uint8_t scratch[sizeof *value];
    uint64_t sum = 0;

    if (!width || width > sizeof scratch)
        return -EINVAL;
    if (!has(cursor, width))
        return -EAGAIN;
    const uint8_t *bytes = contiguous(cursor, width, scratch);

    if (!bytes)
        return -errno;
    for (size_t i = 0; i < width; i++)
        sum = sum << 8 | bytes[big_endian ? i : width - 1 - i];
    cursor->position += width;
    *value = sum;
    return 0;
}

int weir_cursor_read_be(weir_cursor *cursor, size_t width, uint64_t *value)
{
    return read_integer(cursor, width, true, value);
}

int weir_cursor_read_le(weir_cursor *cursor, size_t width, uint64_t *value)
{
    return read_integer(cursor, width, false, value);
}

int weir_cursor_read_varint(weir_cursor *cursor, uint64_t *value)
{
    uint8_t scratch[VARINT_MAX];
    uint64_t sum = 0;

    if (!has(cursor, 1))
        return -EAGAIN;
    const size_t length = smaller(cursor->chain->length - cursor->position, VARINT_MAX);
    const uint8_t *bytes = contiguous(cursor, length, scratch);

    if (!bytes)
        return -errno;
    for (size_t i = 0; i < length; i++) {
        /* Nine bytes carry 63 bits, which leaves one for the tenth. */
        if (i == VARINT_MAX - 1 && bytes[i] > 1)
            return -EBADMSG;
        sum |= (uint64_t)(bytes[i] % VARINT_MORE) << 7 * i;
        if (bytes[i] < VARINT_MORE) {
            cursor->position += i + 1;
            *value = sum;
            return 0;
        }
    }
    return -EAGAIN;
}

/* Makes the links that have `length` bytes from `start` writable. Returns 0, -ENOTSUP or -ENOMEM.
 */
static int unshare_links(weir_chain *chain, size_t start, size_t length)
{
    const size_t stop = start + length;

    for (struct link *link = chain_locate(chain, &start);
         link < chain->end && chain_offset_of(chain, link) < stop; link++) {
        if (link_is_file(link))
            return -ENOTSUP;
        if (!weir_buf_is_writable(link->buf) && weir__chain_relocate(chain, link, link->length))
            return -ENOMEM;
    }
    return 0;
}

static void overwrite(weir_chain *chain, size_t start, const uint8_t *bytes, size_t length)
{
    chain->scanned = smaller(chain->scanned, start);
    for (const struct link *link = chain_locate(chain, &start); length; link++, start = 0) {
        const size_t piece = smaller(link->length - start, length);

        memcpy(link->data + start, bytes, piece);
        bytes += piece;
        length -= piece;
    }
}

static int check_write(const weir_cursor *cursor, size_t length)
{
    if (cursor->position > cursor->chain->length)
        return -ERANGE;
    return length > cursor->chain->max_length - cursor->position ? -EMSGSIZE : 0;
}

/* Writes bytes that lie in none of the links that they replace. */
static int write_apart(weir_cursor *cursor, const uint8_t *bytes, size_t length)
{
    weir_chain *chain = cursor->chain;
    int error = check_write(cursor, length);

    if (error)
        return error;
    const size_t replaced = smaller(length, chain->length - cursor->position);

    error = replaced ? unshare_links(chain, cursor->position, replaced) : 0;
    if (error)
        return error;
    if (length > replaced && chain_copy_in(chain, bytes + replaced, length - replaced))
        return -ENOMEM;
    if (replaced)
        overwrite(chain, cursor->position, bytes, replaced);
    cursor->position += length;
    chain_settle(chain);
    return 0;
}

/* Returns true if writing `bytes` at the cursor could change or free them on the way. */
static bool writes_over_source(const weir_cursor *cursor, const void *bytes, size_t length)
{
    const weir_chain *chain = cursor->chain;
    size_t start = cursor->position;

    if (!length || start == chain->length)
        return false;
    for (const struct link *link = chain_locate(chain, &start);
         link < chain->end && chain_offset_of(chain, link) < cursor->position + length; link++) {
        if ((uintptr_t)bytes - (uintptr_t)weir_buf_data(link->buf) < weir_buf_capacity(link->buf))
            return true;
    }
    return false;
}

int weir_cursor_write(weir_cursor *cursor, const void *bytes, size_t length)
{
    int error = check_write(cursor, length);

    if (error)
        return error;
    if (!writes_over_source(cursor, bytes, length))
        return write_apart(cursor, bytes, length);
    /* The source may be a secret. */
    weir_buf *copy = chain_alloc(cursor->chain, length, length, WEIR_BUF_WIPE);

    if (!copy)
        return -ENOMEM;
    error = write_apart(cursor, memcpy(weir_buf_data(copy), bytes, length), length);
    weir_buf_release(copy);
    return error;
}

static int write_integer(weir_cursor *cursor, size_t width, bool big_endian, uint64_t value)
{
    uint8_t bytes[sizeof value];

    if (!width || width > sizeof bytes)
        return -EINVAL;
    for (size_t i = 0; i < width; i++, value >>= 8)
        bytes[big_endian ? width - 1 - i : i] = (uint8_t)value;
    return value ? -EOVERFLOW : write_apart(cursor, bytes, width);
}

int weir_cursor_write_be(weir_cursor *cursor, size_t width, uint64_t value)
{
    return write_integer(cursor, width, true, value);
}

int weir_cursor_write_le(weir_cursor *cursor, size_t width, uint64_t value)
{
    return write_integer(cursor, width, false, value);
}

int weir_cursor_write_varint(weir_cursor *cursor, uint64_t value)
{
    uint8_t bytes[VARINT_MAX];
    size_t length = 0;

    for (; value >= VARINT_MORE; value >>= 7)
        bytes[length++] = (uint8_t)(value | VARINT_MORE);
    bytes[length++] = (uint8_t)value;
    return write_apart(cursor, bytes, length);
}
