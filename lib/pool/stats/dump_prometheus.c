/* The Prometheus text format. Parts that have never been used are left out.
 *
 * A page may name a metric only once, so each is written for all pools before the next. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "../state/pool_state.h"
#include "dump.h"
#include "figures.h"

struct page {
    weir_pool *const *pools;
    const char *const *names; /* NULL for a lone pool, which gets no label. */
    size_t count;
    FILE *out;
};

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

static void write_pool_label(const char *name, FILE *out)
{
    fputs("pool=\"", out);
    for (; *name; name++) {
        if (strchr("\\\"\n", *name))
            fputc('\\', out);
        fputc(*name == '\n' ? 'n' : *name, out);
    }
    fputc('"', out);
}

static void write_series(const struct page *page, size_t pool, const char *prefix,
                         const struct figure *figure, const char *labels, const weir_stats *stats)
{
    const bool has_labels = page->names || *labels;

    fprintf(page->out, "weir_%s%s%s", prefix, figure->metric, has_labels ? "{" : "");
    if (page->names)
        write_pool_label(page->names[pool], page->out);
    fprintf(page->out, "%s%s%s %" PRIu64 "\n", page->names && *labels ? "," : "", labels,
            has_labels ? "}" : "", weir__figure_value(figure, stats));
}

static void write_part(const struct page *page, weir_part part, const char *prefix)
{
    weir_stats stats = WEIR_STATS_INIT;
    char labels[64];

    for (const struct figure *figure = weir__figures; figure->name; figure++) {
        if (!(figure->owners & PART_BIT(part)) || figure->offset == offsetof(weir_stats, capacity))
            continue;
        write_head(prefix, figure, page->out);
        for (size_t pool = 0; pool < page->count; pool++)
            for (size_t i = 0; weir_pool_part_stats(page->pools[pool], part, i, &stats) == 0; i++)
                if (make_labels(page->pools[pool], part, i, &stats, labels, sizeof labels))
                    write_series(page, pool, prefix, figure, labels, &stats);
    }
}

/* `totals` has room for each pool's, so that one pool's figures are all from the same moment. */
static void write_page(const struct page *page, weir_stats *totals)
{
    for (size_t pool = 0; pool < page->count; pool++) {
        totals[pool] = (weir_stats)WEIR_STATS_INIT;
        weir_pool_stats(page->pools[pool], &totals[pool]);
    }
    for (const struct figure *figure = weir__figures; figure->name; figure++) {
        if (!(figure->owners & POOL_BIT))
            continue;
        write_head("", figure, page->out);
        for (size_t pool = 0; pool < page->count; pool++)
            write_series(page, pool, "", figure, "", &totals[pool]);
    }
    write_part(page, WEIR_PART_ARENA, "arena_");
    write_part(page, WEIR_PART_CHUNK_LIST, "chunk_list_");
    write_part(page, WEIR_PART_SIZE_CLASS, "size_class_");
    write_part(page, WEIR_PART_THREAD_CACHE, "thread_");
}

int weir__dump_prometheus(weir_pool *pool, FILE *out)
{
    weir_stats total;

    write_page(&(struct page){.pools = &pool, .count = 1, .out = out}, &total);
    return 0;
}

static bool names_each_pool_once(const struct page *page)
{
    for (size_t i = 0; i < page->count; i++) {
        if (!page->pools[i] || !page->names[i] || !*page->names[i])
            return false;
        for (size_t before = 0; before < i; before++)
            if (strcmp(page->names[before], page->names[i]) == 0)
                return false;
    }
    return true;
}

int weir_pools_dump_prometheus(weir_pool *const *pools, const char *const *names, size_t count,
                               FILE *out)
{
    const struct page page = {pools, names, count, out};

    if (!out || (count && (!pools || !names)) || !names_each_pool_once(&page))
        return -EINVAL;
    if (!count)
        return 0;
    weir_stats *totals = calloc(count, sizeof *totals);

    if (!totals)
        return -ENOMEM;
    write_page(&page, totals);
    free(totals);
    return fflush(out) != 0 || ferror(out) ? -EIO : 0;
}
