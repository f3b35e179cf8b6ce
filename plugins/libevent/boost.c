/* The boost: a callback on a bufferevent's input that finishes each read that libevent cut short.
 *
 * It runs inside libevent's own read, under the bufferevent's lock and before the read callback, so
 * timeouts, the low watermark and deferred callbacks need nothing from it. It takes only bytes that
 * have arrived: it never blocks, and leaves EOF and a reset for libevent's next read to find.
 *
 * Nothing tells us when a bufferevent is freed, so the boost allocates no state. The bufferevent
 * and the pool are the arguments of callbacks, which libevent frees.
 */
#include <sys/ioctl.h>
#include <unistd.h>
#include <weir/bufferevent.h>

#include "../common/sizes.h"
#include "internals.h"
#include "reference.h"

enum {
    BOOSTED_MAX_SINGLE = 256 * 1024
};

static __thread struct {
    weir_pool *pool; /* From name_pool, for the finish_read that follows it. */
    bool reading;    /* Our own addition to the input runs the callbacks again. */
} current;

/* Returns whether `change` is a full read by libevent, which no callback has acted on. The input's
 * end is frozen outside that read, except from bufferevent_setfd until the first one. */
static bool follows_full_read(struct bufferevent *bev, const struct evbuffer_cb_info *change)
{
    return change->n_added == LIBEVENT_MAX_READ && !current.reading &&
           evbuffer_get_length(bev->input) == change->orig_size + change->n_added &&
           !end_is_frozen(bev->input) && libevent_has_read(bev) &&
           event_pending(&bev->ev_read, EV_READ, NULL);
}

/* Returns how many more bytes this turn may read. libevent has yet to charge its own. */
static size_t allowance(struct bufferevent *bev)
{
    const size_t turn = smaller((size_t)bufferevent_get_max_to_read(bev),
                                (size_t)bufferevent_get_max_single_read(bev));
    const size_t most = turn - smaller(turn, LIBEVENT_MAX_READ);
    const size_t high = bev->wm_read.high;

    return high ? smaller(most, high - smaller(high, evbuffer_get_length(bev->input))) : most;
}

static size_t bytes_waiting(int fd)
{
    int count = 0;

    return ioctl(fd, FIONREAD, &count) == 0 && count > 0 ? (size_t)count : 0;
}

/* Reads into `buf`, to which `staged` refers, and appends what came to `input`. Returns how many
 * bytes, or a negative errno. */
static ssize_t read_staged(struct evbuffer *input, struct evbuffer *staged, int fd, weir_buf *buf)
{
    const size_t length = evbuffer_get_length(staged);
    const ssize_t count = read(fd, weir_buf_data(buf), length);

    if (count <= 0)
        return count < 0 ? -errno : 0;
    /* The bytes were waiting, so only a mark among them, as of urgent data, cuts a read short. */
    const int error = (size_t)count == length
                          ? evbuffer_add_buffer(input, staged)
                          : evbuffer_add(input, weir_buf_data(buf), (size_t)count);

    return error ? -ENOMEM : count;
}

/* Appends up to `length` bytes to `input`. Returns how many, or a negative errno. */
static ssize_t read_rest(struct evbuffer *input, int fd, size_t length, weir_pool *pool)
{
    /* libevent's own chain has room for about this much more. */
    if (length <= LIBEVENT_MAX_READ) {
        const int count = evbuffer_read(input, fd, (int)length);

        return count < 0 ? -errno : count;
    }

    weir_buf *buf = weir_buf_alloc(pool, length);
    struct evbuffer *staged = buf ? evbuffer_new() : NULL;
    ssize_t count = 0;

    /* Adding a reference allocates, so that is done on the side, before there are bytes to lose. */
    if (staged && reference_add(staged, weir_buf_retain(buf), weir_buf_data(buf), length) == 0)
        count = read_staged(input, staged, fd, buf);
    if (staged)
        evbuffer_free(staged);
    weir_buf_release(buf);
    return count;
}

/* A socket reports an error once, so we must pass it on: deferred, to follow the read callback. */
static void report_error(struct bufferevent *bev, int error)
{
    bufferevent_disable(bev, EV_READ);
    errno = error;
    bufferevent_trigger_event(bev, BEV_EVENT_READING | BEV_EVENT_ERROR, BEV_TRIG_DEFER_CALLBACKS);
}

static void finish_read(struct evbuffer *input, const struct evbuffer_cb_info *change,
                        void *context)
{
    struct bufferevent *bev = context;

    if (!follows_full_read(bev, change))
        return;

    const int fd = event_get_fd(&bev->ev_read);
    const size_t most = allowance(bev);
    const size_t length = most ? smaller(most, bytes_waiting(fd)) : 0;

    if (length == 0)
        return;
    current.reading = true;
    const ssize_t count = read_rest(input, fd, length, current.pool);
    current.reading = false;

    if (count > 0)
        bufferevent_decrement_read_buckets_(bev, count);
    else if (count < 0 && count != -EAGAIN && count != -EINTR)
        report_error(bev, (int)-count);
}

static void name_pool(struct evbuffer *input, const struct evbuffer_cb_info *change, void *pool)
{
    (void)input;
    (void)change;
    current.pool = pool;
}

/* Callbacks run newest first: name_pool, finish_read, and name_pool with no pool. The last is
 * there because libevent notes a callback's successor before calling it. A callback of the
 * program's in that place could remove itself during our read, and leave libevent a stale pointer.
 */
static int add_callbacks(struct bufferevent *bev, weir_pool *pool)
{
    struct evbuffer_cb_entry *last = evbuffer_add_cb(bev->input, name_pool, NULL);
    struct evbuffer_cb_entry *middle = last ? evbuffer_add_cb(bev->input, finish_read, bev) : NULL;

    if (middle && evbuffer_add_cb(bev->input, name_pool, pool))
        return 0;
    if (middle)
        evbuffer_remove_cb_entry(bev->input, middle);
    if (last)
        evbuffer_remove_cb_entry(bev->input, last);
    return -ENOMEM;
}

int weir_bufferevent_boost(struct bufferevent *bev, weir_pool *pool)
{
    if (!bev || !pool)
        return -EINVAL;
    if (!libevent_is_socket(bev))
        return -ENOTSUP;

    bufferevent_lock(bev);
    const int result = add_callbacks(bev, pool);

    if (result == 0 && bufferevent_get_max_single_read(bev) == LIBEVENT_MAX_SINGLE)
        bufferevent_set_max_single_read(bev, BOOSTED_MAX_SINGLE);
    if (result == 0 && bufferevent_get_max_single_write(bev) == LIBEVENT_MAX_SINGLE)
        bufferevent_set_max_single_write(bev, BOOSTED_MAX_SINGLE);
    bufferevent_unlock(bev);
    return result;
}
