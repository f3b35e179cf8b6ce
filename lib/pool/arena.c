#include "arena.h"

#include <stdlib.h>
#include <string.h>

struct arena *weir__arena_create(struct arena_commons *commons, unsigned index)
{
    const struct class_table *table = &commons->table;
    const size_t size = sizeof(struct arena) + table->count * sizeof(struct arena_class);
    void *memory;

    if (posix_memalign(&memory, _Alignof(struct arena), size) != 0)
        return NULL;
    struct arena *arena = memset(memory, 0, size);

    weir__lock_init(&arena->lock);
    pthread_cond_init(&arena->purge_ended, NULL);
    arena->index = index;
    arena->commons = commons;
    weir__chunk_set_init(&arena->data, &commons->data_shape);
    weir__chunk_set_init(&arena->records, &commons->record_shape);
    for (size_t i = 0; i < table->count; i++) {
        weir__bucket_init(&arena->classes[i].bucket, table->classes[i].bucket_length);
        list_init(&arena->classes[i].open_spans);
    }
    return arena;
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
    for (size_t i = 0; i < arena->commons->table.count; i++)
        weir__bucket_finish(&arena->classes[i].bucket);
    pthread_cond_destroy(&arena->purge_ended);
    free(arena);
}

void weir__arena_add_chunk(struct arena *arena, struct chunk_set *set, struct chunk *chunk)
{
    weir__lock(&arena->lock);
    weir__chunk_set_add(set, chunk);
    weir__unlock(&arena->lock);
}

/* One attempt at a buffer. */
struct carving {
    struct arena *arena;
    const struct size_class *cls;
    size_t limit; /* On held bytes. */
    struct shortage *shortage;
};

static bool take_pages(const struct carving *carving, struct chunk_set *set, size_t pages,
                       struct page_run *run)
{
    *carving->shortage = (struct shortage){.kind = SHORT_OF_CHUNK, .set = set};
    return weir__chunk_set_take(set, pages, run);
}

static bool add_cost(const struct carving *carving, const struct chunk *chunk, struct extent extent,
                     size_t *cost)
{
    carving->shortage->kind = SHORT_UNTIL_PURGED;
    return weir__granules_cost(&chunk->granules, extent, cost);
}

static bool pay(const struct carving *carving, size_t cost)
{
    *carving->shortage = (struct shortage){.kind = SHORT_OF_BUDGET, .bytes = cost};
    return budget_charge(&carving->arena->commons->budget, cost, carving->limit);
}

static size_t record_pages(const struct arena *arena, size_t record_size)
{
    const size_t page = arena->records.shape->page_size;

    return round_up(record_size, page) >> floor_log2(page);
}

static struct extent start_of(struct page_run run, size_t length)
{
    return (struct extent){run.first << run.chunk->page_shift, length};
}

/* Pays for the record and the first slot at once, so that a refusal leaves nothing behind. */
static struct span *open_span(const struct carving *carving)
{
    struct arena *arena = carving->arena;
    const struct size_class *cls = carving->cls;
    const size_t record_size = weir__span_record_size(cls);
    struct page_run record, data;
    size_t cost = 0;

    if (!take_pages(carving, &arena->records, record_pages(arena, record_size), &record))
        return NULL;
    if (take_pages(carving, &arena->data, cls->pages, &data)) {
        if (add_cost(carving, record.chunk, start_of(record, record_size), &cost) &&
            add_cost(carving, data.chunk, start_of(data, cls->capacity), &cost) &&
            pay(carving, cost)) {
            weir__granules_use(&record.chunk->granules, start_of(record, record_size));
            return weir__span_open(cls, data, record);
        }
        weir__chunk_set_give(&arena->data, data);
    }
    weir__chunk_set_give(&arena->records, record);
    return NULL;
}

void weir__arena_close_span_locked(struct arena *arena, struct span *span)
{
    const struct extent record = span_record_extent(span);
    struct chunk *record_chunk = span->record_chunk;

    list_remove(&span->link);
    weir__span_close(span);
    weir__chunk_set_give(&arena->data,
                         (struct page_run){span->chunk, span->first_page, span->cls->pages});
    weir__granules_leave(&record_chunk->granules, record, span->age);
    weir__chunk_set_give(&arena->records,
                         (struct page_run){record_chunk, record.offset >> record_chunk->page_shift,
                                           record_pages(arena, record.length)});
}

/* Returns a span whose first free slot is paid for. */
static struct span *find_span(const struct carving *carving, struct list *open_spans)
{
    LIST_EACH (at, open_spans) {
        struct span *span = CONTAINER_OF(at, struct span, link);
        size_t cost = 0;

        if (weir__mapping_inherited(&span->chunk->mapping)) {
            if (!span_is_empty(span))
                list_remove(at);
            continue;
        }
        if (!add_cost(carving, span->chunk, span_slot_extent(span, weir__span_first_free(span)),
                      &cost) ||
            !pay(carving, cost))
            return NULL;
        tally_sub(&carving->arena->empty_spans, span_is_empty(span));
        return span;
    }

    struct span *span = open_span(carving);

    if (span)
        list_push(open_spans, &span->link);
    return span;
}

static weir_buf *carve_one(const struct carving *carving)
{
    struct arena *arena = carving->arena;
    struct span *span = find_span(carving, &arena->classes[carving->cls->index].open_spans);

    if (!span)
        return NULL;
    const unsigned slot = weir__span_first_free(span);
    weir_buf *buf = weir__span_take(span, slot, arena->index);

    buf->key = make_key(arena->commons->key, 0, span->cls->index);
    weir__granules_use(&span->chunk->granules, span_slot_extent(span, slot));
    if (span->free_slots == 0)
        list_remove(&span->link);
    return buf;
}

static void count_out(struct arena *arena, const struct size_class *cls, size_t count)
{
    if (count && tally_get(&arena->out_bytes) == 0)
        atomic_fetch_add(&arena->commons->pool_refs, 1);
    arena->classes[cls->index].out += count;
    tally_add(&arena->out_bytes, count * cls->capacity);
    arena->peak_out_bytes = larger(arena->peak_out_bytes, tally_get(&arena->out_bytes));
    arena->peak_held = larger(arena->peak_held, arena_held_bytes(arena));
}

size_t weir__arena_carve(struct arena *arena, unsigned cls, weir_buf **out, size_t most,
                         struct shortage *shortage)
{
    const struct budget *budget = &arena->commons->budget;
    struct carving carving = {arena, &arena->commons->table.classes[cls],
                              atomic_load(&budget->hard_cap), shortage};
    size_t count = 0;

    weir__lock(&arena->lock);
    while (count < most && (out[count] = carve_one(&carving))) {
        count++;
        carving.limit = budget_spare_limit(budget);
    }
    count_out(arena, carving.cls, count);
    weir__unlock(&arena->lock);
    return count;
}

static void free_one(struct arena *arena, weir_buf *buf)
{
    struct span *span = span_of(buf);
    struct arena_class *own = &arena->classes[buf_class(buf)];

    own->out--;
    tally_sub(&arena->out_bytes, buf->capacity);
    weir__granules_leave(&span->chunk->granules, span_slot_extent(span, buf_slot(buf)),
                         buf_age(buf));
    weir__span_give(span, buf_slot(buf));
    if (!span_is_empty(span)) {
        if (list_empty(&span->link))
            list_push(&own->open_spans, &span->link);
        return;
    }
    span->age = (uint8_t)buf_age(buf);
    list_remove(&span->link);
    /* The last subpage of a class stays, so that one buffer going in and out doesn't rebuild it. */
    if (span->cls->slots > 1 && list_empty(&own->open_spans)) {
        list_push(&own->open_spans, &span->link);
        tally_add(&arena->empty_spans, 1);
    } else {
        weir__arena_close_span_locked(arena, span);
    }
}

void weir__arena_free(struct arena *arena, weir_buf *const *bufs, size_t count)
{
    if (count == 0)
        return;
    weir__lock(&arena->lock);
    for (size_t i = 0; i < count; i++)
        free_one(arena, bufs[i]);
    if (tally_get(&arena->out_bytes) == 0)
        atomic_fetch_sub(&arena->commons->pool_refs, 1);
    weir__unlock(&arena->lock);
}
