/* Keeps large reads from piling up behind a slow peer.
 *
 * A proxy stops reading once the other side's output has passed some limit, so it overshoots that
 * by a read or two, and a stalled connection keeps the excess. So a socket is read in large only if
 * the output that its latest bytes went to has been emptied since. We take bytes to have gone to an
 * output if it grows next after their input has shrunk, on the same thread.
 *
 * A wrong guess changes only the size of a read. So all that is kept is a descriptor's number,
 * which is safe to use after its bufferevent is freed, and relaxed order is enough.
 */
#include "boost.h"

enum {
    SLOTS = 65536
};

/* Slot 0 stands for no descriptor. */
static atomic_bool backlogged[SLOTS];
static __thread unsigned latest_drained;

static unsigned slot_of(const struct boost *boost)
{
    return 1 + (unsigned)event_get_fd(&boost->bev->ev_read) % (SLOTS - 1);
}

void weir__backlog_note_drain(const struct boost *source)
{
    /* Small messages needn't pay for this. */
    latest_drained = source->socket.last_read >= BOOST_LEAST_PIECE ? slot_of(source) : 0;
}

void weir__backlog_note_addition(struct boost *destination)
{
    if (latest_drained) {
        destination->fed_by = latest_drained;
        atomic_store_explicit(&backlogged[latest_drained], true, memory_order_relaxed);
        latest_drained = 0;
    }
}

void weir__backlog_note_empty(struct boost *destination)
{
    if (destination->fed_by)
        atomic_store_explicit(&backlogged[destination->fed_by], false, memory_order_relaxed);
    destination->fed_by = 0;
}

bool weir__backlog_holds(const struct boost *source)
{
    return atomic_load_explicit(&backlogged[slot_of(source)], memory_order_relaxed);
}

void weir__backlog_note_read(const struct boost *source)
{
    if (source->socket.by_the_piece)
        atomic_store_explicit(&backlogged[slot_of(source)], false, memory_order_relaxed);
}
