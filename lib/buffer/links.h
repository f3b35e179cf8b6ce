/* A chain's representation: an array of links, each an owned slice with its position.
 *
 *   links <= first <= end <= limit, and links == first if the chain is empty
 *   every link has bytes, all inside its buffer or its file, and one reference to that buffer
 *   link[1].position == link[0].position + link[0].length, modulo SIZE_MAX + 1
 *   length == the sum of the links' lengths <= max_length
 *   file_length == the sum of the file links' lengths
 *   the `room` bytes after the last link are in its buffer, and nothing else covers or claims them
 *   no line of the kind `scanned_for` ends in the first `scanned` bytes
 *   charged == length between public calls, if there is an account
 *
 * A *file link* stands for bytes of a file. Its buffer has no capacity and only keeps the file
 * open, and the link has an offset where others have a pointer. No room follows it.
 *
 * Room belongs to one chain at a time, so that chain may fill it even while others share the bytes
 * before it. Any other write needs weir_buf_is_writable. A fork copies the chain, but not a shared
 * backing's memory, so room there stays the parent's: see chain_claim_room.
 *
 * Nothing here checks max_length or tells the account: public calls begin and end with those.
 */
#ifndef WEIR_BUFFER_LINKS_H
#define WEIR_BUFFER_LINKS_H

#include <errno.h>
#include <string.h>
#include <weir/account.h>
#include <weir/buf.h>

#include "../os/numbers.h"
#include "../pool/reclaim/optional.h"
#include "../pool/standalone/standalone.h"

enum {
    INLINE_LINKS = 4,
    KEPT_LINKS = 64,   /* An empty chain frees a longer array. */
    SMALL_BYTES = 512, /* The least that a chain allocates; shorter pieces coalesce. */
    COPY_MAX = 2048,   /* The longest piece that a move or a share copies. */
    FILE_PIECE =
        16 * 1024 /* What a write reads from a file at once, where it can't use sendfile. */
};

/* The two counts stand apart, or gcc updates them as one vector, which is slower. */
struct link {
    weir_buf *buf;
    size_t length;
    union {
        uint8_t *data;
        uintptr_t place; /* `data` as a number, or a file link's offset in its file. */
    };
    size_t position; /* Only differences mean anything, so that a drain changes just one link. */
};

struct weir_chain {
    struct link *first;
    struct link *end;
    size_t length;
    size_t max_length;
    size_t room;
    weir_account *account;
    size_t file_length;
    size_t scanned;
    weir_eol scanned_for;
    bool appending; /* Copies made the last link, so more are likely. */
    struct link *links;
    struct link *limit;
    weir_pool *pool;
    size_t charged;
    struct link reservation; /* Has its own reference, and is nobody's room. */
    struct link inline_links[INLINE_LINKS];
};

/* links.c. Both make space for links, which may move the array. They return 0 or -ENOMEM. */
int weir__chain_expand_back(weir_chain *chain, size_t count);
int weir__chain_expand_front(weir_chain *chain);
/* Frees the array of a chain that has no links, and returns to the inline one. */
void weir__chain_free_links(weir_chain *chain);
/* Returns the link that has the byte at `offset`, which must exist. */
struct link *weir__chain_search(const weir_chain *chain, size_t offset);
/* Moves a link's bytes to a buffer of its own of at least `size`. Returns 0 or -ENOMEM. */
int weir__chain_relocate(weir_chain *chain, struct link *link, size_t size);

/* chain_append.c. Copies more bytes than the room holds. Returns 0 or -ENOMEM. */
int weir__chain_copy_past_room(weir_chain *chain, const uint8_t *bytes, size_t length);

/* chain_move.c. Appends newly written bytes, taking over their reference and the `room` after them.
 * There must be space for one link. */
void weir__chain_adopt(weir_chain *chain, weir_buf *buf, uint8_t *data, size_t length, size_t room);

/* chain_file.c. Copies bytes of a file link. Returns how many, and sets errno if that is too few.
 */
size_t weir__link_read(const struct link *link, size_t start, uint8_t *out, size_t length);
/* Has the kernel send up to `most` bytes of a file link to `fd`. Returns how many; -ENOTSUP if it
 * can't do that for this file and descriptor; or another negative errno. May raise SIGPIPE. */
ssize_t weir__link_send(const struct link *link, int fd, size_t most);

/* account.c. Both bring charges up to date, then run callbacks, which may destroy the chains. */
void weir__account_settle(weir_chain *chain);
void weir__account_settle_both(weir_chain *one, weir_chain *other);

/* Copies from `width` to twice as many bytes, as two blocks that may overlap. */
static inline void copy_ends(uint8_t *to, const uint8_t *from, size_t length, size_t width)
{
    memcpy(to, from, width);
    memcpy(to + length - width, from + length - width, width);
}

/* As memcpy, without its call for the short fields that protocols are made of. */
static inline void copy_bytes(uint8_t *to, const uint8_t *from, size_t length)
{
    if (length > 64)
        memcpy(to, from, length);
    else if (length >= 32)
        copy_ends(to, from, length, 32);
    else if (length >= 16)
        copy_ends(to, from, length, 16);
    else if (length >= 8)
        copy_ends(to, from, length, 8);
    else if (length >= 4)
        copy_ends(to, from, length, 4);
    else if (length >= 2)
        copy_ends(to, from, length, 2);
    else if (length)
        *to = *from;
}

static inline struct link link_of(weir_buf *buf, uint8_t *data, size_t length)
{
    return (struct link){.buf = buf, .length = length, .data = data};
}

/* Returns a borrowed link for `length` of another's bytes from `start`. */
static inline struct link link_part(const struct link *link, size_t start, size_t length)
{
    return (struct link){.buf = link->buf, .length = length, .place = link->place + start};
}

static inline bool link_is_file(const struct link *link)
{
    return weir_buf_capacity(link->buf) == 0;
}

static inline uint8_t *link_end(const struct link *link)
{
    return link->data + link->length;
}

/* These two mean nothing for a file link, whose buffer is never writable. */
static inline size_t link_space_before(const struct link *link)
{
    return link->place - (uintptr_t)weir_buf_data(link->buf);
}

static inline size_t link_space_after(const struct link *link)
{
    return weir_buf_capacity(link->buf) - link_space_before(link) - link->length;
}

static inline unsigned link_wipe_flag(const struct link *link)
{
    return weir_buf_flags(link->buf) & WEIR_BUF_WIPE;
}

/* As link_is_file for one of the chain's links, without a look at the buffer in most chains. */
static inline bool chain_has_in_file(const weir_chain *chain, const struct link *link)
{
    return chain->file_length && link_is_file(link);
}

/* To be called before `length` bytes of `link` leave the chain. */
static inline void chain_uncount(weir_chain *chain, const struct link *link, size_t length)
{
    if (chain_has_in_file(chain, link))
        chain->file_length -= length;
}

static inline size_t chain_link_count(const weir_chain *chain)
{
    return (size_t)(chain->end - chain->first);
}

/* Returns how many more bytes the maximum length allows. */
static inline size_t chain_allowance(const weir_chain *chain)
{
    return chain->max_length - chain->length;
}

static inline size_t chain_offset_of(const weir_chain *chain, const struct link *link)
{
    return link->position - chain->first->position;
}

/* Returns the link that has the byte at `*offset`, which must exist, and makes the offset relative
 * to that link. */
static inline struct link *chain_locate(const weir_chain *chain, size_t *offset)
{
    if (*offset < chain->first->length)
        return chain->first;
    struct link *link = weir__chain_search(chain, *offset);

    *offset -= chain_offset_of(chain, link);
    return link;
}

static inline bool chain_is_continued_by(const weir_chain *chain, const struct link *piece)
{
    return chain->length && chain->end[-1].buf == piece->buf &&
           chain->end[-1].place + chain->end[-1].length == piece->place;
}

static inline weir_buf *alloc_flagged(weir_pool *pool, size_t size, unsigned flags)
{
    return flags ? weir_buf_alloc_with(pool, size, 0, flags) : weir_buf_alloc(pool, size);
}

/* Returns a buffer of `wanted` bytes or, where memory is short, of `least`; or NULL. */
static inline weir_buf *chain_alloc(const weir_chain *chain, size_t least, size_t wanted,
                                    unsigned flags)
{
    if (wanted > least) {
        const weir_pool *outer = begin_optional(chain->pool);
        weir_buf *buf = alloc_flagged(chain->pool, wanted, flags);

        end_optional(outer);
        if (buf)
            return buf;
    }
    return alloc_flagged(chain->pool, least, flags);
}

/* Makes space for `count` more links at the back. Returns 0 or -ENOMEM. */
static inline int chain_expect(weir_chain *chain, size_t count)
{
    return count <= (size_t)(chain->limit - chain->end) ? 0 : weir__chain_expand_back(chain, count);
}

/* Adds a last link, taking over its reference. There must be space for it. The caller adds a file
 * link to `file_length`. */
static inline void chain_push(weir_chain *chain, struct link link, size_t room)
{
    link.position = chain->length ? chain->first->position + chain->length : 0;
    *chain->end++ = link;
    chain->length += link.length;
    chain->room = room;
    chain->appending = false;
}

/* Adds a first link, taking over its reference. Unless the chain is empty, there must be space. */
static inline void chain_push_front(weir_chain *chain, struct link link)
{
    if (!chain->length) {
        chain_push(chain, link, 0);
        return;
    }
    link.position = chain->first->position - link.length;
    *--chain->first = link;
    chain->length += link.length;
}

/* Makes the first `length` bytes of the room part of the last link, and returns them. */
static inline uint8_t *chain_extend(weir_chain *chain, size_t length)
{
    struct link *last = chain->end - 1;
    uint8_t *added = link_end(last);

    last->length += length;
    chain->length += length;
    chain->room -= length;
    return added;
}

/* Returns true if one or more bytes may go to the room without a call to chain_claim_room. */
static inline bool chain_has_room_for(const weir_chain *chain, size_t length)
{
    return length - 1 < chain->room && !weir__may_have_inherited;
}

/* Returns the room, first claiming the rest of the last buffer if nobody else holds it. */
static inline size_t chain_claim_room(weir_chain *chain)
{
    if (weir__may_have_inherited && chain->room && buf_is_inherited(chain->end[-1].buf))
        chain->room = 0;
    if (!chain->room && chain->length) {
        const struct link *last = chain->end - 1;

        if (link_space_after(last) && weir_buf_is_writable(last->buf))
            chain->room = link_space_after(last);
    }
    return chain->room;
}

/* Copies one or more bytes to the end. Returns 0 or -ENOMEM. */
static inline int chain_copy_in(weir_chain *chain, const void *bytes, size_t length)
{
    if (!chain_has_room_for(chain, length))
        return weir__chain_copy_past_room(chain, bytes, length);
    memcpy(chain_extend(chain, length), bytes, length);
    return 0;
}

/* Takes `length` bytes, fewer than it has, off the first link. Returns them, unless that is a file
 * link. */
static inline const uint8_t *chain_advance(weir_chain *chain, size_t length)
{
    struct link *first = chain->first;
    const uint8_t *taken = first->data;

    chain_uncount(chain, first, length);
    first->place += length;
    first->length -= length;
    first->position += length;
    chain->length -= length;
    chain->scanned -= smaller(chain->scanned, length);
    return taken;
}

/* Returns true if chain_advance is all that taking `length` bytes needs: the common case. */
static inline bool chain_can_advance(const weir_chain *chain, size_t length)
{
    return length && chain->length && length < chain->first->length && !chain->account &&
           !chain->file_length;
}

/* Resets a chain whose links have all been released or handed on. */
static inline void chain_clear(weir_chain *chain)
{
    if (chain->limit - chain->links > KEPT_LINKS)
        weir__chain_free_links(chain);
    chain->first = chain->end = chain->links;
    chain->length = chain->file_length = chain->room = chain->scanned = 0;
    chain->appending = false;
}

/* Takes the first link off the chain, and returns it with its reference. */
static inline struct link chain_pop(weir_chain *chain)
{
    const struct link link = *chain->first++;

    chain_uncount(chain, &link, link.length);
    chain->length -= link.length;
    chain->scanned -= smaller(chain->scanned, link.length);
    if (!chain->length)
        chain_clear(chain);
    return link;
}

/* Releases the first `length` bytes, which must exist. */
static inline void chain_drop(weir_chain *chain, size_t length)
{
    if (length == chain->length) {
        const struct link *link = chain->first;

        while (link < chain->end)
            weir_buf_release(link++->buf);
        chain_clear(chain);
        return;
    }
    while (length >= chain->first->length) {
        length -= chain->first->length;
        weir_buf_release(chain_pop(chain).buf);
    }
    chain_advance(chain, length);
}

/* The last step of a public call that changed the length: the chain may be gone afterwards. */
static inline void chain_settle(weir_chain *chain)
{
    if (chain->account)
        weir__account_settle(chain);
}

#endif
