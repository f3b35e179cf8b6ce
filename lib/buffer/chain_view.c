/* Looking at a chain's bytes: copied out, lent as they lie, made contiguous, or kept. */
#include "links.h"

enum {
    KEPT_SLACK_RATIO = 4 /* A size class may add a quarter too, so a copy would save little. */
};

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

        if (chain_has_in_file(chain, link)) {
            const size_t read = weir__link_read(link, start, (uint8_t *)out + done, piece);

            if (read < piece)
                return done + read;
        } else {
            memcpy((uint8_t *)out + done, link->data + start, piece);
        }
        done += piece;
    }
    return length;
}

weir_slice weir_chain_slice_at(const weir_chain *chain, size_t start)
{
    if (start >= chain->length)
        return (weir_slice){0};
    const struct link *link = chain_locate(chain, &start);

    if (chain_has_in_file(chain, link))
        return (weir_slice){0};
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

        if (chain_has_in_file(chain, link))
            break;
        vectors[filled++] = (struct iovec){link->data + start, piece};
        left -= piece;
        start = 0;
    }
    return filled;
}

/* Returns WEIR_BUF_WIPE if any of `length` bytes from `start` is in a buffer with that flag. */
static unsigned wipe_flag(const weir_chain *chain, size_t start, size_t length)
{
    const size_t stop = start + length;
    unsigned flag = 0;

    for (const struct link *link = chain_locate(chain, &start);
         link < chain->end && chain_offset_of(chain, link) < stop; link++)
        flag |= link_wipe_flag(link);
    return flag;
}

/* Returns an owned link that has some of the first `length` bytes and the space for the rest. Its
 * buffer is NULL if there is no memory. */
static struct link pullup_target(const weir_chain *chain, size_t length)
{
    const struct link *first = chain->first;
    const unsigned wipe = wipe_flag(chain, 0, length);
    const size_t in_memory = link_is_file(first) ? 0 : first->length;

    if (length - in_memory <= link_space_after(first) && wipe == link_wipe_flag(first) &&
        weir_buf_is_writable(first->buf))
        return link_of(weir_buf_retain(first->buf), first->data, first->length);
    /* A prefix that grows a little at a time gets spare space, or copying it would be quadratic. */
    const size_t wanted = in_memory >= length / 2 ? length + length / 2 : length;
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
    if (!chain_has_in_file(chain, chain->first)) {
        if (length <= chain->first->length)
            return chain->first->data;
    } else if (!length) {
        return "";
    } else if (chain->first == chain->links && weir__chain_expand_front(chain)) {
        errno = ENOMEM; /* The file link may stay, so the new one needs a space before it. */
        return NULL;
    }
    struct link joined = pullup_target(chain, length);
    const size_t scanned = chain->scanned;

    if (!joined.buf) {
        errno = ENOMEM;
        return NULL;
    }
    joined.length +=
        weir_chain_peek(chain, joined.length, link_end(&joined), length - joined.length);
    if (joined.length < length) {
        weir_buf_release(joined.buf);
        return NULL;
    }
    chain_drop(chain, length);
    chain_push_front(chain, joined);
    chain->scanned = scanned;
    return joined.data;
}

/* Returns true if a reference to the link's buffer would hold `length` bytes from `start`, and no
 * more than `capacity`. What wrapped memory holds on to is known only to its owner. */
static bool can_refer(const struct link *link, size_t start, size_t length, size_t capacity)
{
    return length <= link->length - start && weir_buf_capacity(link->buf) <= capacity &&
           !standalone_as(link->buf, STANDALONE_WRAPPED);
}

int weir_chain_keep(const weir_chain *chain, size_t start, size_t length, weir_slice *kept)
{
    if (start > chain->length || length > chain->length - start)
        return -ERANGE;
    if (!length) {
        *kept = (weir_slice){0};
        return 0;
    }
    size_t inside = start;
    const struct link *link = chain_locate(chain, &inside);

    if (can_refer(link, inside, length, length + length / KEPT_SLACK_RATIO)) {
        *kept = (weir_slice){weir_buf_retain(link->buf), link->data + inside, length};
        return 0;
    }
    weir_buf *copy = chain_alloc(chain, length, length, wipe_flag(chain, start, length));

    if (!copy)
        return -ENOMEM;
    if (weir_chain_peek(chain, start, weir_buf_data(copy), length) < length) {
        weir_buf_release(copy);
        return -errno;
    }
    *kept = (weir_slice){copy, weir_buf_data(copy), length};
    return 0;
}
