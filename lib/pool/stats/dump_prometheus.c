/* The Prometheus text format. Parts that have never been used are left out. */
#include <inttypes.h>

#include "../state/pool_state.h"
#include "dump.h"
#include "figures.h"

static void write_head(const char *prefix, const struct figure *figure, FILE *out)
{
    fprintf(out, "# HELP weir_%s%s %s\n# TYPE weir_%s%s %s\n", prefix, figure->metric, figure->help,
            prefix, figure->metric, figure->is_counter ? "counter" : "gauge");
}

/* Returns false for a part to leave out. */
static bool make_labels(const weir_pool *pool, weir_part part, size_t index,
                        const weir_stats *stats, char *labels, size_t size)
{
    switch (part) {
    case WEIR_PART_ARENA:
        snprintf(labels, size, "arena=\"%zu\"", index);
        return pool_arena(pool, index);
    case WEIR_PART_CHUNK_LIST:
        snprintf(labels, size, "arena=\"%zu\",list=\"%s\"", index / USAGE_LISTS,
                 weir__usage_list_names[index % USAGE_LISTS]);
        return pool_arena(pool, index / USAGE_LISTS);
    case WEIR_PART_SIZE_CLASS:
        snprintf(labels, size, "capacity=\"%zu\"", stats->capacity);
        return stats->cache_misses || stats->live_buffers || stats->cached_buffers;
    default:
        snprintf(labels, size, "cache=\"%zu\"", index);
        return true;
    }
}

static void write_part(weir_pool *pool, weir_part part, const char *prefix, FILE *out)
{
    weir_stats stats = WEIR_STATS_INIT;
    char labels[64];

    for (const struct figure *figure = weir__figures; figure->name; figure++) {
        if (!(figure->owners & PART_BIT(part)) || figure->offset == offsetof(weir_stats, capacity))
            continue;
        write_head(prefix, figure, out);
        for (size_t i = 0; weir_pool_part_stats(pool, part, i, &stats) == 0; i++)
            if (make_labels(pool, part, i, &stats, labels, sizeof labels))
                fprintf(out, "weir_%s%s{%s} %" PRIu64 "\n", prefix, figure->metric, labels,
                        weir__figure_value(figure, &stats));
    }
}

int weir__dump_prometheus(weir_pool *pool, FILE *out)
{
    weir_stats stats = WEIR_STATS_INIT;

    weir_pool_stats(pool, &stats);
    for (const struct figure *figure = weir__figures; figure->name; figure++) {
        if (figure->owners & POOL_BIT) {
            write_head("", figure, out);
            fprintf(out, "weir_%s %" PRIu64 "\n", figure->metric,
                    weir__figure_value(figure, &stats));
        }
    }
    write_part(pool, WEIR_PART_ARENA, "arena_", out);
    write_part(pool, WEIR_PART_CHUNK_LIST, "chunk_list_", out);
    write_part(pool, WEIR_PART_SIZE_CLASS, "size_class_", out);
    write_part(pool, WEIR_PART_THREAD_CACHE, "thread_", out);
    return 0;
}
