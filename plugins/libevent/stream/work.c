/* One rule keeps short work from waiting behind long: between two polls, all of a loop's long work
 * draws on one budget, and what is left over queues until after the next poll.
 *
 *   long work                                               lane
 *   ------------------------------------------------------  -----------------------
 *   a write of more than SHORT_WORK_MOST, from a file too   TRANSFERS
 *   a read after one that filled a buffer larger than that  TRANSFERS
 *   a step of a handshake                                   BEGUN_ or NEW_HANDSHAKES
 *   mail, the room handler, and ending waits for memory     CHORES
 *
 * All other work is short: it costs nothing, and passes the queues. Each lane is first come, first
 * served, and the lanes take turns, so a crowd in one doesn't hold up the others. The budget grows
 * with the short turns since the last, or a busy loop would leave long work almost no time.
 *
 * Only work that can be held back waits. A stream passes its lane when its output is added to, as
 * in a broadcast, and when a timeout is due.
 *
 * A read's length isn't known beforehand. One that turns out large is short work all the same, and
 * so is writing as much in that turn: an echo goes back while it is in the CPU's cache.
 */
#include "state.h"

enum {
    /* Even work that moves no byte must let the loop poll in the end. */
    LEAST_PRICE = 1024
};

static bool has_queue(const struct work_state *work)
{
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        if (!list_empty(&work->lanes[lane]))
            return true;
    }
    return false;
}

/* Has `on_due` run: before the next poll while the budget lasts, and otherwise after it. */
static void make_due(struct work_state *work)
{
    if (work->event_due)
        return;
    work->event_due = true;
    if (work_is_spent(work))
        weir__loop_arm(&work->event, 0);
    else
        event_active(&work->event, EV_WRITE, 0);
}

bool weir__work_admit(weir_loop *loop)
{
    struct work_state *work = &loop->work;

    work->turn_is_long = work->turn_is_long || (!work_is_spent(work) && !has_queue(work));
    return work->turn_is_long;
}

void weir__work_charge(weir_loop *loop, size_t price)
{
    loop->work.left -= (ptrdiff_t)price;
    if (work_is_spent(&loop->work))
        make_due(&loop->work);
}

void weir__work_charge_bytes(weir_loop *loop, size_t bytes)
{
    if (loop->work.turn_is_long)
        weir__work_charge(loop, bytes);
}

void weir__work_queue(weir_loop *loop, enum lane lane, struct list *link)
{
    if (list_empty(link))
        list_append(&loop->work.lanes[lane], link);
    make_due(&loop->work);
}

void weir__work_long_turn(weir_stream *stream)
{
    stream_leave_lane(stream);
    stream->loop->work.turn_is_long = true;
    weir__stream_turn(stream, 0);
}

/* A chore stays in its lane while it runs, so that what it sets off doesn't queue it again. */
static void run_chore(weir_loop *loop, struct chore *chore)
{
    const bool has_more = chore->run(loop);

    list_remove(&chore->in_lane);
    if (has_more)
        weir__work_queue(loop, LANE_CHORES, &chore->in_lane);
}

static void serve_lane(weir_loop *loop, unsigned lane)
{
    const struct list *queue = &loop->work.lanes[lane];

    while (!work_is_spent(&loop->work) && !list_empty(queue)) {
        if (lane == LANE_CHORES)
            run_chore(loop, CONTAINER_OF(queue->next, struct chore, in_lane));
        else
            weir__work_long_turn(STREAM_OF(queue->next, in_ready));
        weir__work_charge(loop, LEAST_PRICE);
    }
}

static void on_due(evutil_socket_t fd, short events, void *context)
{
    weir_loop *loop = context;
    struct work_state *work = &loop->work;

    (void)fd;
    if (events & EV_TIMEOUT) /* The loop has polled. */
        work->left = WORK_A_POLL + work->earned;
    work->earned = 0;
    while (!work_is_spent(work) && has_queue(work))
        serve_lane(loop, work->next_lane++ % LANE_COUNT);
    work->event_due = false;
    if (work_is_spent(work))
        make_due(work);
}

void weir__work_init(weir_loop *loop)
{
    loop->work.left = WORK_A_POLL;
    for (size_t lane = 0; lane < LANE_COUNT; lane++)
        list_init(&loop->work.lanes[lane]);
    event_assign(&loop->work.event, loop->base, -1, 0, on_due, loop);
}
