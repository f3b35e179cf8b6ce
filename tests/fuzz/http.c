/* A client's bytes must get the same replies whole, byte by byte, and in pieces with little room,
 * and must leave no buffer live. The limits are low, so that short inputs reach them.
 */
#include "http_talk.h"

static size_t live_buffers(weir_pool *pool)
{
    weir_stats stats = WEIR_STATS_INIT;

    weir_pool_stats(pool, &stats);
    return stats.live_buffers;
}

/* Statistics change from one talk to the next. */
static bool is_repeatable(const struct talk *talk)
{
    return !memmem(talk->replies, talk->length, "no-store", strlen("no-store"));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct metrics metrics;
    static struct counters counters;
    static struct site site = {
        .limits = {.target = 400, .head = 600}, .metrics = &metrics, .counters = &counters};
    static struct talk whole, split;
    const size_t pieces[] = {1, 2 + size % 37};

    if (!site.pool && (!(site.pool = weir_pool_create(NULL)) || site_open(&site) != 0))
        abort();

    size_t before = live_buffers(site.pool);
    talk_play(&whole, &site, (const char *)data, size);
    for (size_t i = 0; i < 2 && is_repeatable(&whole); i++) {
        split.first_piece = split.piece = split.room = pieces[i];
        talk_play(&split, &site, (const char *)data, size);
        if (!talk_agrees(&whole, &split))
            abort();
    }
    if (live_buffers(site.pool) != before)
        abort();
    return 0;
}
