/* Asking the program to release buffers that it keeps. waiting.c notices when that may be needed.
 *
 * Headroom counts whole pages, and releasing small buffers that lie scattered frees few of those:
 * asking until headroom is ample again would empty most of a cache. But the slots that are freed do
 * serve the buffers that come next. So when headroom first falls short, the loop notes how many
 * live bytes the pool can hold, and asks only for what passes that ceiling.
 *
 * That fails if the new buffers are of other sizes: headroom then goes on falling. Once it is so
 * low that streams wait, only free pages will help, and the loop asks until there are enough.
 */
#include "../stream/loop.h"

enum {
    /* The loop asks for this part of the margin beyond the need, so as not to ask at every turn. */
    SURPLUS_FRACTION = 32,
    /* And for this part when a stream was refused, since nothing tells how much that wanted. */
    REFUSAL_FRACTION = 4
};

void weir_loop_set_room_handler(weir_loop *loop, weir_room_fn *make_room, void *context)
{
    loop->room.make = make_room;
    loop->room.context = context;
    weir__memory_keep_checking(loop);
}

/* Brings the state up to date, and returns how many bytes too many are live. */
static size_t excess(weir_loop *loop, size_t live)
{
    struct room_state *room = &loop->room;

    if (loop->memory.headroom >= ample_headroom(&loop->memory))
        return 0;
    const size_t lacking = ample_headroom(&loop->memory) - loop->memory.headroom;

    if (!room->is_short)
        room->live_ceiling = live - smaller(lacking, live);
    room->is_short = true;
    room->needs_pages |= loop->memory.headroom < loop->memory.margin;
    return room->needs_pages ? lacking : live - smaller(room->live_ceiling, live);
}

/* Returns how many bytes the program released. */
static size_t ask(weir_loop *loop)
{
    struct room_state *room = &loop->room;
    const size_t live = weir_pool_live_bytes(loop->pool);
    const size_t wanted =
        larger(excess(loop, live), room->refused ? loop->memory.margin / REFUSAL_FRACTION : 0);

    room->refused = false;
    if (!wanted || !room->make)
        return 0;
    room->make(loop, wanted + loop->memory.margin / SURPLUS_FRACTION, room->context);
    return live - smaller(weir_pool_live_bytes(loop->pool), live);
}

/* Released buffers wait in the pool's caches, and each may keep a page from counting as headroom. A
 * trim lets those pages go, but empties caches that are in use, so it isn't made every time. */
static void trim_if_due(weir_loop *loop, size_t released)
{
    struct room_state *room = &loop->room;

    room->untrimmed += released;
    if (!room->needs_pages && room->untrimmed < loop->memory.margin)
        return;
    room->untrimmed = 0;
    weir_pool_trim(loop->pool, 0);
}

void weir__room_on_wanted(evutil_socket_t fd, short events, void *context)
{
    weir_loop *loop = context;

    (void)fd, (void)events;
    weir__memory_measure(loop);
    /* With no more memory than before, a stream that was refused would only be so again. */
    const size_t released = ask(loop);

    if (released) {
        trim_if_due(loop, released);
        weir__memory_measure(loop);
        weir__memory_check_soon(loop);
    }
    loop->room.event_due = released && loop->room.needs_pages;
    if (loop->room.event_due)
        weir__loop_arm(&loop->room.event, 0);
}
