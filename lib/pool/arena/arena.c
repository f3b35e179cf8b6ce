/* An arena's life, and the return of buffers to their spans. carve.c takes them out. */
#include "arena.h"

#include "table.h"

static size_t arena_size(const struct pool_core *core)
{
    return sizeof(struct arena) + core->table.count * sizeof(struct arena_class);
}

struct arena *weir__arena_create(struct pool_core *core, unsigned index)
{
    struct arena *arena = weir__table_create(arena_size(core));

    if (!arena)
        return NULL;
    weir__lock_init(&arena->lock);
    pthread_cond_init(&arena->purge_ended, NULL);
    arena->index = index;
    arena->core = core;
    weir__chunk_set_init(&arena->data, &core->data_shape);
    weir__chunk_set_init(&arena->records, &core->record_shape);
    return arena;
}

struct arena_class *weir__arena_open_class_locked(struct arena *arena, unsigned cls)
{
    struct arena_class *own = &arena->classes[cls];

    if (!arena_class_is_open(own)) {
        own->bucket.max_length = arena->core->table.classes[cls].bucket_length;
        list_init(&own->open_spans);
        list_init(&own->unpaid_spans);
    }
    return own;
}

static void destroy_chunks(struct chunk_set *set)
{
    LIST_EACH (at, &set->all)
        weir__chunk_destroy(CONTAINER_OF(at, struct chunk, all_link), set->shape);
}

void weir__arena_destroy(struct arena *arena)
{
    destroy_chunks(&arena->data);
    destroy_chunks(&arena->records);
    for (size_t i = 0; i < arena->core->table.count; i++)
        weir__bucket_finish(&arena->classes[i].bucket);
    pthread_cond_destroy(&arena->purge_ended);
    weir__table_destroy(arena, arena_size(arena->core));
}

void weir__arena_add_chunk(struct arena *arena, struct chunk_set *set, struct chunk *chunk)
{
    weir__lock(&arena->lock);
    weir__chunk_set_add(set, chunk);
    weir__unlock(&arena->lock);
}

void weir__arena_close_span_locked(struct arena *arena, struct span *span)
{
    const struct extent record = weir__span_record_extent(span);
    struct chunk *record_chunk = span->record_chunk;

    list_remove(&span->link);
    weir__span_close(span);
    weir__chunk_set_free(&arena->data,
                         (struct page_run){span->chunk, span->first_page, span->cls->pages});
    weir__granules_leave(&record_chunk->granules, record, span->age);
    weir__chunk_set_free(&arena->records,
                         (struct page_run){record_chunk, record.offset >> record_chunk->page_shift,
                                           arena_record_pages(arena, record.length)});
}

static void free_one(struct arena *arena, weir_buf *buf)
{
    struct span *span = span_of(buf);
    struct arena_class *own = &arena->classes[buf_class(buf)];

    tally_sub(&own->out, 1);
    tally_sub(&arena->out_bytes, buf->capacity);
    weir__granules_leave(&span->chunk->granules, span_slot_extent(span, buf_slot(buf)),
                         buf_age(buf));
    weir__span_free(span, buf_slot(buf));
    if (!span_is_empty(span)) {
        /* The slot just freed lies on resident memory, so the span no longer counts as unpaid. */
        if (span->unpaid || list_empty(&span->link))
            arena_list_as_open(own, span);
        return;
    }
    span->age = (uint8_t)buf_age(buf);
    list_remove(&span->link);
    /* The last subpage of a class stays, so that one buffer going in and out doesn't rebuild it. */
    if (span->cls->slots > 1 && list_empty(&own->open_spans) && !own->empty_span) {
        own->empty_span = span;
        tally_add(&arena->empty_spans, 1);
    } else {
        weir__arena_close_span_locked(arena, span);
    }
}

size_t weir__arena_free(struct arena *arena, weir_buf *const *bufs, size_t count)
{
    if (count == 0)
        return 0;
    weir__lock(&arena->lock);
    const size_t dirty_before = arena_dirty_bytes(arena);

    for (size_t i = 0; i < count; i++)
        free_one(arena, bufs[i]);
    const size_t dirtied = arena_dirty_bytes(arena) - dirty_before;

    if (tally_get(&arena->out_bytes) == 0)
        atomic_fetch_sub(&arena->core->pool_refs, 1);
    weir__unlock(&arena->lock);
    return dirtied;
}
