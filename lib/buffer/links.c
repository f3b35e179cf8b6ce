/* The array of links: its growth, searching it, and the buffers behind it. See links.h.
 *
 * The array comes from malloc, so that no overrun of a buffer and no process that maps a shared
 * backing can reach it.
 */
#include "links.h"

#include <stdlib.h>

/* Moves the links so that `before` spaces precede them and at least `after` follow. Every move of a
 * long array leaves it at most half full, which keeps adding a link constant time on average. */
static int rearrange(weir_chain *chain, size_t before, size_t after)
{
    const size_t count = chain_link_count(chain);
    const size_t needed = before + count + after;
    size_t capacity = (size_t)(chain->limit - chain->links);
    struct link *links = chain->links;

    if (needed > (capacity <= KEPT_LINKS ? capacity : capacity / 2)) {
        if (needed > SIZE_MAX / 2 / sizeof *links)
            return -ENOMEM;
        capacity = larger(2 * needed, KEPT_LINKS / 4);
        links = malloc(capacity * sizeof *links);
        if (!links)
            return -ENOMEM;
    }
    memmove(links + before, chain->first, count * sizeof *links);
    if (links != chain->links && chain->links != chain->inline_links)
        free(chain->links);
    chain->links = links;
    chain->limit = links + capacity;
    chain->first = links + before;
    chain->end = chain->first + count;
    return 0;
}

int weir__chain_expand_back(weir_chain *chain, size_t count)
{
    return rearrange(chain, 0, count);
}

int weir__chain_expand_front(weir_chain *chain)
{
    return rearrange(chain, chain_link_count(chain) / 2 + 1, 0);
}

void weir__chain_free_links(weir_chain *chain)
{
    if (chain->links != chain->inline_links)
        free(chain->links);
    chain->first = chain->end = chain->links = chain->inline_links;
    chain->limit = chain->links + INLINE_LINKS;
}

struct link *weir__chain_search(const weir_chain *chain, size_t offset)
{
    struct link *low = chain->first;

    /* Searches resume, and writers work, at the end. */
    if (offset >= chain_offset_of(chain, chain->end - 1))
        return chain->end - 1;
    for (size_t count = chain_link_count(chain); count > 1; count -= count / 2) {
        struct link *middle = low + count / 2;

        low = chain_offset_of(chain, middle) <= offset ? middle : low;
    }
    return low;
}

int weir__chain_relocate(weir_chain *chain, struct link *link, size_t size)
{
    weir_buf *former = link->buf;
    weir_buf *buf = weir_buf_alloc_with(chain->pool, size, 0, link_wipe_flag(link));

    if (!buf)
        return -ENOMEM;
    link->buf = buf;
    link->data = memcpy(weir_buf_data(buf), link->data, link->length);
    if (link == chain->end - 1)
        chain->room = link_space_after(link);
    weir_buf_release(former);
    return 0;
}
