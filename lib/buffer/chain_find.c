/* Finding byte strings and lines, across the borders of links. */
#include "links.h"

/* Compares `needle` with the bytes from `start` in `link` on, which must exist. */
static bool matches_across(const struct link *link, size_t start, const uint8_t *needle,
                           size_t length)
{
    for (; length; link++, start = 0) {
        const size_t piece = smaller(link->length - start, length);

        if (memcmp(link->data + start, needle, piece) != 0)
            return false;
        needle += piece;
        length -= piece;
    }
    return true;
}

/* Returns the first match that begins in `link` from `start` and before `stop`, or NULL. */
static const uint8_t *find_from_link(const struct link *link, size_t start, size_t stop,
                                     const uint8_t *needle, size_t length)
{
    if (link->length - start >= length) {
        const uint8_t *inside = memmem(link->data + start, link->length - start, needle, length);

        if (inside)
            return inside;
        start = link->length - length + 1;
    }
    for (; start < stop; start++) {
        if (link->data[start] == *needle && matches_across(link, start, needle, length))
            return link->data + start;
    }
    return NULL;
}

ssize_t weir_chain_find(const weir_chain *chain, size_t start, const void *needle, size_t length)
{
    if (start > chain->length || length > chain->length - start)
        return -ENOENT;
    if (!length)
        return (ssize_t)start;
    const size_t stop = chain->length - length + 1;

    for (const struct link *link = chain_locate(chain, &start);
         link < chain->end && chain_offset_of(chain, link) < stop; link++, start = 0) {
        const size_t offset = chain_offset_of(chain, link);
        const uint8_t *match =
            find_from_link(link, start, smaller(link->length, stop - offset), needle, length);

        if (match)
            return (ssize_t)offset + (match - link->data);
    }
    return -ENOENT;
}

static bool follows_cr(const weir_chain *chain, const struct link *link, const uint8_t *byte)
{
    if (byte > link->data)
        return byte[-1] == '\r';
    return link > chain->first && link_end(link - 1)[-1] == '\r';
}

/* Advances `scanned` to the LF that ends the first line, and returns the length of the ending; or
 * to the end of the chain, and returns 0. */
static inline size_t scan(weir_chain *chain, weir_eol eol)
{
    size_t start = chain->scanned;

    if (start == chain->length)
        return 0;
    for (const struct link *link = chain_locate(chain, &start); link < chain->end;) {
        const uint8_t *lf = memchr(link->data + start, '\n', link->length - start);

        if (!lf) {
            link++;
            start = 0;
            continue;
        }
        const bool crlf = eol != WEIR_EOL_LF && follows_cr(chain, link, lf);

        start = (size_t)(lf - link->data);
        if (crlf || eol != WEIR_EOL_CRLF) {
            chain->scanned = chain_offset_of(chain, link) + start;
            return crlf ? 2 : 1;
        }
        start++;
    }
    chain->scanned = chain->length;
    return 0;
}

ssize_t weir_chain_find_line(weir_chain *chain, weir_eol eol, size_t *text_length)
{
    if (eol != chain->scanned_for) {
        if ((unsigned)eol > WEIR_EOL_LF)
            return -EINVAL;
        chain->scanned_for = eol;
        chain->scanned = 0;
    }
    const size_t ending = scan(chain, eol);

    if (!ending)
        return -EAGAIN;
    if (text_length)
        *text_length = chain->scanned + 1 - ending;
    return (ssize_t)chain->scanned + 1;
}

/* Returns the least text that the incomplete first line can turn out to have. */
static size_t least_text_length(const weir_chain *chain, weir_eol eol)
{
    const bool ending_begun =
        chain->length && eol != WEIR_EOL_LF && link_end(chain->end - 1)[-1] == '\r';

    return chain->length - ending_begun;
}

ssize_t weir_chain_remove_line(weir_chain *chain, weir_eol eol, char *out, size_t size)
{
    size_t text_length = 0;
    const ssize_t length = weir_chain_find_line(chain, eol, &text_length);

    if (length < 0)
        return length == -EAGAIN && least_text_length(chain, eol) >= size ? -EMSGSIZE : length;
    if (text_length >= size)
        return -EMSGSIZE;
    out[weir_chain_peek(chain, 0, out, text_length)] = '\0';
    weir_chain_drain(chain, (size_t)length);
    return (ssize_t)text_length;
}
