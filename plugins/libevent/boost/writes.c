/* Early writes. For each reply, libevent registers its write event, hears in the next turn that the
 * socket has room, writes, and unregisters the event. But a socket that took all of the last write
 * almost always has room, so we register the event only after a write that leaves output.
 *
 * The write is still libevent's, and still comes in the next turn, before that turn's reads.
 *
 *   queued  The event will run in the next turn. libevent takes it for pending, so it doesn't
 *           register it, and cancels it wherever it would have unregistered it.
 *   parked  The event is pending with no descriptor, so that libevent can change it at no cost.
 */
#include <errno.h>

#include "boost.h"

enum {
    MOST_UNASKED = 2048,     /* See is_sure_of_room. */
    MOST_JOINED = 16 * 1024, /* One TLS record. */
    LEAST_CORKED = 32 * 1024 /* Two TLS records. Below that, corking costs more than it saves. */
};

static bool may_write_early(const struct boost *boost)
{
    return (boost->parts & BOOST_EARLY_WRITES) && weir__loop_goes_on(boost_base(boost)) &&
           boost_is_adopted(boost) && boost->socket.socket_id &&
           !libevent_write_is_suspended(boost->bev) &&
           !libevent_starts_with_sendfile(boost->bev->output);
}

static void queue(struct boost *boost)
{
    boost->socket.write_queued = true;
    libevent_set_restarts(&boost->bev->ev_write, false); /* That would register it. */
    event_active_later_(&boost->bev->ev_write, EV_WRITE);
}

/* A write that is larger than libevent's could block on a descriptor that blocks, and would make a
 * larger datagram. A program can make a socket block at any time. */
void weir__boost_fit_write_limit(struct boost *boost)
{
    struct bufferevent *bev = boost->bev;
    const int fd = event_get_fd(&bev->ev_read);
    const ev_ssize_t ours = boost->write_limit_is_lowered ? LIBEVENT_MAX_SINGLE : BOOST_MAX_WRITE;

    if (boost->is_tls || !(boost->parts & BOOST_LARGE_WRITES) ||
        bufferevent_get_max_single_write(bev) != ours)
        return;

    const bool fit = fd >= 0 && (fd == boost->checked_fd || weir__socket_is_stream(fd)) &&
                     weir__socket_is_nonblocking(fd);

    boost->checked_fd = fit ? fd : -1;
    boost->write_limit_is_lowered = !fit;
    bufferevent_set_max_single_write(bev, fit ? BOOST_MAX_WRITE : LIBEVENT_MAX_SINGLE);
}

/* A program may put another socket in the descriptor's place, with dup2. That one isn't adopted. */
static bool still_has_its_socket(struct boost *boost)
{
    if (!weir__socket_seems_same(&boost->socket, event_get_fd(&boost->bev->ev_read)))
        boost->socket.socket_id = 0;
    return boost->socket.socket_id != 0;
}

/* Runs ahead of libevent's own callback on the output, which adds the event unless it is pending.
 * We queue even while writing is disabled, because evhttp enables it only after it has written. */
void weir__boost_on_output(struct evbuffer *output, const struct evbuffer_cb_info *change,
                           void *context)
{
    struct boost *boost = context;
    const size_t length = change->orig_size + change->n_added - change->n_deleted;

    (void)output;
    boost->socket.written_unasked += change->n_deleted;
    if (length == 0) {
        boost->socket.output_emptied = true;
        weir__backlog_note_empty(boost);
    }
    if (change->n_added == 0)
        return;
    weir__backlog_note_addition(boost);
    if (length > LIBEVENT_MAX_SINGLE && change->orig_size <= LIBEVENT_MAX_SINGLE)
        weir__boost_fit_write_limit(boost);
    if (change->orig_size == 0 && may_write_early(boost) && !boost->socket.write_parked &&
        !event_pending(&boost->bev->ev_write, EV_WRITE, NULL) && still_has_its_socket(boost))
        queue(boost);
}

static void park(struct boost *boost)
{
    boost->socket.write_parked = true;
    libevent_set_fd(&boost->bev->ev_write, -1);
    bufferevent_add_event_(&boost->bev->ev_write, &boost->bev->timeout_write);
}

/* Returns whether the event was pending. Now it isn't. */
static bool unpark(struct boost *boost)
{
    struct bufferevent *bev = boost->bev;
    const bool pending = event_pending(&bev->ev_write, EV_WRITE, NULL);

    boost->socket.write_parked = false;
    if (pending)
        event_del(&bev->ev_write);
    libevent_set_fd(&bev->ev_write, event_get_fd(&bev->ev_read));
    return pending;
}

static void wait_for_room(struct bufferevent *bev)
{
    if (bufferevent_add_event_(&bev->ev_write, &bev->timeout_write) < 0)
        weir__boost_end(bev, BEV_EVENT_WRITING | BEV_EVENT_ERROR, errno, BEV_TRIG_DEFER_CALLBACKS);
}

/* Returns whether libevent would have added the event. A TLS bufferevent's adds it in any case. */
static bool would_be_pending(const struct boost *boost)
{
    return boost->is_tls ||
           ((boost->bev->enabled & EV_WRITE) && !libevent_write_is_suspended(boost->bev));
}

/* Calls libevent. OpenSSL makes a system call of each record, and the kernel a packet. */
static void write_output(struct boost *boost, int fd, short what)
{
    const bool corked =
        boost->is_tls && (boost->parts & BOOST_LARGE_WRITES) && boost->socket.socket_id &&
        evbuffer_get_length(boost->bev->output) > LEAST_CORKED && weir__socket_cork(fd);

    boost->socket.write(fd, what, boost->bev);
    if (corked && weir__socket_is_same(&boost->socket, fd)) /* A callback may have closed it. */
        weir__socket_uncork(fd);
}

/* libevent makes a TLS record of each chain, such as a reply's head and its body. We join them only
 * in an output's first write: a write that OpenSSL has begun must be repeated as it was. */
static void join_small_records(const struct boost *boost)
{
    struct evbuffer *output = boost->bev->output;
    const size_t length = evbuffer_get_length(output);

    if (boost->is_tls && (boost->parts & BOOST_LARGE_WRITES) && length <= MOST_JOINED &&
        evbuffer_get_contiguous_space(output) < length &&
        bufferevent_get_max_to_write(boost->bev) >= (ev_ssize_t)length &&
        libevent_owns_all_chains(output) && evbuffer_pullup(output, -1))
        boost_gain(GAIN_SYSTEM_CALLS, 1);
}

/* Each returns whether libevent wants to write more, and hasn't added the event for that itself. */
static bool write_socket(struct boost *boost, int fd, short what, const struct event_base *base)
{
    struct bufferevent *bev = boost->bev;

    write_output(boost, fd, what);
    return boost_base(boost) == base && boost_is_adopted(boost) &&
           evbuffer_get_length(bev->output) > 0 && would_be_pending(boost) &&
           !event_pending(&bev->ev_write, EV_WRITE, NULL);
}

/* Whether TLS wants to write depends on more than its output, so we watch what the event does. */
static bool write_tls(struct boost *boost, int fd, short what, const struct event_base *base)
{
    join_small_records(boost);
    park(boost);
    write_output(boost, fd, what);
    return boost_base(boost) == base && boost_is_adopted(boost) && boost->socket.write_parked &&
           unpark(boost);
}

/* A full socket only refuses a write, unless the program has made it block since we adopted it. So
 * we look now and then: a socket that the poll calls writable has room for more than this. */
static bool is_sure_of_room(struct boost *boost, int fd)
{
    if (boost->socket.written_unasked > MOST_UNASKED) {
        if (!weir__socket_has_room(fd))
            return false;
        boost->socket.written_unasked = 0;
    }
    return true;
}

static void write_early(struct boost *boost, int fd, short what)
{
    struct bufferevent *bev = boost->bev;
    const struct event_base *base = boost_base(boost);

    if (!would_be_pending(boost)) {
        event_del(&bev->ev_write);
        return;
    }
    /* Since it wrote, the program has closed the descriptor under libevent, and the number may be
     * another's. The poll would never report it, so the event stays parked until its timeout. */
    if (!weir__socket_is_same(&boost->socket, fd)) {
        park(boost);
        return;
    }
    if (!is_sure_of_room(boost, fd)) {
        wait_for_room(bev);
        return;
    }
    boost->socket.output_emptied = false;

    const bool wants_more = (boost->is_tls ? write_tls : write_socket)(boost, fd, what, base);

    if (boost_base(boost) == base && boost->socket.output_emptied) {
        boost_gain(GAIN_EARLY_WRITES, 1);
        boost_gain(GAIN_SYSTEM_CALLS, 2);
    }
    /* With no write callback, the program may have closed the descriptor and freed `bev`. */
    if (wants_more && (bev->writecb || weir__socket_is_same(&boost->socket, fd)))
        wait_for_room(bev);
}

void weir__boost_handle_writable(struct boost *boost, int fd, short what)
{
    struct bufferevent *bev = boost->bev;

    if (boost->socket.write_queued) {
        boost->socket.write_queued = false;
        libevent_set_restarts(&bev->ev_write, true);
        if (what != EV_TIMEOUT && !event_pending(&bev->ev_write, EV_WRITE, NULL)) {
            write_early(boost, fd, what);
            return;
        }
        /* libevent has cancelled our run, and added the event itself: restart its timeout. */
        bufferevent_add_event_(&bev->ev_write, &bev->timeout_write);
    }
    write_output(boost, fd, what);
}

void weir__boost_before_enabling_write(struct boost *boost)
{
    struct event *event = &boost->bev->ev_write;

    if (boost->socket.write_queued && weir__loop_goes_on(boost_base(boost)) &&
        boost_is_adopted(boost) && !would_be_pending(boost) && libevent_runs_in_this_turn(event))
        event_del(event);
}

void weir__boost_release_write(struct boost *boost)
{
    struct bufferevent *bev = boost->bev;

    if (boost->socket.write_queued && !would_be_pending(boost))
        event_del(&bev->ev_write);
    if (boost->socket.write_parked && !event_pending(&bev->ev_write, EV_WRITE, NULL))
        unpark(boost);
}

void weir__boost_resume_write(struct boost *boost)
{
    if (boost->socket.write_parked && unpark(boost))
        wait_for_room(boost->bev);
}
