/* Moves bytes between evbuffers and chains. Each direction first builds the addition on the side,
 * where it may fail, and only then changes the source and the destination.
 */
#include <weir/bufferevent.h>

#include "reference.h"

enum {
    /* A reference costs libevent a 1 KiB allocation: shorter pieces are cheaper to copy. */
    SHORTEST_REFERENCE = 2048
};

/* Chain to evbuffer */

/* Returns how many bytes from `start` to `end` come before the first slice worth a reference. */
static size_t short_run(const weir_chain *from, size_t start, size_t end)
{
    size_t at = start;

    while (end - at >= SHORTEST_REFERENCE) {
        const size_t length = weir_chain_slice_at(from, at).length;

        if (length >= SHORTEST_REFERENCE)
            return at - start;
        at += length;
    }
    return end - start;
}

/* Reserves rather than adds: after a reference, evbuffer_add allocates twice that one's length. */
static int copy_run(struct evbuffer *to, const weir_chain *from, size_t start, size_t length)
{
    struct evbuffer_iovec room;

    if (evbuffer_reserve_space(to, (ev_ssize_t)length, &room, 1) != 1)
        return -ENOMEM;
    room.iov_len = weir_chain_peek(from, start, room.iov_base, length);
    evbuffer_commit_space(to, &room, 1);
    return 0;
}

static int add_slices(struct evbuffer *to, const weir_chain *from, size_t length)
{
    int result = 0;

    for (size_t at = 0; at < length && result == 0;) {
        size_t step = short_run(from, at, length);

        if (step > 0) {
            result = copy_run(to, from, at, step);
        } else {
            const weir_slice slice = weir_chain_slice_at(from, at);

            step = slice.length < length - at ? slice.length : length - at;
            result = reference_add(to, weir_buf_retain(slice.buf), slice.data, step);
        }
        at += step;
    }
    return result;
}

static int add_to_evbuffer_locked(struct evbuffer *to, const weir_chain *from, size_t length)
{
    if (end_is_frozen(to))
        return -EPERM;
    if (short_run(from, 0, length) == length)
        return copy_run(to, from, 0, length);

    struct evbuffer *addition = evbuffer_new();

    if (!addition)
        return -ENOMEM;

    const int result = add_slices(addition, from, length);

    if (result == 0)
        evbuffer_add_buffer(to, addition);
    evbuffer_free(addition);
    return result;
}

static bool has_bytes_in_files(const weir_chain *from, size_t length)
{
    size_t step = 1;

    for (size_t at = 0; weir_chain_file_length(from) && at < length && step > 0; at += step)
        step = weir_chain_slice_at(from, at).length;
    return step == 0;
}

int weir_chain_move_to_evbuffer(struct evbuffer *to, weir_chain *from, size_t length)
{
    if (length > weir_chain_length(from))
        return -ERANGE;
    if (length == 0)
        return 0;
    if (has_bytes_in_files(from, length))
        return -ENOTSUP;

    evbuffer_lock(to);
    const int result = add_to_evbuffer_locked(to, from, length);
    evbuffer_unlock(to);

    if (result == 0)
        weir_chain_drain(from, length);
    return result;
}

/* Evbuffer to chain
 *
 * No call detaches memory from an evbuffer, but whole pieces keep their address when they move to
 * another. So they move to a private one, the store, and each wrapped piece holds a reference to
 * it.
 */

struct loan {
    weir_pool *pool;
    weir_chain *addition;
    struct evbuffer *store; /* NULL until a piece is wrapped. */
    weir_buf *store_count;  /* Its last release frees the store. */
    size_t stored_length;   /* The bytes up to the end of the last wrapped piece. */
};

static void free_store(void *data, size_t length, void *store)
{
    (void)data;
    (void)length;
    evbuffer_free(store);
}

static void release_piece(void *data, size_t length, void *store_count)
{
    (void)data;
    (void)length;
    weir_buf_release(store_count);
}

static int open_store(struct loan *loan)
{
    loan->store = evbuffer_new();
    if (!loan->store)
        return -ENOMEM;
    loan->store_count = weir_buf_wrap(loan->pool, loan->store, 1, free_store, loan->store);
    if (loan->store_count)
        return 0;
    evbuffer_free(loan->store);
    return -ENOMEM;
}

static int wrap_piece(struct loan *loan, const void *data, size_t length)
{
    if (!loan->store && open_store(loan) < 0)
        return -ENOMEM;

    weir_buf *buf = weir_buf_wrap(loan->pool, data, length, release_piece, loan->store_count);

    if (!buf)
        return -ENOMEM;
    weir_buf_retain(loan->store_count);

    const int result = weir_chain_append_slice(loan->addition, (weir_slice){buf, data, length});

    weir_buf_release(buf);
    return result;
}

static int add_pieces(struct loan *loan, struct evbuffer *from, size_t length)
{
    struct evbuffer_ptr position;
    int result = 0;

    evbuffer_ptr_set(from, &position, 0, EVBUFFER_PTR_SET);
    for (size_t at = 0; at < length && result == 0;) {
        struct evbuffer_iovec piece;

        /* Setting a position skips empty pieces, so this one has bytes. */
        evbuffer_peek(from, -1, &position, &piece, 1);
        if (piece.iov_len > length - at) {
            piece.iov_len = length - at;
            result = weir_chain_append(loan->addition, piece.iov_base, piece.iov_len);
        } else if (piece.iov_len < SHORTEST_REFERENCE) {
            result = weir_chain_append(loan->addition, piece.iov_base, piece.iov_len);
        } else {
            result = wrap_piece(loan, piece.iov_base, piece.iov_len);
            loan->stored_length = at + piece.iov_len;
        }
        at += piece.iov_len;
        evbuffer_ptr_set(from, &position, piece.iov_len, EVBUFFER_PTR_ADD);
    }
    return result;
}

/* After a partial move that ends in a reference, libevent appends an empty piece of up to twice
 * that one's length. Adding a reference is the one way to make it free that again. */
static void fill_store(const struct loan *loan, struct evbuffer *from)
{
    const bool partial = loan->stored_length < evbuffer_get_length(from);

    evbuffer_remove_buffer(from, loan->store, loan->stored_length);
    if (partial)
        evbuffer_add_reference(loan->store, "", 1, NULL, NULL);
}

static int move_from_evbuffer_locked(weir_chain *to, struct evbuffer *from, size_t length)
{
    if (length > evbuffer_get_length(from))
        return -ERANGE;
    if (length == 0)
        return 0;
    if (evbuffer_drain(from, 0) != 0) /* Fails only if the front is frozen. */
        return -EPERM;

    weir_pool *pool = weir_chain_pool(to);
    struct loan loan = {.pool = pool, .addition = weir_chain_create(pool)};

    if (!loan.addition)
        return -errno;

    int result = add_pieces(&loan, from, length);

    if (result == 0)
        result = weir_chain_move(to, loan.addition, length);
    if (result == 0 && loan.store)
        fill_store(&loan, from);
    if (result == 0)
        evbuffer_drain(from, length - loan.stored_length);
    weir_chain_destroy(loan.addition);
    weir_buf_release(loan.store_count);
    return result;
}

int weir_chain_move_from_evbuffer(weir_chain *to, struct evbuffer *from, size_t length)
{
    evbuffer_lock(from);
    const int result = move_from_evbuffer_locked(to, from, length);
    evbuffer_unlock(from);
    return result;
}
