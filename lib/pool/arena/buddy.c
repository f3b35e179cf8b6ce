/* Finds, takes and frees runs of pages in a buddy tree. */
#include "buddy.h"

#include "../../os/numbers.h"

/* Marks one node, and corrects its ancestors' deficits for as far up as they change. */
static void set_node(struct buddy *buddy, size_t first, unsigned order, bool taken)
{
    uint8_t *deficit = buddy->deficit;
    size_t node = (((size_t)1 << buddy->order) + first) >> order;

    deficit[node] = taken ? (uint8_t)(order + 1) : 0;
    for (; node > 1; node /= 2) {
        const uint8_t own = deficit[node], sibling = deficit[node ^ 1];
        const uint8_t parent = own || sibling ? (uint8_t)(smaller(own, sibling) + 1) : 0;

        if (deficit[node / 2] == parent)
            return;
        deficit[node / 2] = parent;
    }
}

/* A run starts where a node does, so it is made of one node for each bit that is set in its length:
 * 5 pages are a node of 4 and a node of 1. */
static void set_run(struct buddy *buddy, size_t first, size_t pages, bool taken)
{
    while (pages) {
        const unsigned order = floor_log2(pages);

        set_node(buddy, first, order, taken);
        first += (size_t)1 << order;
        pages -= (size_t)1 << order;
    }
}

bool weir__buddy_alloc(struct buddy *buddy, size_t pages, size_t *first)
{
    const unsigned wanted = floor_log2(2 * pages - 1);
    size_t node = 1;

    if (buddy->deficit[node] + wanted > buddy->order)
        return false;
    for (unsigned order = buddy->order; order > wanted; order--) {
        node *= 2;
        node += buddy->deficit[node] + wanted > order - 1;
    }
    *first = (node << wanted) - ((size_t)1 << buddy->order);
    weir__buddy_alloc_at(buddy, *first, pages);
    return true;
}

bool weir__buddy_find(const struct buddy *buddy, size_t pages, size_t *first)
{
    const unsigned wanted = floor_log2(2 * pages - 1);
    const size_t total = (size_t)1 << buddy->order;
    unsigned order = buddy->order;

    /* Walks down from the root towards `*first`. A node with no room is skipped whole. */
    for (*first = round_up(*first, (size_t)1 << wanted); *first < total;) {
        if (buddy->deficit[(total + *first) >> order] + wanted > order) {
            *first = ((*first >> order) + 1) << order;
            order = buddy->order;
        } else if (order-- == wanted) {
            return true;
        }
    }
    return false;
}

void weir__buddy_alloc_at(struct buddy *buddy, size_t first, size_t pages)
{
    set_run(buddy, first, pages, true);
    buddy->used_pages += pages;
}

void weir__buddy_free(struct buddy *buddy, size_t first, size_t pages)
{
    set_run(buddy, first, pages, false);
    buddy->used_pages -= pages;
}
