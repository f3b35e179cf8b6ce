/* Filling a chain in place, by reservation or from a descriptor, and writing it to one. Whatever
 * can fail is done before the bytes come, so that none is lost.
 */
#include "links.h"

enum {
    READ_MAX = 256 * 1024,
    WRITE_VECTORS = 256
};

/* Returns whatever was reserved to the last link's room if it came from there, and else frees it.
 */
static void close_reservation(weir_chain *chain)
{
    const struct link reserved = chain->reservation;

    if (!reserved.buf)
        return;
    if (chain_is_continued_by(chain, &reserved))
        chain->room = reserved.length;
    chain->reservation = (struct link){0};
    weir_buf_release(reserved.buf);
}

ssize_t weir_chain_reserve(weir_chain *chain, size_t least, void **room)
{
    struct link reserved = {0};

    if (!least)
        return -EINVAL;
    if (least > chain_allowance(chain))
        return -EMSGSIZE;
    if (chain_expect(chain, 1))
        return -ENOMEM;
    if (least <= chain_claim_room(chain)) {
        reserved.buf = weir_buf_retain(chain->end[-1].buf);
        reserved.data = link_end(chain->end - 1);
        reserved.length = chain->room;
        chain->room = 0;
    } else {
        reserved.buf = chain_alloc(chain, least, SMALL_BYTES, 0);
        if (!reserved.buf)
            return -ENOMEM;
        reserved.data = weir_buf_data(reserved.buf);
        reserved.length = weir_buf_capacity(reserved.buf);
    }
    reserved.length = smaller(reserved.length, chain_allowance(chain));
    close_reservation(chain);
    chain->reservation = reserved;
    *room = reserved.data;
    return (ssize_t)reserved.length;
}

int weir_chain_commit(weir_chain *chain, size_t length)
{
    const struct link reserved = chain->reservation;

    if (!length) {
        close_reservation(chain);
        return 0;
    }
    if (length > reserved.length)
        return -ERANGE;
    if (length > chain_allowance(chain))
        return -EMSGSIZE;
    if (chain_expect(chain, 1))
        return -ENOMEM;
    chain->reservation = (struct link){0};
    weir__chain_adopt(chain, reserved.buf, reserved.data, length, reserved.length - length);
    chain_settle(chain);
    return 0;
}

/* Runs readv or writev until no signal interrupts it. Returns a count or a negative errno. */
static ssize_t transfer(ssize_t (*call)(int, const struct iovec *, int), int fd,
                        const struct iovec *vectors, size_t count)
{
    ssize_t result;

    do
        result = call(fd, vectors, (int)count);
    while (result < 0 && errno == EINTR);
    return result < 0 ? -errno : result;
}

ssize_t weir_chain_read(weir_chain *chain, int fd, size_t most)
{
    if (!most)
        return -EINVAL;
    most = smaller(smaller(most, READ_MAX), chain_allowance(chain));
    if (!most)
        return -EMSGSIZE;
    const size_t room = smaller(chain_claim_room(chain), most);
    struct iovec vectors[2];
    size_t count = 0;
    weir_buf *spare = NULL;

    if (room)
        vectors[count++] = (struct iovec){link_end(chain->end - 1), room};
    if (room < most && chain_expect(chain, 1) == 0) {
        const weir_pool *outer = begin_optional(room ? chain->pool : NULL);

        spare = chain_alloc(chain, most - room, SMALL_BYTES, 0);
        end_optional(outer);
    }
    if (spare)
        vectors[count++] = (struct iovec){weir_buf_data(spare), most - room};
    const ssize_t result = count ? transfer(readv, fd, vectors, count) : -ENOMEM;
    const size_t length = result > 0 ? (size_t)result : 0;

    if (room)
        chain_extend(chain, smaller(length, room));
    if (spare && length > room)
        weir__chain_adopt(chain, spare, weir_buf_data(spare), length - room,
                          weir_buf_capacity(spare) - (length - room));
    else
        weir_buf_release(spare);
    chain_settle(chain);
    return result;
}

/* Not inlined, so that other writes need no stack for the piece. */
__attribute__((noinline)) static ssize_t write_file(const struct link *link, int fd, size_t most)
{
    uint8_t piece[FILE_PIECE];
    const ssize_t result = weir__link_send(link, fd, most);

    if (result != -ENOTSUP)
        return result;
    most = smaller(smaller(most, link->length), sizeof piece);

    const struct iovec vector = {piece, weir__link_read(link, 0, piece, most)};

    return vector.iov_len ? transfer(writev, fd, &vector, 1) : -errno;
}

ssize_t weir_chain_write(weir_chain *chain, int fd, size_t most)
{
    if (!most || !chain->length)
        return 0;
    struct iovec vectors[WRITE_VECTORS];
    const size_t count = weir_chain_iovecs(chain, 0, most, vectors, WRITE_VECTORS);
    const ssize_t result =
        count ? transfer(writev, fd, vectors, count) : write_file(chain->first, fd, most);

    if (result > 0)
        weir_chain_drain(chain, (size_t)result);
    return result;
}
