/* Chooses the slot for each new buffer, and pays the budget for the granules under it.
 *
 * As a rule that is the lowest free slot of the first open span. If the hard cap has no room for
 * that one, any slot on memory that is resident already will do, since it costs nothing.
 */
#include "carve.h"

/* One call's arguments. */
struct carving {
    struct arena *arena;
    const struct size_class *cls;
    struct arena_class *own;
    size_t limit; /* On held bytes. */
    struct shortage *shortage;
};

/* Pages that were taken from a chunk set, and the part of them that is about to be used. */
struct placement {
    struct page_run run;
    struct extent extent;
};

static bool add_cost(const struct carving *carving, const struct chunk *chunk, struct extent extent,
                     size_t *cost)
{
    carving->shortage->kind = SHORT_UNTIL_PURGED;
    return weir__granules_cost(&chunk->granules, extent, cost);
}

static bool pay(const struct carving *carving, size_t cost)
{
    *carving->shortage = (struct shortage){.kind = SHORT_OF_BUDGET, .bytes = cost};
    return budget_charge(&carving->arena->core->budget, cost, carving->limit);
}

/* Takes `pages` from `set`, and adds to `*cost` what their first `length` bytes would cost. */
static bool place(const struct carving *carving, struct chunk_set *set, size_t pages, size_t length,
                  bool prefer_resident, struct placement *placement, size_t *cost)
{
    struct page_run *run = &placement->run;

    if (!(prefer_resident && weir__chunk_set_alloc_resident(set, pages, length, run)) &&
        !weir__chunk_set_alloc(set, pages, run)) {
        *carving->shortage = (struct shortage){
            .kind = SHORT_OF_CHUNK,
            .set = set,
            .bytes = *cost + round_up(length, set->shape->granule),
        };
        return false;
    }
    placement->extent = (struct extent){run->first << run->chunk->page_shift, length};
    if (add_cost(carving, run->chunk, placement->extent, cost))
        return true;
    weir__chunk_set_free(set, *run);
    return false;
}

/* Pays for the record and the first slot at once, so that a refusal leaves nothing behind. */
static struct span *open_span(const struct carving *carving, bool prefer_resident)
{
    struct arena *arena = carving->arena;
    const struct size_class *cls = carving->cls;
    const size_t record_size = weir__span_record_size(cls);
    struct placement record, data;
    size_t cost = 0;

    if (!place(carving, &arena->records, arena_record_pages(arena, record_size), record_size,
               prefer_resident, &record, &cost))
        return NULL;
    if (place(carving, &arena->data, cls->pages, cls->capacity, prefer_resident, &data, &cost)) {
        if (pay(carving, cost)) {
            weir__granules_use(&record.run.chunk->granules, record.extent);
            return weir__span_open(cls, data.run, record.run);
        }
        weir__chunk_set_free(&arena->data, data.run);
    }
    weir__chunk_set_free(&arena->records, record.run);
    return NULL;
}

static bool spans_share_granules(const struct arena *arena)
{
    return arena->data.shape->granule > arena->data.shape->page_size;
}

/* The slot must be paid for. */
static weir_buf *use_slot(const struct carving *carving, struct span *span, unsigned slot)
{
    struct arena *arena = carving->arena;
    struct arena_class *own = carving->own;
    const size_t resident_before = tally_get(&arena->data.bytes.resident);
    weir_buf *buf = weir__span_alloc(span, slot, arena->index);

    buf->key = make_key(arena->core->key, 0, span->cls->index);
    weir__granules_use(&span->chunk->granules, span_slot_extent(span, slot));
    if (spans_share_granules(arena) && tally_get(&arena->data.bytes.resident) > resident_before)
        arena->residency_epoch++;
    if (span == own->empty_span) {
        own->empty_span = NULL;
        tally_sub(&arena->empty_spans, 1);
    }
    if (span->free_slots == 0)
        list_remove(&span->link);
    else if (own->open_spans.next != &span->link)
        arena_list_as_open(own, span);
    return buf;
}

/* In a forked child, the parent still uses the free slots of shared chunks that were inherited. */
static bool is_inherited(const struct span *span)
{
    return weir__mapping_inherited(&span->chunk->mapping);
}

static struct span *first_usable(struct list *spans)
{
    LIST_EACH (at, spans) {
        struct span *span = CONTAINER_OF(at, struct span, link);

        if (!is_inherited(span))
            return span;
        list_remove(at);
    }
    return NULL;
}

static struct span *usable_empty_span(const struct arena_class *own)
{
    return own->empty_span && !is_inherited(own->empty_span) ? own->empty_span : NULL;
}

static weir_buf *carve_next_slot(const struct carving *carving)
{
    struct arena_class *own = carving->own;
    struct span *span = first_usable(&own->open_spans);
    size_t cost = 0;

    if (!span && !(span = first_usable(&own->unpaid_spans)) && !(span = usable_empty_span(own))) {
        span = open_span(carving, false);
        return span ? use_slot(carving, span, 0) : NULL;
    }
    const unsigned slot = weir__span_next_free(span, 0);

    return add_cost(carving, span->chunk, span_slot_extent(span, slot), &cost) && pay(carving, cost)
               ? use_slot(carving, span, slot)
               : NULL;
}

static weir_buf *carve_resident_slot_of(const struct carving *carving, struct span *span)
{
    for (unsigned slot = weir__span_next_free(span, 0); slot < span->cls->slots;
         slot = weir__span_next_free(span, slot + 1))
        if (granules_are_resident(&span->chunk->granules, span_slot_extent(span, slot)))
            return use_slot(carving, span, slot);
    return NULL;
}

/* A span that has no such slot moves to the unpaid list, so a run of refusals searches it once. */
static weir_buf *carve_resident_slot(const struct carving *carving)
{
    struct arena_class *own = carving->own;
    struct span *span;

    if (own->searched_epoch != carving->arena->residency_epoch) {
        own->searched_epoch = carving->arena->residency_epoch;
        LIST_EACH (at, &own->unpaid_spans)
            arena_list_as_open(own, CONTAINER_OF(at, struct span, link));
    }
    while ((span = first_usable(&own->open_spans))) {
        weir_buf *buf = carve_resident_slot_of(carving, span);

        if (buf)
            return buf;
        span->unpaid = true;
        list_remove(&span->link);
        list_append(&own->unpaid_spans, &span->link);
    }
    span = usable_empty_span(own);
    return span ? carve_resident_slot_of(carving, span) : NULL;
}

/* For when the budget refused the usual slot. Leaves the shortage as that attempt described it. */
static weir_buf *carve_at_cap(struct carving carving)
{
    struct shortage ignored;

    carving.shortage = &ignored;
    if (!pay(&carving, 0))
        return NULL; /* The cap has been lowered below held, and then nothing may be allocated. */
    weir_buf *buf = carve_resident_slot(&carving);

    /* Free pages that can be purged are no use here: the caller's reclaim turns them into room. */
    if (buf || !(spans_share_granules(carving.arena) || carving.arena->purge_failed))
        return buf;
    struct span *span = open_span(&carving, true);

    return span ? use_slot(&carving, span, 0) : NULL;
}

static void count_out(struct arena *arena, const struct size_class *cls, size_t count)
{
    if (tally_get(&arena->out_bytes) == 0)
        atomic_fetch_add(&arena->core->pool_refs, 1);
    tally_add(&arena->classes[cls->index].out, count);
    tally_add(&arena->out_bytes, count * cls->capacity);
    arena->peak_out_bytes = larger(arena->peak_out_bytes, tally_get(&arena->out_bytes));
    arena->peak_held = larger(arena->peak_held, arena_held_bytes(arena));
}

size_t weir__arena_carve(struct arena *arena, unsigned cls, weir_buf **out, size_t most,
                         struct shortage *shortage)
{
    const struct budget *budget = &arena->core->budget;
    struct carving carving = {arena, &arena->core->table.classes[cls], NULL,
                              atomic_load(&budget->hard_cap), shortage};
    size_t count = 1;

    if (most == 0)
        return 0;
    weir__lock(&arena->lock);
    carving.own = weir__arena_open_class_locked(arena, cls);
    out[0] = carve_next_slot(&carving);
    if (!out[0] && (shortage->kind != SHORT_OF_BUDGET || !(out[0] = carve_at_cap(carving)))) {
        weir__unlock(&arena->lock);
        return 0;
    }
    carving.limit = budget_refill_limit(budget);
    while (count < most && pay(&carving, 0) && (out[count] = carve_next_slot(&carving)))
        count++;
    count_out(arena, carving.cls, count);
    budget_confirm(&arena->core->budget);
    weir__unlock(&arena->lock);
    return count;
}
