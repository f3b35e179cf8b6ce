/* A chain's life, and taking bytes out of it. */
#include "links.h"

#include <limits.h>
#include <stdlib.h>

enum {
    FILE_SLICE_MAX = 64 * 1024
};

weir_chain *weir_chain_create(weir_pool *pool)
{
    if (!pool) {
        errno = EINVAL;
        return NULL;
    }
    weir_chain *chain = malloc(sizeof *chain);

    if (!chain)
        return NULL;
    /* Field by field: the inline links need no clearing. */
    chain->first = chain->end = chain->links = chain->inline_links;
    chain->limit = chain->links + INLINE_LINKS;
    chain->length = chain->file_length = chain->room = chain->scanned = chain->charged = 0;
    chain->max_length = SSIZE_MAX;
    chain->account = NULL;
    chain->scanned_for = WEIR_EOL_LF_OR_CRLF;
    chain->appending = false;
    chain->pool = pool;
    chain->reservation = (struct link){0};
    return chain;
}

void weir_chain_destroy(weir_chain *chain)
{
    if (!chain)
        return;
    chain_drop(chain, chain->length);
    weir__chain_free_links(chain);
    weir_buf_release(chain->reservation.buf);
    weir_chain_set_account(chain, NULL);
    free(chain);
}

weir_pool *weir_chain_pool(const weir_chain *chain)
{
    return chain->pool;
}

size_t weir_chain_length(const weir_chain *chain)
{
    return chain->length;
}

size_t weir_chain_file_length(const weir_chain *chain)
{
    return chain->file_length;
}

int weir_chain_set_max_length(weir_chain *chain, size_t max_length)
{
    if (!max_length || max_length > SSIZE_MAX)
        max_length = SSIZE_MAX;
    if (max_length < chain->length)
        return -EMSGSIZE;
    chain->max_length = max_length;
    return 0;
}

/* Apart from weir_chain_drain, so that the common case there saves no registers. */
__attribute__((noinline)) static size_t drain_slowly(weir_chain *chain, size_t most)
{
    const size_t length = smaller(most, chain->length);

    chain_drop(chain, length);
    chain_settle(chain);
    return length;
}

size_t weir_chain_drain(weir_chain *chain, size_t most)
{
    if (!chain_can_advance(chain, most))
        return drain_slowly(chain, most);
    chain_advance(chain, most);
    return most;
}

void weir_chain_truncate(weir_chain *chain, size_t length)
{
    if (length >= chain->length)
        return;
    /* Another holder may still see the bytes that go, so they don't become room. */
    chain->room = 0;
    chain->scanned = smaller(chain->scanned, length);
    while (chain->length > length) {
        struct link *last = chain->end - 1;
        const size_t cut = smaller(last->length, chain->length - length);

        chain_uncount(chain, last, cut);
        chain->length -= cut;
        last->length -= cut;
        if (!last->length)
            weir_buf_release((--chain->end)->buf);
    }
    if (!length)
        chain_clear(chain);
    chain_settle(chain);
}

size_t weir_chain_remove(weir_chain *chain, void *out, size_t most)
{
    if (!chain_can_advance(chain, most))
        return drain_slowly(chain, weir_chain_peek(chain, 0, out, most));
    copy_bytes(out, chain_advance(chain, most), most);
    return most;
}

static weir_slice remove_from_file(weir_chain *chain, size_t most)
{
    weir_slice slice = {0};
    const size_t length = smaller(smaller(most, chain->first->length), FILE_SLICE_MAX);
    const int error = weir_chain_keep(chain, 0, length, &slice);

    if (error)
        errno = -error;
    else
        weir_chain_drain(chain, length);
    return slice;
}

weir_slice weir_chain_remove_slice(weir_chain *chain, size_t most)
{
    if (!most || !chain->length)
        return (weir_slice){0};
    if (chain_has_in_file(chain, chain->first))
        return remove_from_file(chain, most);
    const struct link *first = chain->first;
    const weir_slice slice = {first->buf, first->data, smaller(most, first->length)};

    if (slice.length == first->length) {
        chain_pop(chain);
    } else {
        weir_buf_retain(slice.buf);
        chain_advance(chain, slice.length);
    }
    chain_settle(chain);
    return slice;
}

static void compact_link(weir_chain *chain, struct link *link)
{
    const size_t size = larger(link->length, SMALL_BYTES);

    /* Copying much of a buffer that others hold would add to memory and free none. A file
     * link's buffer has no capacity, so it stays too. */
    if (size <= weir_buf_capacity(link->buf) / 4 &&
        (size <= COPY_MAX || weir_buf_is_writable(link->buf))) {
        const weir_pool *outer = begin_optional(chain->pool);

        (void)weir__chain_relocate(chain, link, size);
        end_optional(outer);
    }
}

void weir_chain_compact(weir_chain *chain)
{
    if (chain->length)
        compact_link(chain, chain->first);
    if (chain_link_count(chain) > 1)
        compact_link(chain, chain->end - 1);
}
