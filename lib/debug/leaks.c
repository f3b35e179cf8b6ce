/* Keeps a record of each tracked buffer, and reports them grouped by call stack. */
#include "leaks.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Buffers that were taken by one call stack. */
struct site {
    struct stack stack;
    size_t buffers, bytes;
};

struct leak_record {
    struct list link;
    struct site site;
};

void weir__leaks_init(struct leak_tracker *tracker)
{
    weir__lock_init(&tracker->lock);
    list_init(&tracker->records);
    tracker->count = 0;
}

struct leak_record *weir__leaks_add(struct leak_tracker *tracker, size_t bytes)
{
    struct leak_record *record = malloc(sizeof *record);

    if (!record)
        return NULL;
    record->site = (struct site){.buffers = 1, .bytes = bytes};
    weir__stack_capture(&record->site.stack);
    weir__lock(&tracker->lock);
    list_append(&tracker->records, &record->link);
    tracker->count++;
    weir__unlock(&tracker->lock);
    return record;
}

void weir__leaks_remove(struct leak_tracker *tracker, struct leak_record *record)
{
    weir__lock(&tracker->lock);
    list_remove(&record->link);
    tracker->count--;
    weir__unlock(&tracker->lock);
    free(record);
}

/* Copies every record's site, so that the report can be written with no lock held. The caller frees
 * the result. Returns NULL if malloc fails. */
static struct site *copy_sites(struct leak_tracker *tracker, size_t *count)
{
    weir__lock(&tracker->lock);
    struct site *sites = calloc(tracker->count + 1, sizeof *sites);

    *count = 0;
    if (sites) {
        LIST_EACH (at, &tracker->records)
            sites[(*count)++] = CONTAINER_OF(at, struct leak_record, link)->site;
    }
    weir__unlock(&tracker->lock);
    return sites;
}

static int by_stack(const void *left, const void *right)
{
    const struct site *a = left, *b = right;

    return memcmp(a->stack.frames, b->stack.frames, sizeof a->stack.frames);
}

static int most_bytes_first(const void *left, const void *right)
{
    const struct site *a = left, *b = right;

    return (a->bytes < b->bytes) - (a->bytes > b->bytes);
}

/* Merges the sites that share a stack, and returns how many are left. */
static size_t group(struct site *sites, size_t count)
{
    size_t groups = 0;

    qsort(sites, count, sizeof *sites, by_stack);
    for (size_t i = 0; i < count; i++) {
        if (groups && by_stack(&sites[groups - 1], &sites[i]) == 0) {
            sites[groups - 1].buffers += sites[i].buffers;
            sites[groups - 1].bytes += sites[i].bytes;
        } else {
            sites[groups++] = sites[i];
        }
    }
    qsort(sites, groups, sizeof *sites, most_bytes_first);
    return groups;
}

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

ssize_t weir__leaks_report(struct leak_tracker *tracker, unsigned interval, FILE *out)
{
    size_t count;
    struct site *sites = copy_sites(tracker, &count);

    if (!sites)
        return -ENOMEM;
    const size_t groups = group(sites, count);

    if (count)
        fprintf(out, "weir: %zu buffer%s not released\n", count, plural(count));
    if (count && interval > 1)
        fprintf(out, "  (only one allocation in %u is tracked)\n", interval);
    for (size_t i = 0; i < groups; i++) {
        fprintf(out, "  %zu buffer%s, %zu bytes, taken at:\n", sites[i].buffers,
                plural(sites[i].buffers), sites[i].bytes);
        weir__stack_print(&sites[i].stack, out);
    }
    free(sites);
    return (ssize_t)count;
}
