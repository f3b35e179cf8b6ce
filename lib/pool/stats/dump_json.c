/* One object: the pool's figures; "arenas", each with its "chunk_lists" and "chunk_maps";
 * "size_classes"; and "thread_caches". Figures have the names of weir_stats. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "dump.h"
#include "figures.h"
#include "stats.h"

/* Writes the figures that `owner` has, and leaves the closing brace to the caller. */
static void open_object(const weir_stats *stats, unsigned owner, bool first, FILE *out)
{
    const char *before = first ? "{" : ",\n{";

    for (const struct figure *figure = weir__figures; figure->name; figure++) {
        if (figure->owners & owner) {
            fprintf(out, "%s\"%s\":%" PRIu64, before, figure->name,
                    weir__figure_value(figure, stats));
            before = ",";
        }
    }
}

static void write_parts(weir_pool *pool, const char *name, weir_part part, size_t first, size_t end,
                        FILE *out)
{
    weir_stats stats = WEIR_STATS_INIT;

    fprintf(out, ",\n\"%s\":[", name);
    for (size_t i = first; i < end && weir_pool_part_stats(pool, part, i, &stats) == 0; i++) {
        open_object(&stats, PART_BIT(part), i == first, out);
        fputc('}', out);
    }
    fputc(']', out);
}

static void write_chunk_maps(const weir_pool *pool, struct arena *arena, char *pages, FILE *out)
{
    int list;

    fputs(",\n\"chunk_maps\":[", out);
    for (size_t i = 0; arena && (list = weir__chunk_map(arena, i, pages)) >= 0; i++)
        fprintf(out, "%s{\"list\":\"%s\",\"page_size\":%zu,\"pages\":\"%s\"}", i ? ",\n" : "",
                weir__usage_list_names[list], pool->config.page_size, pages);
    fputc(']', out);
}

int weir__dump_json(weir_pool *pool, FILE *out)
{
    char *pages = malloc(pool->config.chunk_size / pool->config.page_size + 1);
    weir_stats stats = WEIR_STATS_INIT;

    if (!pages)
        return -ENOMEM;
    weir_pool_stats(pool, &stats);
    open_object(&stats, POOL_BIT, true, out);
    fputs(",\n\"arenas\":[", out);
    for (size_t i = 0; weir_pool_part_stats(pool, WEIR_PART_ARENA, i, &stats) == 0; i++) {
        open_object(&stats, PART_BIT(WEIR_PART_ARENA), i == 0, out);
        write_parts(pool, "chunk_lists", WEIR_PART_CHUNK_LIST, i * USAGE_LISTS,
                    (i + 1) * USAGE_LISTS, out);
        write_chunk_maps(pool, pool_arena(pool, i), pages, out);
        fputc('}', out);
    }
    fputc(']', out);
    write_parts(pool, "size_classes", WEIR_PART_SIZE_CLASS, 0, SIZE_MAX, out);
    write_parts(pool, "thread_caches", WEIR_PART_THREAD_CACHE, 0, SIZE_MAX, out);
    fputs("}\n", out);
    free(pages);
    return 0;
}
