/* Measuring the pool, and working out how much of it each stream may use.
 *
 * A stream's quota is a fraction of what is still free, and the fraction falls as the pool fills.
 * Each peer that stalls therefore pins less than the one before, however many streams or loops
 * there are.
 */
#include "loop.h"

enum {
    MARGIN_FRACTION = 16,
    MARGIN_LEAST = 64 * 1024, /* A few TLS records, unless the cap is tiny. */
    MARGIN_MOST = 32 * 1024 * 1024,
    /* The quota is the free bytes over a number that runs between these, from empty to full. */
    PARTS_WHEN_EMPTY = 8,
    PARTS_WHEN_FULL = 2048,
    /* Reads and writes that are larger than this save little more CPU. */
    EFFICIENT_QUOTA = 64 * 1024
};

/* The steep fall of the quota is meant for a crowd of stalled peers. While few streams hold bytes,
 * it would only cut their reads and writes into costly scraps, so it has a floor. */
static size_t least_quota(const weir_loop *loop, size_t cap, size_t spare)
{
    /* What fills the pool of a program that can make room is no reason to slow down. */
    const size_t efficient =
        loop->room.make ? EFFICIENT_QUOTA : spare / (cap / EFFICIENT_QUOTA + 1);

    return larger(smaller(efficient, spare / PARTS_WHEN_EMPTY / (loop->holders + 1)), LEAST_QUOTA);
}

void weir__loop_measure(weir_loop *loop)
{
    const size_t cap = weir_pool_hard_cap(loop->pool);
    const size_t headroom = smaller(weir_pool_headroom(loop->pool), cap);
    const size_t margin =
        larger(smaller(cap / MARGIN_FRACTION, MARGIN_MOST), smaller(cap / 4, MARGIN_LEAST));
    const size_t spare = headroom - smaller(margin, headroom);
    const size_t parts = PARTS_WHEN_EMPTY + (cap - headroom) / (cap / PARTS_WHEN_FULL + 1);
    size_t quota = spare / parts;

    if (quota < EFFICIENT_QUOTA)
        quota = larger(quota, least_quota(loop, cap, spare));
    loop->memory = (struct memory_state){headroom, margin, quota};
    if (headroom < ample_headroom(loop))
        loop_consider_room(loop);
    else
        loop->room.is_short = loop->room.needs_pages = false;
}
