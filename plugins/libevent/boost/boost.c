/* Attaches the boost to a bufferevent, and adopts each descriptor that it comes to read from. */
#include "boost.h"

#include <weir/bufferevent.h>

#include "../reference.h"

struct boost *weir__boost_of(struct evbuffer *output)
{
    struct libevent_entry *entry = weir__boost_entry(output);

    return entry && entry->callback == weir__boost_on_output ? entry->context : NULL;
}

static void run_event(struct boost *boost, int fd, short what, bool is_read_event)
{
    const struct event_base *base = boost_base(boost);
    const bool announced = is_read_event && (boost->parts & BOOST_SHORT_PAUSES);

    if (announced)
        weir__boost_reading = boost->bev;
    boost->socket.in_read_event = is_read_event;
    if (is_read_event && (what & EV_READ))
        weir__boost_resume_write(boost);
    if (is_read_event)
        weir__boost_handle_readable(boost, fd, what);
    else
        weir__boost_handle_writable(boost, fd, what);
    if (announced) {
        weir__boost_reading = NULL;
        weir__boost_host.after_reading();
    }
    /* If a callback has moved it to another base, it may be another thread's by now. */
    if (boost_base(boost) != base)
        return;
    boost->socket.in_read_event = false;
    /* After a write too: programs that stop reading for a slow peer start again in that callback.
     */
    weir__boost_plan_chances(boost);
}

static void on_event(struct bufferevent *bev, int fd, short what, bool is_read_event)
{
    bufferevent_lock(bev); /* That also keeps it from being freed. */

    struct boost *boost = weir__boost_of(bev->output);

    /* The adoption may have ended: the program has assigned one of the events itself, or another
     * thread has set a new descriptor while we waited for the lock. */
    if (boost && boost_is_adopted(boost))
        run_event(boost, fd, what, is_read_event);
    else if (boost)
        (is_read_event ? boost->socket.read : boost->socket.write)(fd, what, bev);
    bufferevent_unlock(bev);
}

static void on_readable(evutil_socket_t fd, short what, void *bev)
{
    on_event(bev, fd, what, true);
}

static void on_writable(evutil_socket_t fd, short what, void *bev)
{
    on_event(bev, fd, what, false);
}

static bool adopt(struct boost *boost)
{
    struct bufferevent *bev = boost->bev;
    const int fd = event_get_fd(&bev->ev_read);
    const event_callback_fn read = libevent_callback(&bev->ev_read);
    const event_callback_fn write = libevent_callback(&bev->ev_write);

    /* A TLS handshake has one callback for both. */
    if (read == write || read == on_readable || write == on_writable ||
        !libevent_assigned(&bev->ev_read, bev) || !libevent_assigned(&bev->ev_write, bev))
        return false;
    /* A socket bufferevent's callbacks are always those that it was made with. */
    if (!boost->is_tls && (read != boost->socket.read || write != boost->socket.write))
        return false;
    boost->socket = (struct adoption){
        .our_read = on_readable, .our_write = on_writable, .read = read, .write = write};
    if (weir__socket_is_stream(fd) && weir__socket_is_nonblocking(fd))
        boost->socket.socket_id = weir__socket_id(fd);
    libevent_set_callback(&bev->ev_read, on_readable);
    libevent_set_callback(&bev->ev_write, on_writable);
    if (boost->write_limit_is_lowered)
        weir__boost_fit_write_limit(boost);
    weir__boost_begin_read(boost);
    return true;
}

void weir__boost_carry_over(struct boost *boost, const struct adoption *before)
{
    if (before->owed == 0 && before->lead == 0)
        return;
    if (!weir__socket_is_same(before, event_get_fd(&boost->bev->ev_read)) || !adopt(boost))
        return;
    boost->socket.owed = before->owed;
    boost->socket.lead = before->lead;
    boost->socket.drained = before->drained;
    weir__boost_plan_chances(boost);
}

/* A socket bufferevent's input has its end frozen outside a read, except from bufferevent_setfd
 * until the first one. So bytes that the program puts back aren't taken for a read. */
static bool is_read(const struct boost *boost, const struct evbuffer_cb_info *change)
{
    return change->n_added > 0 && !end_is_frozen(boost->bev->input) &&
           libevent_has_read(boost->bev);
}

/* The last of the input's callbacks, so that the others have heard of one read before we add more.
 */
static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *context)
{
    struct boost *boost = context;

    if (change->n_deleted > 0) {
        boost->socket.drained = true;
        weir__backlog_note_drain(boost);
        if (boost->bev->wm_read.high && change->orig_size >= boost->bev->wm_read.high)
            weir__boost_resume_chances(boost);
    }
    if (!is_read(boost, change))
        return;
    if ((!boost_is_adopted(boost) && !adopt(boost)) || boost->is_tls)
        return;
    boost->socket.last_read += change->n_added;
    boost->socket.drained = false;
    weir__backlog_note_read(boost);
    if (!boost->socket.reading && change->n_added == libevent_read_size(boost->bev) &&
        evbuffer_get_length(input) == change->orig_size + change->n_added)
        weir__boost_finish_read(boost);
}

static void raise_limits(const struct boost *boost)
{
    struct bufferevent *bev = boost->bev;

    if (boost->is_tls)
        return;
    if ((boost->parts & BOOST_LARGE_READS) &&
        bufferevent_get_max_single_read(bev) == LIBEVENT_MAX_SINGLE)
        libevent_set_single_read_alone(bev, BOOST_MAX_READ);
    if ((boost->parts & BOOST_LARGE_WRITES) &&
        bufferevent_get_max_single_write(bev) == LIBEVENT_MAX_SINGLE)
        bufferevent_set_max_single_write(bev, BOOST_MAX_WRITE);
}

/* `entry` is the output's newest callback, which is ours. On success it has been moved. */
static int attach(struct bufferevent *bev, struct libevent_entry *entry, weir_pool *pool,
                  unsigned parts)
{
    struct boost *boost = event_mm_calloc_(1, sizeof *boost);
    struct evbuffer_cb_entry *on_reads =
        boost ? evbuffer_add_cb(bev->input, on_input, boost) : NULL;

    if (!on_reads) {
        if (boost)
            event_mm_free_(boost);
        return -ENOMEM;
    }
    libevent_make_entry_last((struct libevent_entry *)on_reads);
    libevent_move_entry(entry, &boost->entry);
    boost->entry.context = boost;
    boost->entry.flags |= LIBEVENT_ENTRY_SPARE;
    boost->bev = bev;
    boost->pool = pool;
    boost->parts = parts;
    boost->is_tls = !libevent_is_kind(bev, "socket");
    boost->checked_fd = -1;
    boost->socket.read = libevent_callback(&bev->ev_read);
    boost->socket.write = libevent_callback(&bev->ev_write);
    raise_limits(boost);
    if (evbuffer_get_length(bev->output) > LIBEVENT_MAX_SINGLE)
        weir__boost_fit_write_limit(boost);
    return 0;
}

static int boost_locked(struct bufferevent *bev, weir_pool *pool, unsigned parts)
{
    struct evbuffer_cb_entry *added = evbuffer_add_cb(bev->output, weir__boost_on_output, NULL);
    struct libevent_entry *entry = (struct libevent_entry *)added;

    if (!added)
        return -ENOMEM;
    weir__boost_learn_layout(bev->output, entry);

    const bool boosted = weir__boost_entry(bev->output) != NULL;
    const int result = boosted ? 0 : attach(bev, entry, pool, parts);

    if (boosted || result < 0)
        evbuffer_remove_cb_entry(bev->output, added);
    return result;
}

int weir__boost(struct bufferevent *bev, weir_pool *pool, unsigned parts)
{
    bufferevent_lock(bev);
    const int result = boost_locked(bev, pool, parts);
    bufferevent_unlock(bev);
    return result;
}

int weir_bufferevent_boost(struct bufferevent *bev, weir_pool *pool)
{
    if (!bev || !pool)
        return -EINVAL;
    if (!libevent_is_known() || !libevent_is_kind(bev, "socket"))
        return -ENOTSUP;
    return weir__boost(
        bev, pool, BOOST_LARGE_READS | BOOST_QUICK_READS | BOOST_LARGE_WRITES | BOOST_EARLY_WRITES);
}
