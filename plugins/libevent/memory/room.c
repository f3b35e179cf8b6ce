/* Asking the program to release buffers that it keeps. waiting.c notices when that may be needed.
 *
 * Headroom counts whole pages, and releasing small buffers that lie scattered frees few of those:
 * asking until headroom is ample again would empty most of a cache. But the slots that are freed do
 * serve the buffers that come next. So the loop notes the most live bytes that the pool has shown
 * it can hold with ample headroom, and asks only for what passes that ceiling. A buffer that comes
 * and goes proves nothing against the ceiling, or each visit would lower it.
 *
 * That fails if the new buffers are of other sizes: headroom then goes on falling. Once it is so
 * low that streams wait, only free pages will help, and the loop asks until there are enough.
 */
#include "../stream/loop.h"

enum {
    /* The loop asks for this part of the margin beyond the need, so as not to ask at every turn. */
    SURPLUS_FRACTION = 32,
    /* And for this part when a stream was refused, and again for as long as it is. */
    REFUSAL_FRACTION = 4
};

/* The bits of `refusals`. */
enum {
    COULD_FIT = 1 << 0,
    TOO_LARGE = 1 << 1
};

static void note_refusal(weir_pool *pool, weir_pool_event event, size_t bytes, void *context)
{
    struct room_state *room = context;

    if (event == WEIR_POOL_HARD_CAP)
        atomic_fetch_or(&room->refusals, bytes < weir_pool_hard_cap(pool) ? COULD_FIT : TOO_LARGE);
}

void weir_loop_set_room_handler(weir_loop *loop, weir_room_fn *make_room, void *context)
{
    /* Without memory for an observer, every request is taken to be one that could fit. */
    if (make_room && !loop->room.observer)
        loop->room.observer = weir_observer_create(loop->pool, note_refusal, &loop->room);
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

    room->needs_pages |= loop->memory.headroom < loop->memory.margin;
    room->live_ceiling =
        larger(room->needs_pages ? 0 : room->live_ceiling, live - smaller(lacking, live));
    return live - smaller(room->live_ceiling, live);
}

/* Returns how many bytes the program released. */
static size_t ask(weir_loop *loop)
{
    struct room_state *room = &loop->room;
    const size_t live = weir_pool_live_bytes(loop->pool);
    /* A request that an empty pool would refuse too mustn't cost the program all that it keeps. */
    const bool would_help = room->refused && atomic_exchange(&room->refusals, 0) != TOO_LARGE;
    const size_t wanted =
        larger(excess(loop, live), would_help ? loop->memory.margin / REFUSAL_FRACTION : 0);

    room->refused = false;
    if (!wanted || !room->make)
        return 0;
    weir__work_charge(loop, (size_t)loop->work.left); /* Nothing tells how long it takes. */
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

bool weir__room_make(weir_loop *loop)
{
    weir__memory_measure(loop);
    /* With no more memory than before, a stream that was refused would only be so again. */
    const size_t released = ask(loop);

    if (released) {
        trim_if_due(loop, released);
        weir__memory_measure(loop);
        weir__memory_check_soon(loop);
    }
    return released && loop->room.needs_pages;
}
