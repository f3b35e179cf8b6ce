/* Gives a program the read callbacks that a large read has cost it.
 *
 * Many programs handle a bounded amount in a callback, and count on another for each piece. So
 * while one leaves input, it gets a callback a turn for each piece that was read ahead. Meanwhile
 * we don't read EOF or an error, which must come last; nor, once it has begun to take input, more
 * bytes, which would pile up.
 *
 * The bufferevent's own read event brings them, so they keep its priority, stop while reading is
 * disabled or suspended, and end when it is freed. We queue that event for each next turn. To
 * disable reading cancels that, and we don't always hear when it is enabled again. So while chances
 * are owed the event also waits for the socket to be writable, which it is unless the peer has left
 * most of the send buffer unread.
 */
#include <errno.h>

#include "../../../lib/common/sizes.h"
#include "boost.h"

/* The chances of pieces that the program has taken whole are of no use to it. Nor are any for bytes
 * that wouldn't have brought a callback. */
static void drop_useless_chances(struct boost *boost)
{
    struct bufferevent *bev = boost->bev;
    const size_t left = evbuffer_get_length(bev->input);
    const size_t piece = larger(libevent_read_size(bev), 1);
    const size_t pieces_touched = (left + 2 * piece - 2) / piece; /* At most. */

    if (left < larger(bev->wm_read.low, 1))
        boost->socket.owed = 0;
    else
        boost->socket.owed = (unsigned)smaller(boost->socket.owed, pieces_touched);
}

bool weir__boost_give_chance(struct boost *boost)
{
    struct bufferevent *bev = boost->bev;

    drop_useless_chances(boost);
    if (boost->socket.owed == 0)
        return false;
    if (event_pending(&bev->ev_read, EV_READ, NULL)) {
        boost->socket.owed--;
        boost->socket.lead -= boost->socket.lead > 0;
        bufferevent_trigger(bev, EV_READ, 0);
    }
    return true;
}

/* Changes what the read event waits for. */
static void set_owing(struct boost *boost, bool owing)
{
    struct bufferevent *bev = boost->bev;
    const bool pending = event_pending(&bev->ev_read, EV_READ | EV_WRITE | EV_TIMEOUT, NULL);

    boost->socket.owing = owing;
    /* The event that was added last runs first. One more turn lets a write go before EOF. */
    boost->socket.lead += !owing && evbuffer_get_length(bev->output) > 0;
    event_del(&bev->ev_read);
    libevent_set_wanted(&bev->ev_read, owing ? EV_READ | EV_WRITE : EV_READ);
    if (!pending || (!owing && boost->socket.socket_id &&
                     !weir__socket_is_same(&boost->socket, event_get_fd(&bev->ev_read))))
        return;
    boost_gain(GAIN_SYSTEM_CALLS, -2);
    if (bufferevent_add_event_(&bev->ev_read, &bev->timeout_read) < 0)
        weir__boost_end(bev, BEV_EVENT_READING | BEV_EVENT_ERROR, errno, BEV_TRIG_DEFER_CALLBACKS);
}

/* A queued event keeps EVLOOP_ONCE from returning, and may overtake the write of a reply. Where
 * either could matter, we leave the event to the poll if the poll will report it. */
static bool must_queue(const struct boost *boost)
{
    struct bufferevent *bev = boost->bev;

    return (boost->socket.in_read_event && weir__loop_goes_on(boost_base(boost)) &&
            evbuffer_get_length(bev->output) == 0) ||
           !weir__socket_has_room(event_get_fd(&bev->ev_read));
}

void weir__boost_resume_chances(struct boost *boost)
{
    struct event *event = &boost->bev->ev_read;

    if (boost->socket.owing && !boost->socket.in_read_event && boost_is_adopted(boost) &&
        event_pending(event, EV_READ, NULL) && !weir__socket_has_room(event_get_fd(event)))
        event_active_later_(event, EV_WRITE);
}

void weir__boost_plan_chances(struct boost *boost)
{
    struct bufferevent *bev = boost->bev;
    struct adoption *socket = &boost->socket;

    if ((socket->owed == 0 && !socket->owing) || !boost_is_adopted(boost))
        return;
    drop_useless_chances(boost);
    if (socket->owing != (socket->owed > 0)) {
        /* If a callback has closed the descriptor, libevent wouldn't run the event again either. */
        if (!socket->owing && !weir__socket_is_same(socket, event_get_fd(&bev->ev_read)))
            socket->owed = 0;
        else
            set_owing(boost, socket->owed > 0);
    }
    if (socket->owing && event_pending(&bev->ev_read, EV_READ, NULL) && must_queue(boost))
        event_active_later_(&bev->ev_read, EV_WRITE);
}
