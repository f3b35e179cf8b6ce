/* Maps and unmaps chunks, and allocates their tables. */
#include "chunk.h"

#include "../../debug/tools.h"
#include "address_map.h"
#include "table.h"

/* One block holds the struct and its tables. Those with the widest entries come first, which keeps
 * each aligned. */
static struct chunk *allocate(const struct chunk_shape *shape)
{
    const size_t pages = shape->size / shape->page_size, granules = shape->size / shape->granule;
    const size_t spans = shape->for_buffers ? pages : 0;
    const size_t size = sizeof(struct chunk) + spans * sizeof(struct span *) +
                        granules * (sizeof(uint32_t) + 1) + 2 * pages;
    struct chunk *chunk = weir__table_create(size);

    if (!chunk)
        return NULL;
    chunk->own_size = size;
    chunk->spans = (struct span **)(chunk + 1);
    chunk->granules.users = (uint32_t *)(chunk->spans + spans);
    chunk->granules.state = (uint8_t *)(chunk->granules.users + granules);
    chunk->granules.count = granules;
    chunk->granules.shift = floor_log2(shape->granule);
    chunk->pages.deficit = chunk->granules.state + granules;
    chunk->pages.order = floor_log2(pages);
    chunk->page_shift = floor_log2(shape->page_size);
    return chunk;
}

struct chunk *weir__chunk_create(const struct chunk_shape *shape)
{
    struct chunk *chunk = allocate(shape);

    if (!chunk)
        return NULL;
    if (!weir__map(&shape->backing, shape->size, shape->alignment, &chunk->mapping)) {
        weir__table_destroy(chunk, chunk->own_size);
        return NULL;
    }
    if (!shape->for_buffers)
        return chunk;
    weir__tools_add_chunk(chunk->mapping.base, shape->size);
    if (!weir__address_map_set(chunk->mapping.base, shape->size, chunk)) {
        weir__chunk_destroy(chunk, shape);
        return NULL;
    }
    return chunk;
}

void weir__chunk_destroy(struct chunk *chunk, const struct chunk_shape *shape)
{
    if (shape->for_buffers) {
        weir__address_map_set(chunk->mapping.base, shape->size, NULL);
        weir__tools_remove_chunk(chunk->mapping.base, shape->size);
    }
    weir__unmap(&shape->backing, &chunk->mapping);
    weir__table_destroy(chunk, chunk->own_size);
}
