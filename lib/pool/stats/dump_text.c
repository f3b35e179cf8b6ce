/* For people: the pool's figures, then a table for each kind of part, without its idle rows. */
#include <inttypes.h>
#include <string.h>

#include "../state/pool_state.h"
#include "dump.h"
#include "figures.h"

enum {
    LABEL_WIDTH = 18
};

static bool is_idle(const weir_stats *stats)
{
    return !(stats->chunks || stats->threads || stats->live_buffers || stats->cached_buffers ||
             stats->cache_hits || stats->cache_misses);
}

/* With no `stats`, writes the heading. */
static void write_row(const char *label, weir_part part, const weir_stats *stats, FILE *out)
{
    fprintf(out, "  %-*s", LABEL_WIDTH - 4, label);
    for (const struct figure *figure = weir__figures; figure->name; figure++) {
        const int width = (int)larger(strlen(figure->name), 8);

        if (!(figure->owners & PART_BIT(part)))
            continue;
        if (stats)
            fprintf(out, " %*" PRIu64, width, weir__figure_value(figure, stats));
        else
            fprintf(out, " %*s", width, figure->name);
    }
    fputc('\n', out);
}

static void write_table(weir_pool *pool, weir_part part, const char *title, FILE *out)
{
    weir_stats stats = WEIR_STATS_INIT;
    char label[32];

    for (size_t i = 0; weir_pool_part_stats(pool, part, i, &stats) == 0; i++) {
        if (is_idle(&stats))
            continue;
        if (title) {
            fputc('\n', out);
            write_row(title, part, NULL, out);
            title = NULL;
        }
        if (part == WEIR_PART_CHUNK_LIST)
            snprintf(label, sizeof label, "%zu/%s", i / USAGE_LISTS,
                     weir__usage_list_names[i % USAGE_LISTS]);
        else
            snprintf(label, sizeof label, "%zu", i);
        write_row(label, part, &stats, out);
    }
}

int weir__dump_text(weir_pool *pool, FILE *out)
{
    weir_stats stats = WEIR_STATS_INIT;

    weir_pool_stats(pool, &stats);
    fprintf(out, "weir %s, %s\n", weir_version(),
            pool->config.mode == WEIR_MODE_POOLED ? "pooled" : "unpooled");
    for (const struct figure *figure = weir__figures; figure->name; figure++)
        if (figure->owners & POOL_BIT)
            fprintf(out, "  %-*s %" PRIu64 "\n", LABEL_WIDTH, figure->name,
                    weir__figure_value(figure, &stats));
    write_table(pool, WEIR_PART_ARENA, "arena", out);
    write_table(pool, WEIR_PART_CHUNK_LIST, "arena/list", out);
    write_table(pool, WEIR_PART_SIZE_CLASS, "size class", out);
    write_table(pool, WEIR_PART_THREAD_CACHE, "thread cache", out);
    return 0;
}
