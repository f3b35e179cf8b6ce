/* Copying bytes into a chain. Every buffer is taken before a byte is written, and none is released,
 * so a failure changes nothing and the source may lie in the chain.
 */
#include "links.h"

#include <stdio.h>
#include <weir/pool.h>

enum {
    GROWTH_MAX = 16 * 1024, /* Buffers for small appends double up to this. */
    PIECE_MAX = 64 * 1024   /* A long append is cut up, so that draining frees it as it goes. */
};

static size_t next_buffer_size(const weir_chain *chain)
{
    if (!chain->appending)
        return SMALL_BYTES;
    return larger(SMALL_BYTES, smaller(2 * (chain->end[-1].length + chain->room), GROWTH_MAX));
}

/* Puts buffers for `length` bytes in the spaces after the last link. Returns 0 or -ENOMEM. */
static int stage_buffers(weir_chain *chain, size_t length)
{
    const size_t count = (length - 1) / PIECE_MAX + 1;
    const size_t wanted = next_buffer_size(chain);

    if ((count > 1 && length > weir_pool_hard_cap(chain->pool)) || chain_expect(chain, count))
        return -ENOMEM;
    for (size_t i = 0; i < count; i++) {
        const size_t least = smaller(length - i * PIECE_MAX, PIECE_MAX);

        chain->end[i].buf = chain_alloc(chain, least, wanted, 0);
        if (!chain->end[i].buf) {
            while (i--)
                weir_buf_release(chain->end[i].buf);
            return -ENOMEM;
        }
    }
    return 0;
}

/* Copies bytes to a new last link, in `buf`. There must be space for the link. */
static inline void fill_new_link(weir_chain *chain, weir_buf *buf, const uint8_t *bytes,
                                 size_t length)
{
    chain_push(chain, link_of(buf, weir_buf_data(buf), length), weir_buf_capacity(buf) - length);
    chain->appending = true;
    memcpy(weir_buf_data(buf), bytes, length);
}

/* Fills the room, then as many buffers as the rest needs. */
__attribute__((noinline)) static int copy_in_pieces(weir_chain *chain, const uint8_t *bytes,
                                                    size_t length)
{
    size_t done = smaller(chain->room, length);

    if (done < length && stage_buffers(chain, length - done))
        return -ENOMEM;
    if (done)
        memcpy(chain_extend(chain, done), bytes, done);
    for (; done < length; done += PIECE_MAX)
        fill_new_link(chain, chain->end->buf, bytes + done, smaller(length - done, PIECE_MAX));
    chain->appending = true;
    return 0;
}

int weir__chain_copy_past_room(weir_chain *chain, const uint8_t *bytes, size_t length)
{
    if (chain_claim_room(chain) || length > PIECE_MAX || chain->end == chain->limit)
        return copy_in_pieces(chain, bytes, length);
    weir_buf *buf = chain_alloc(chain, length, next_buffer_size(chain), 0);

    if (!buf)
        return -ENOMEM;
    fill_new_link(chain, buf, bytes, length);
    return 0;
}

/* Apart from weir_chain_append, so that the common case there saves no registers. */
__attribute__((noinline)) static int append_slowly(weir_chain *chain, const void *bytes,
                                                   size_t length)
{
    if (!length)
        return 0;
    if (length > chain_allowance(chain))
        return -EMSGSIZE;
    if (chain_copy_in(chain, bytes, length))
        return -ENOMEM;
    chain_settle(chain);
    return 0;
}

int weir_chain_append(weir_chain *chain, const void *bytes, size_t length)
{
    if (!chain_has_room_for(chain, length) || length > chain_allowance(chain) || chain->account)
        return append_slowly(chain, bytes, length);
    copy_bytes(chain_extend(chain, length), bytes, length);
    return 0;
}

static bool fits_before_first(const weir_chain *chain, size_t length)
{
    return chain->length && length <= link_space_before(chain->first) &&
           weir_buf_is_writable(chain->first->buf);
}

/* Adds a first link at the very end of a new buffer, which leaves space for more prepends. */
static int add_first_link(weir_chain *chain, size_t length)
{
    if (chain->length && chain->first == chain->links && weir__chain_expand_front(chain))
        return -ENOMEM;
    weir_buf *buf = chain_alloc(chain, length, SMALL_BYTES, 0);

    if (!buf)
        return -ENOMEM;
    uint8_t *end = (uint8_t *)weir_buf_data(buf) + weir_buf_capacity(buf);

    chain_push_front(chain, link_of(buf, end - length, length));
    return 0;
}

int weir_chain_prepend(weir_chain *chain, const void *bytes, size_t length)
{
    if (!length)
        return 0;
    if (length > chain_allowance(chain))
        return -EMSGSIZE;
    if (fits_before_first(chain, length)) {
        chain->first->data -= length;
        chain->first->position -= length;
        chain->first->length += length;
        chain->length += length;
    } else if (add_first_link(chain, length)) {
        return -ENOMEM;
    }
    memcpy(chain->first->data, bytes, length);
    chain->scanned = 0;
    chain_settle(chain);
    return 0;
}

/* Formats text that is known to have `length` bytes straight into a buffer of its own. */
__attribute__((format(printf, 3, 0))) static int
append_long_text(weir_chain *chain, size_t length, const char *format, va_list arguments)
{
    if (length > chain_allowance(chain))
        return -EMSGSIZE;
    const int callers_errno = errno;
    weir_buf *buf = chain_expect(chain, 1) ? NULL : weir_buf_alloc(chain->pool, length + 1);

    if (!buf)
        return -ENOMEM;
    errno = callers_errno; /* For %m, or the text would differ from the one that was measured. */
    if (vsnprintf(weir_buf_data(buf), length + 1, format, arguments) < 0) {
        weir_buf_release(buf);
        return -errno;
    }
    chain_push(chain, link_of(buf, weir_buf_data(buf), length), weir_buf_capacity(buf) - length);
    chain_settle(chain);
    return 0;
}

int weir_chain_vprintf(weir_chain *chain, const char *format, va_list arguments)
{
    char text[1024];
    va_list trial;

    va_copy(trial, arguments);
    const int length = vsnprintf(text, sizeof text, format, trial);
    va_end(trial);
    if (length < 0)
        return -errno;
    const int error = (size_t)length < sizeof text
                          ? weir_chain_append(chain, text, (size_t)length)
                          : append_long_text(chain, (size_t)length, format, arguments);

    return error ? error : length;
}

int weir_chain_printf(weir_chain *chain, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    const int result = weir_chain_vprintf(chain, format, arguments);
    va_end(arguments);
    return result;
}
