/* Reads for a socket bufferevent. libevent asks how many bytes are waiting, and reads one piece.
 *
 *   After a small read  a quick read: into the smallest chain, asking only if that fills
 *   With a lead         it asks, and takes them all at once; if there are none, it passes the turn
 *   Otherwise           libevent reads, and the input's callback finishes a whole piece's read
 *
 * Memory is always taken before the bytes that will fill it, so a failed allocation loses none.
 */
#include <sys/uio.h>
#include <unistd.h>

#include "../../../lib/common/sizes.h"
#include "../reference.h"
#include "boost.h"

enum {
    /* What it takes to write out the two large reads that an output may hold, a piece a turn. */
    MOST_LEAD = 2 * BOOST_MAX_READ / BOOST_LEAST_PIECE,
    CHAIN_HEADER = 64, /* At most. */
    QUICK_READ = LIBEVENT_MIN_CHAIN - CHAIN_HEADER,
    /* The end of a large read has a chain of its own, so that half a message pins no more. */
    TAIL = BOOST_LEAST_PIECE - CHAIN_HEADER
};

static size_t below_watermark(struct bufferevent *bev, size_t most)
{
    const size_t high = bev->wm_read.high;

    return high ? smaller(most, high - smaller(high, evbuffer_get_length(bev->input))) : most;
}

/* Returns how many more bytes a large read may take, in a turn that has taken `taken`. */
static size_t large_allowance(const struct boost *boost, size_t taken)
{
    struct bufferevent *bev = boost->bev;
    const size_t turn = smaller((size_t)bufferevent_get_max_single_read(bev), BOOST_MAX_READ);

    if (!(boost->parts & BOOST_LARGE_READS) || !boost->socket.socket_id ||
        boost->socket.by_the_piece || bufferevent_get_max_to_read(bev) == 0)
        return 0;

    const size_t most = below_watermark(bev, turn - smaller(turn, taken));

    /* Whole pieces, or a chance would be spent on part of one, with the rest still unread. */
    return most - most % larger(libevent_read_size(bev), 1);
}

/* Returns how many bytes libevent's own read could take. */
static size_t piece_allowance(struct bufferevent *bev)
{
    return below_watermark(
        bev, smaller(libevent_read_size(bev), (size_t)bufferevent_get_max_to_read(bev)));
}

static ssize_t read_or_error(int fd, void *out, size_t most)
{
    const ssize_t count = read(fd, out, most);

    return count < 0 ? -errno : count;
}

static bool is_failure(ssize_t result)
{
    return result < 0 && result != -EAGAIN && result != -EINTR;
}

/* Reads into `head`, to which `staged` refers, and a tail, and appends what came to `input`. */
static ssize_t read_staged(struct evbuffer *input, struct evbuffer *staged, int fd, char *head)
{
    const size_t length = evbuffer_get_length(staged);
    struct evbuffer_iovec tail;

    if (evbuffer_reserve_space(staged, TAIL, &tail, 1) != 1)
        return 0;

    const ssize_t count = readv(fd, (struct iovec[]){{head, length}, {tail.iov_base, TAIL}}, 2);

    if (count <= 0)
        return count < 0 ? -errno : 0;
    if ((size_t)count > length) {
        tail.iov_len = (size_t)count - length;
        evbuffer_commit_space(staged, &tail, 1);
    } else {
        /* A mark among the bytes, as of urgent data, cuts a read short. Only the front of an
         * evbuffer can be dropped without allocating. */
        memmove(head + length - count, head, (size_t)count);
        evbuffer_drain(staged, length - (size_t)count);
    }
    evbuffer_add_buffer(input, staged);
    return count;
}

/* Appends up to `length` bytes to the input, all but the tail in a buffer of the pool's. Returns
 * how many, 0 if there is no memory for that, or a negative errno. */
static ssize_t read_pooled(struct boost *boost, int fd, size_t length)
{
    const size_t head = length - TAIL;
    weir_buf *buf = weir_buf_alloc(boost->pool, head);
    struct evbuffer *staged = buf ? evbuffer_new() : NULL;
    ssize_t count = 0;

    if (staged && reference_add(staged, weir_buf_retain(buf), weir_buf_data(buf), head) == 0)
        count = read_staged(boost->bev->input, staged, fd, weir_buf_data(buf));
    if (staged)
        evbuffer_free(staged);
    weir_buf_release(buf);
    return count;
}

/* The same into libevent's own chains. */
static ssize_t read_in_place(struct boost *boost, int fd, size_t length)
{
    struct evbuffer_iovec room;

    if (evbuffer_reserve_space(boost->bev->input, (ev_ssize_t)length, &room, 1) != 1)
        return 0;

    const ssize_t count = read_or_error(fd, room.iov_base, length);

    if (count > 0) {
        room.iov_len = (size_t)count;
        evbuffer_commit_space(boost->bev->input, &room, 1);
    }
    return count;
}

/* Reads `length` bytes that are known to be waiting, and notes the chances that they bring. */
static ssize_t read_waiting(struct boost *boost, int fd, size_t length, bool follows_piece)
{
    const size_t piece = libevent_read_size(boost->bev);

    boost->socket.reading = true;
    const ssize_t count = length <= larger(piece, TAIL) ? read_in_place(boost, fd, length)
                                                        : read_pooled(boost, fd, length);
    boost->socket.reading = false;

    if (count > 0) {
        const unsigned pieces = (unsigned)(((size_t)count + piece - 1) / piece);

        boost->socket.owed += pieces - !follows_piece;
        boost->socket.lead = (unsigned)smaller(boost->socket.lead + pieces - !follows_piece,
                                               MOST_LEAD + boost->socket.owed);
        boost_gain(GAIN_READS, pieces - 1);
        boost_gain(GAIN_SYSTEM_CALLS, 2 * pieces - 1);
    }
    return count;
}

void weir__boost_finish_read(struct boost *boost)
{
    struct bufferevent *bev = boost->bev;
    const int fd = event_get_fd(&bev->ev_read);
    const size_t most = large_allowance(boost, libevent_read_size(bev));
    const bool wanted = most > 0 && event_pending(&bev->ev_read, EV_READ, NULL);
    const size_t length = wanted ? smaller(most, weir__socket_bytes_waiting(fd)) : 0;
    const ssize_t count = length > 0 ? read_waiting(boost, fd, length, true) : 0;

    if (count > 0)
        bufferevent_decrement_read_buckets_(bev, count);
    /* A socket reports an error once, so we must pass it on: deferred, after the read callback. */
    if (is_failure(count))
        weir__boost_end(bev, BEV_EVENT_READING | BEV_EVENT_ERROR, (int)-count,
                        BEV_TRIG_DEFER_CALLBACKS);
    /* In a descriptor's first read, nothing of ours runs after the read callback. */
    if (!boost->socket.in_read_event)
        weir__boost_plan_chances(boost);
}

/* `room` is full, and not yet part of the input. Reads on, up to `most` bytes in all, and leaves
 * them side by side, as libevent's own read would have. Returns 0 or a negative errno. */
static int extend_quick_read(struct evbuffer *input, int fd, struct evbuffer_iovec *room,
                             size_t most)
{
    char start[QUICK_READ];
    struct evbuffer_iovec larger_room;
    const size_t length = smaller(most, sizeof start + weir__socket_bytes_waiting(fd));

    memcpy(start, room->iov_base, sizeof start);
    if (length == sizeof start ||
        evbuffer_reserve_space(input, (ev_ssize_t)length, &larger_room, 1) != 1)
        return 0;
    room->iov_base = memcpy(larger_room.iov_base, start, sizeof start);

    const ssize_t count =
        read_or_error(fd, (char *)room->iov_base + sizeof start, length - sizeof start);

    boost_gain(GAIN_SYSTEM_CALLS, -1);
    room->iov_len += count > 0 ? (size_t)count : 0;
    return is_failure(count) ? (int)count : 0;
}

/* Returns how many bytes it added to the empty input, 0 at EOF, or a negative errno. */
static ssize_t read_quickly(struct bufferevent *bev, int fd, size_t most)
{
    struct evbuffer_iovec room;

    if (evbuffer_reserve_space(bev->input, QUICK_READ, &room, 1) != 1)
        return -ENOMEM;

    const ssize_t count = read_or_error(fd, room.iov_base, smaller(most, QUICK_READ));

    boost_gain(GAIN_SYSTEM_CALLS, 1);
    if (count <= 0)
        return count;
    room.iov_len = (size_t)count;

    const int error = count == QUICK_READ ? extend_quick_read(bev->input, fd, &room, most) : 0;

    evbuffer_commit_space(bev->input, &room, 1);
    if (error < 0)
        weir__boost_end(bev, BEV_EVENT_READING | BEV_EVENT_ERROR, -error, BEV_TRIG_DEFER_CALLBACKS);
    return (ssize_t)room.iov_len;
}

/* Does what libevent does with the result of its own read. */
static void report(struct bufferevent *bev, ssize_t result)
{
    if (result > 0) {
        bufferevent_decrement_read_buckets_(bev, result);
        bufferevent_trigger(bev, EV_READ, 0);
    } else if (result == 0) {
        weir__boost_end(bev, BEV_EVENT_READING | BEV_EVENT_EOF, errno, 0);
    } else if (is_failure(result)) {
        weir__boost_end(bev, BEV_EVENT_READING | BEV_EVENT_ERROR, (int)-result, 0);
    }
}

/* Each returns whether it has dealt with the event. */
static bool try_quick_read(struct boost *boost, int fd)
{
    struct bufferevent *bev = boost->bev;

    if (!(boost->parts & BOOST_QUICK_READS) || evbuffer_get_length(bev->input) > 0)
        return false;

    const size_t most = piece_allowance(bev);

    if (most == 0)
        return false;
    evbuffer_unfreeze(bev->input, 0);

    const ssize_t count = read_quickly(bev, fd, most);

    evbuffer_freeze(bev->input, 0);
    report(bev, count);
    return true;
}

static bool try_read_of(struct boost *boost, int fd, size_t length)
{
    struct bufferevent *bev = boost->bev;

    if (length == 0)
        return false;
    evbuffer_unfreeze(bev->input, 0);

    const ssize_t count = read_waiting(boost, fd, length, false);

    evbuffer_freeze(bev->input, 0);
    if (count != 0)
        report(bev, count);
    return count != 0;
}

static bool try_large_read(struct boost *boost, int fd)
{
    /* A callback on the input may stop the reading after any piece. */
    const size_t most = weir__boost_input_is_watched(boost) ? 0 : large_allowance(boost, 0);

    return most > 0 && try_read_of(boost, fd, smaller(most, weir__socket_bytes_waiting(fd)));
}

/* A readable socket with no bytes has EOF or an error, and stays readable while we pass turns. */
static bool try_read_in_the_lead(struct boost *boost, int fd)
{
    struct bufferevent *bev = boost->bev;
    const size_t waiting = weir__socket_bytes_waiting(fd);

    /* Small messages that find all else done wear the lead off, so that quick reads come back. */
    if (waiting == 0 || (waiting < QUICK_READ && !boost->socket.by_the_piece &&
                         evbuffer_get_length(bev->input) == 0))
        boost->socket.lead--;
    if (waiting == 0 || weir__boost_input_is_watched(boost))
        return waiting == 0;
    return try_read_of(boost, fd,
                       smaller(waiting, larger(large_allowance(boost, 0), piece_allowance(bev))));
}

static void read_socket(struct boost *boost, int fd, short what)
{
    const bool was_small = boost->socket.last_read < QUICK_READ;

    boost->socket.last_read = 0;
    if (boost->socket.lead > 0 ? !try_read_in_the_lead(boost, fd)
                               : !was_small || !try_quick_read(boost, fd))
        boost->socket.read(fd, what, boost->bev);
}

/* We couldn't be sure to give the chances under a filter, which takes all the input and calls its
 * own user once; nor under a rate limit, which stops and starts the reading unheard. */
void weir__boost_begin_read(struct boost *boost)
{
    boost->socket.by_the_piece = weir__backlog_holds(boost) ||
                                 libevent_has_other_holder(boost->bev) ||
                                 libevent_is_rate_limited(boost->bev);
}

/* Returns whether that has dealt with the event. */
static bool pay_chance(struct boost *boost, int fd, short what)
{
    /* A program that has taken nothing is waiting for the rest of a long message. */
    if ((what & EV_READ) && !boost->socket.drained && boost->bev->readcb &&
        try_large_read(boost, fd))
        return true;
    return weir__boost_give_chance(boost) || what == EV_WRITE;
}

void weir__boost_handle_readable(struct boost *boost, int fd, short what)
{
    weir__boost_begin_read(boost);
    if (boost->socket.owing && pay_chance(boost, fd, what))
        return;
    if (!(what & EV_READ) || !boost->socket.socket_id || boost->is_tls)
        boost->socket.read(fd, what, boost->bev);
    else
        read_socket(boost, fd, what);
}
