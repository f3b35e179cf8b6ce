/* Reads for a TLS bufferevent. libevent 2.1 reads one record a turn, and splits it between two
 * chains, which a proxy then sends on as two records.
 *
 * While records are large, we make room for a whole one, and call libevent again in the same turn
 * for as long as the program takes all that it is given. So each record still has its callback.
 * The end of a TLS stream is a small record, so we go on only while many bytes are waiting, and
 * pass the turns of our lead before we read fewer. OpenSSL never reads ahead: no byte waits where
 * the poll can't see it.
 */
#include "../../../lib/common/sizes.h"
#include "boost.h"

enum {
    RECORD = 16384,
    LARGE_RECORD = RECORD / 2,
    MOST_RECORDS = BOOST_MAX_READ / RECORD
};

static bool wants_another(const struct boost *boost, const struct event_base *base)
{
    struct bufferevent *bev = boost->bev;

    return boost_base(boost) == base && boost_is_adopted(boost) &&
           boost->socket.last_read >= LARGE_RECORD && bev->readcb &&
           evbuffer_get_length(bev->input) == 0 && event_pending(&bev->ev_read, EV_READ, NULL) &&
           !event_base_got_break(boost_base(boost));
}

/* With a watermark or a limit, the room that libevent makes is part of how it keeps to it. */
static bool is_unlimited(struct bufferevent *bev)
{
    return (bev->wm_read.high == 0 ||
            bev->wm_read.high >= evbuffer_get_length(bev->input) + RECORD) &&
           bufferevent_get_max_to_read(bev) >= RECORD;
}

void weir__boost_read_records(struct boost *boost, evutil_socket_t fd, short what)
{
    struct bufferevent *bev = boost->bev;
    const struct event_base *base = boost_base(boost);
    struct adoption *socket = &boost->socket;
    const bool in_bulk = LIBEVENT_READS_ONE_RECORD && (boost->parts & BOOST_TLS_READS) &&
                         !socket->by_the_piece && socket->last_read >= LARGE_RECORD;
    size_t waiting = in_bulk || socket->lead > 0 ? weir__socket_bytes_waiting(fd) : 0;

    if (socket->lead > 0 && waiting < LARGE_RECORD) {
        socket->lead--;
        return;
    }
    for (unsigned count = 1;; count++) {
        if (in_bulk && waiting >= LARGE_RECORD && evbuffer_get_length(bev->input) == 0 &&
            is_unlimited(bev))
            evbuffer_expand(bev->input, RECORD);
        socket->last_read = 0;
        socket->read(fd, what, bev);
        if (!in_bulk || count == MOST_RECORDS || !wants_another(boost, base) ||
            waiting < socket->last_read + LARGE_RECORD)
            return;
        waiting -= socket->last_read;
        socket->lead = (unsigned)smaller(socket->lead + 1, MOST_RECORDS);
    }
}
