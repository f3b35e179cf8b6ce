/* Looking at a chain's bytes: copied out, lent as they lie, or made contiguous. */
#include "links.h"

/* Returns how many of `most` bytes from `start` exist. */
static size_t available(const weir_chain *chain, size_t start, size_t most)
{
    return start < chain->length ? smaller(most, chain->length - start) : 0;
}

size_t weir_chain_peek(const weir_chain *chain, size_t start, void *out, size_t most)
{
    const size_t length = available(chain, start, most);

    if (!length)
        return 0;
    const struct link *link = chain_locate(chain, &start);

    for (size_t done = 0; done < length; link++, start = 0) {
        const size_t piece = smaller(link->length - start, length - done);

        memcpy((uint8_t *)out + done, link->data + start, piece);
        done += piece;
    }
    return length;
}

weir_slice weir_chain_slice_at(const weir_chain *chain, size_t start)
{
    if (start >= chain->length)
        return (weir_slice){0};
    const struct link *link = chain_locate(chain, &start);

    return (weir_slice){link->buf, link->data + start, link->length - start};
}

size_t weir_chain_iovecs(const weir_chain *chain, size_t start, size_t most, struct iovec *vectors,
                         size_t count)
{
    size_t left = available(chain, start, most);
    size_t filled = 0;

    if (!left)
        return 0;
    for (const struct link *link = chain_locate(chain, &start); left && filled < count; link++) {
        const size_t piece = smaller(link->length - start, left);

        vectors[filled++] = (struct iovec){link->data + start, piece};
        left -= piece;
        start = 0;
    }
    return filled;
}

/* Returns WEIR_BUF_WIPE if any of the first `length` bytes is in a buffer with that flag. */
static unsigned prefix_wipe_flag(const weir_chain *chain, size_t length)
{
    unsigned flag = 0;

    for (const struct link *link = chain->first;
         link < chain->end && chain_offset_of(chain, link) < length; link++)
        flag |= link_wipe_flag(link);
    return flag;
}

/* Returns an owned link that has some of the first `length` bytes and the space for the rest. Its
 * buffer is NULL if there is no memory. */
static struct link pullup_target(const weir_chain *chain, size_t length)
{
    const struct link *first = chain->first;
    const unsigned wipe = prefix_wipe_flag(chain, length);

    if (length - first->length <= link_space_after(first) && wipe == link_wipe_flag(first) &&
        weir_buf_is_writable(first->buf))
        return link_of(weir_buf_retain(first->buf), first->data, first->length);
    /* A prefix that grows a little at a time gets spare space, or copying it would be quadratic. */
    const size_t wanted = first->length >= length / 2 ? length + length / 2 : length;
    weir_buf *buf = chain_alloc(chain, length, wanted, wipe);

    return link_of(buf, buf ? weir_buf_data(buf) : NULL, 0);
}

const void *weir_chain_pullup(weir_chain *chain, size_t length)
{
    if (length > chain->length) {
        errno = ERANGE;
        return NULL;
    }
    if (!chain->length)
        return "";
    if (length <= chain->first->length)
        return chain->first->data;
    struct link joined = pullup_target(chain, length);
    const size_t scanned = chain->scanned;

    if (!joined.buf) {
        errno = ENOMEM;
        return NULL;
    }
    joined.length +=
        weir_chain_peek(chain, joined.length, link_end(&joined), length - joined.length);
    chain_drop(chain, length);
    chain_push_front(chain, joined);
    chain->scanned = scanned;
    return joined.data;
}
