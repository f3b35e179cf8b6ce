/* Finding byte strings and lines, across the borders of links and up to the first file link. */
#include "links.h"

enum {
    BLOCK = 16,       /* Offsets that are ruled out at once. */
    SHORT_NEEDLE = 32 /* For a longer one, memmem skips further and has the better worst case. */
};

typedef uint8_t block __attribute__((vector_size(BLOCK)));

/* Returns true if, at any of BLOCK offsets from `bytes`, the needle's first and last bytes match.
 */
static inline bool may_match(const uint8_t *bytes, const uint8_t *needle, size_t length)
{
    block firsts;
    block lasts;
    uint64_t halves[2];

    memcpy(&firsts, bytes, BLOCK);
    memcpy(&lasts, bytes + length - 1, BLOCK);
    const block hits = (block)((firsts == needle[0]) & (lasts == needle[length - 1]));

    memcpy(halves, &hits, BLOCK);
    return halves[0] | halves[1];
}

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
    if (link->length - start >= length && (length == 1 || length > SHORT_NEEDLE)) {
        const uint8_t *inside = memmem(link->data + start, link->length - start, needle, length);

        if (inside)
            return inside;
        start = link->length - length + 1;
    }
    while (start < stop) {
        while (start + length - 1 + BLOCK <= link->length &&
               !may_match(link->data + start, needle, length))
            start += BLOCK;
        for (const size_t end = smaller(start + BLOCK, stop); start < end; start++) {
            if (link->data[start] == *needle && matches_across(link, start, needle, length))
                return link->data + start;
        }
    }
    return NULL;
}

/* Returns the offset of the first byte from `start` on that is in a file, or else the length. */
static size_t end_of_memory(const weir_chain *chain, size_t start)
{
    size_t inside = start;

    if (!chain->file_length)
        return chain->length;
    for (const struct link *link = chain_locate(chain, &inside); link < chain->end; link++) {
        if (link_is_file(link))
            return larger(start, chain_offset_of(chain, link));
    }
    return chain->length;
}

ssize_t weir_chain_find(const weir_chain *chain, size_t start, const void *needle, size_t length)
{
    if (start > chain->length || length > chain->length - start)
        return -ENOENT;
    if (!length)
        return (ssize_t)start;
    const size_t end = end_of_memory(chain, start);

    if (length > end - start)
        return -ENOTSUP;
    const size_t stop = end - length + 1;

    for (const struct link *link = chain_locate(chain, &start);
         link < chain->end && chain_offset_of(chain, link) < stop; link++, start = 0) {
        const size_t offset = chain_offset_of(chain, link);
        const uint8_t *match =
            find_from_link(link, start, smaller(link->length, stop - offset), needle, length);

        if (match)
            return (ssize_t)offset + (match - link->data);
    }
    return end < chain->length ? -ENOTSUP : -ENOENT;
}

static bool follows_cr(const weir_chain *chain, const struct link *link, const uint8_t *byte)
{
    if (byte > link->data)
        return byte[-1] == '\r';
    return link > chain->first && link_end(link - 1)[-1] == '\r';
}

/* Advances `scanned` to the LF that ends the first line, and returns the length of the ending; or
 * to a file link or the end of the chain, and returns 0. */
static inline size_t scan(weir_chain *chain, weir_eol eol)
{
    size_t start = chain->scanned;

    if (start == chain->length)
        return 0;
    for (const struct link *link = chain_locate(chain, &start); link < chain->end;) {
        if (chain_has_in_file(chain, link)) {
            chain->scanned = chain_offset_of(chain, link);
            return 0;
        }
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

static inline ssize_t find_line(weir_chain *chain, weir_eol eol, size_t *text_length)
{
    if (eol != chain->scanned_for) {
        if ((unsigned)eol > WEIR_EOL_LF)
            return -EINVAL;
        chain->scanned_for = eol;
        chain->scanned = 0;
    }
    const size_t ending = scan(chain, eol);

    if (!ending)
        return chain->scanned < chain->length ? -ENOTSUP : -EAGAIN;
    if (text_length)
        *text_length = chain->scanned + 1 - ending;
    return (ssize_t)chain->scanned + 1;
}

ssize_t weir_chain_find_line(weir_chain *chain, weir_eol eol, size_t *text_length)
{
    return find_line(chain, eol, text_length);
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
    const ssize_t length = find_line(chain, eol, &text_length);

    if (length < 0)
        return length == -EAGAIN && least_text_length(chain, eol) >= size ? -EMSGSIZE : length;
    if (text_length >= size)
        return -EMSGSIZE;
    out[text_length] = '\0';
    if (chain_can_advance(chain, (size_t)length)) {
        memcpy(out, chain_advance(chain, (size_t)length), text_length);
    } else {
        weir_chain_peek(chain, 0, out, text_length);
        weir_chain_drain(chain, (size_t)length);
    }
    return (ssize_t)text_length;
}
