/* Adding bytes that are in a buffer already, and the choice between a reference and a copy.
 *
 * Space for every link is made first, and a copy that finds no memory becomes a reference, so
 * nothing fails half way.
 */
#include "links.h"

/* For a function that takes a link by value: through memory, the wide loads that copy it stall on
 * the narrow stores that made it. */
#define ALWAYS_INLINE __attribute__((always_inline)) static inline

enum {
    DENSE_CAPACITY = 4096, /* A buffer up to this size is worth keeping for any piece. */
    SPARSE_RATIO = 8       /* A larger one isn't, for a piece under this fraction of it. */
};

ALWAYS_INLINE bool is_worth_copying(const weir_chain *chain, const struct link *piece)
{
    const size_t capacity = weir_buf_capacity(piece->buf);
    const bool coalesces = chain->length && piece->length < SMALL_BYTES;
    const bool pins = capacity > DENSE_CAPACITY && piece->length < capacity / SPARSE_RATIO;

    return (coalesces || pins) && !link_wipe_flag(piece);
}

ALWAYS_INLINE bool try_copy(weir_chain *chain, const uint8_t *bytes, size_t length)
{
    if (chain_has_room_for(chain, length))
        return chain_copy_in(chain, bytes, length) == 0;
    const weir_pool *outer = begin_optional(chain->pool);
    const int error = weir__chain_copy_past_room(chain, bytes, length);

    end_optional(outer);
    return !error;
}

/* As `place`, for a file link. */
ALWAYS_INLINE bool place_file(weir_chain *chain, struct link piece)
{
    chain->file_length += piece.length;
    if (!chain_is_continued_by(chain, &piece)) {
        chain_push(chain, piece, 0);
        return true;
    }
    chain->end[-1].length += piece.length;
    chain->length += piece.length;
    return false;
}

/* Appends `piece`, and the `room` after it unless it is copied. Returns true if that made a link,
 * which the caller must give a reference. */
ALWAYS_INLINE bool place(weir_chain *chain, struct link piece, size_t room, size_t copy_max)
{
    if (link_is_file(&piece))
        return place_file(chain, piece);
    if (chain_is_continued_by(chain, &piece)) {
        chain->room = piece.length + room;
        chain_extend(chain, piece.length);
        return false;
    }
    if (piece.length <= copy_max && is_worth_copying(chain, &piece) &&
        try_copy(chain, piece.data, piece.length))
        return false;
    chain_push(chain, piece, room);
    return true;
}

ALWAYS_INLINE void place_borrowed(weir_chain *chain, struct link piece)
{
    if (place(chain, piece, 0, COPY_MAX))
        weir_buf_retain(piece.buf);
}

void weir__chain_adopt(weir_chain *chain, weir_buf *buf, uint8_t *data, size_t length, size_t room)
{
    if (!place(chain, link_of(buf, data, length), room, SIZE_MAX))
        weir_buf_release(buf);
}

int weir_chain_append_slice(weir_chain *chain, weir_slice slice)
{
    if (!slice.length)
        return 0;
    if (!slice.buf)
        return -EINVAL;
    uint8_t *base = weir_buf_data(slice.buf);
    const size_t capacity = weir_buf_capacity(slice.buf);
    const size_t start = (uintptr_t)slice.data - (uintptr_t)base;

    if (start > capacity || slice.length > capacity - start)
        return -EINVAL;
    if (slice.length > chain_allowance(chain))
        return -EMSGSIZE;
    if (chain_expect(chain, 1))
        return -ENOMEM;
    place_borrowed(chain, link_of(slice.buf, base + start, slice.length));
    chain_settle(chain);
    return 0;
}

/* Checks that `to` can take one or more bytes of `from`, and makes space for their links. */
static inline int prepare(weir_chain *to, const weir_chain *from, size_t start, size_t length)
{
    size_t last = start + length - 1;

    if (length > chain_allowance(to))
        return -EMSGSIZE;
    return chain_expect(to, (size_t)(chain_locate(from, &last) - chain_locate(from, &start)) + 1);
}

int weir_chain_share(weir_chain *to, const weir_chain *from, size_t start, size_t length)
{
    if (start > from->length || length > from->length - start)
        return -ERANGE;
    if (!length)
        return 0;
    const int error = prepare(to, from, start, length);

    if (error)
        return error;
    for (const struct link *link = chain_locate(from, &start); length; link++, start = 0) {
        const size_t piece = smaller(link->length - start, length);

        place_borrowed(to, link_part(link, start, piece));
        length -= piece;
    }
    chain_settle(to);
    return 0;
}

/* Gives every link of `from` to the empty chain `to`, with their array if it is a long one. */
static inline void hand_over_links(weir_chain *to, weir_chain *from)
{
    if (chain_link_count(from) <= INLINE_LINKS) {
        for (const struct link *link = from->first; link < from->end; link++)
            *to->end++ = *link;
    } else {
        weir__chain_free_links(to);
        to->links = from->links;
        to->limit = from->limit;
        to->first = from->first;
        to->end = from->end;
        from->links = from->inline_links;
        from->limit = from->links + INLINE_LINKS;
    }
    to->length = from->length;
    to->file_length = from->file_length;
    to->room = from->room;
    to->appending = from->appending;
    chain_clear(from);
}

static inline void move_pieces(weir_chain *to, weir_chain *from, size_t length)
{
    while (length && length >= from->first->length) {
        const size_t room = chain_link_count(from) == 1 ? from->room : 0;
        const struct link piece = chain_pop(from);

        if (!place(to, piece, room, COPY_MAX))
            weir_buf_release(piece.buf);
        length -= piece.length;
    }
    if (length) {
        place_borrowed(to, link_part(from->first, 0, length));
        chain_advance(from, length);
    }
}

int weir_chain_move(weir_chain *to, weir_chain *from, size_t length)
{
    if (to == from)
        return -EINVAL;
    if (length > from->length)
        return -ERANGE;
    if (!length)
        return 0;
    if (!to->length && length == from->length && length <= to->max_length && length > COPY_MAX) {
        hand_over_links(to, from);
    } else {
        const int error = prepare(to, from, 0, length);

        if (error)
            return error;
        move_pieces(to, from, length);
    }
    if (to->account || from->account)
        weir__account_settle_both(to, from);
    return 0;
}
