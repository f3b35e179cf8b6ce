/* Picks the chunk for a run of pages, and moves chunks between the usage lists. */
#include "chunk_set.h"

/* A chunk stays in its list while least <= percent < beyond. The ranges overlap, so that it doesn't
 * flap between two. */
static const struct {
    unsigned least, beyond;
} usage_ranges[USAGE_LISTS] = {
    [USAGE_INIT] = {0, 25}, [USAGE_0] = {1, 50},    [USAGE_25] = {25, 75},
    [USAGE_50] = {50, 100}, [USAGE_75] = {75, 100}, [USAGE_FULL] = {100, 101},
};

/* Fuller chunks first, but for the nearly full ones, which seldom have room for a run. */
static const unsigned search_order[] = {USAGE_50, USAGE_25, USAGE_0, USAGE_INIT, USAGE_75};

unsigned weir__chunk_usage_list(const struct chunk *chunk)
{
    const size_t percent = chunk->pages.used_pages * 100 >> chunk->pages.order;
    unsigned list = chunk->usage_list;

    while (percent >= usage_ranges[list].beyond)
        list++;
    while (percent < usage_ranges[list].least)
        list--;
    return list;
}

static void relist(struct chunk_set *set, struct chunk *chunk)
{
    const unsigned list = weir__chunk_usage_list(chunk);

    if (list != chunk->usage_list) {
        chunk->usage_list = list;
        list_remove(&chunk->usage_link);
        list_push(&set->lists[list], &chunk->usage_link);
    }
}

void weir__chunk_set_init(struct chunk_set *set, const struct chunk_shape *shape)
{
    *set = (struct chunk_set){.shape = shape};
    list_init(&set->all);
    for (size_t i = 0; i < USAGE_LISTS; i++)
        list_init(&set->lists[i]);
}

void weir__chunk_set_add(struct chunk_set *set, struct chunk *chunk)
{
    chunk->granules.total = &set->bytes;
    chunk->usage_list = USAGE_INIT;
    list_append(&set->lists[USAGE_INIT], &chunk->usage_link);
    list_push(&set->all, &chunk->all_link);
    set->count++;
}

void weir__chunk_set_remove(struct chunk_set *set, struct chunk *chunk)
{
    tally_sub(&set->bytes.resident, tally_get(&chunk->granules.own.resident));
    list_remove(&chunk->usage_link);
    list_remove(&chunk->all_link);
    set->count--;
}

bool weir__chunk_set_alloc(struct chunk_set *set, size_t pages, struct page_run *run)
{
    for (size_t i = 0; i < COUNT_OF(search_order); i++) {
        LIST_EACH (at, &set->lists[search_order[i]]) {
            struct chunk *chunk = CONTAINER_OF(at, struct chunk, usage_link);

            if (!weir__mapping_inherited(&chunk->mapping) &&
                weir__buddy_alloc(&chunk->pages, pages, &run->first)) {
                run->chunk = chunk;
                run->pages = pages;
                relist(set, chunk);
                return true;
            }
        }
    }
    return false;
}

static bool find_resident_run(const struct chunk *chunk, size_t pages, size_t length, size_t *first)
{
    const struct granules *granules = &chunk->granules;

    for (*first = 0; weir__buddy_find(&chunk->pages, pages, first);) {
        const size_t offset = *first << chunk->page_shift;
        size_t next = offset >> granules->shift;

        if (granules_are_resident(granules, (struct extent){offset, length}))
            return true;
        while (next < granules->count && granules->state[next] == GRANULE_CLEAN)
            next++;
        *first = larger(*first + 1, next << granules->shift >> chunk->page_shift);
    }
    return false;
}

bool weir__chunk_set_alloc_resident(struct chunk_set *set, size_t pages, size_t length,
                                    struct page_run *run)
{
    LIST_EACH (at, &set->all) {
        struct chunk *chunk = CONTAINER_OF(at, struct chunk, all_link);

        if (!weir__mapping_inherited(&chunk->mapping) &&
            find_resident_run(chunk, pages, length, &run->first)) {
            weir__buddy_alloc_at(&chunk->pages, run->first, pages);
            run->chunk = chunk;
            run->pages = pages;
            relist(set, chunk);
            return true;
        }
    }
    return false;
}

void weir__chunk_set_free(struct chunk_set *set, struct page_run run)
{
    weir__buddy_free(&run.chunk->pages, run.first, run.pages);
    relist(set, run.chunk);
}
