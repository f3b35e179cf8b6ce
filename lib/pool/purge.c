#include "purge.h"

#include "../debug/tools.h"

/* The most in one call to the backing, since an allocation may be waiting for those granules. */
#define PURGE_STEP (2 * MIB)

static void spend(struct arena *arena, struct purge *purge, size_t returned)
{
    budget_refund(&arena->commons->budget, returned);
    purge->returned += returned;
    purge->bytes_left = less(purge->bytes_left, returned);
    purge->calls_left = less(purge->calls_left, 1);
}

/* A user's backing may write to what it purges, and a tool mustn't take that for a fault. */
static bool purge_run(const struct chunk_shape *shape, const struct chunk *chunk, struct extent run)
{
    const char *start = chunk->mapping.base + run.offset;

    if (shape->for_buffers)
        weir__unpoison(start, run.length);
    const bool purged = weir__purge(&shape->backing, &chunk->mapping, run.offset, run.length);

    if (shape->for_buffers)
        weir__poison(start, run.length);
    return purged;
}

static void purge_chunk_locked(struct arena *arena, const struct chunk_set *set,
                               struct chunk *chunk, struct purge *purge)
{
    struct extent run = {0};

    while (!purge_is_spent(purge) &&
           weir__granules_begin_purge(&chunk->granules, purge->min_age,
                                      smaller(purge->bytes_left, PURGE_STEP), &run)) {
        arena->purging = true;
        weir__unlock(&arena->lock);
        const bool purged = purge_run(set->shape, chunk, run);

        weir__lock(&arena->lock);
        weir__granules_end_purge(&chunk->granules, run, purged);
        spend(arena, purge, purged ? run.length : 0);
        arena->purging = false;
        pthread_cond_broadcast(&arena->purge_ended);
    }
}

static void unmap_chunk_locked(struct arena *arena, struct chunk_set *set, struct chunk *chunk,
                               struct purge *purge)
{
    const size_t resident = tally_get(&chunk->granules.own.resident);

    weir__chunk_set_remove(set, chunk);
    weir__unlock(&arena->lock);
    weir__chunk_destroy(chunk, set->shape);
    spend(arena, purge, resident);
    purge->unmapped_chunks += set == &arena->data;
    weir__lock(&arena->lock);
}

/* Other threads only add chunks at the head, so the walk survives dropping the lock. */
static void purge_set_locked(struct arena *arena, struct chunk_set *set, bool unmap,
                             struct purge *purge)
{
    LIST_EACH (at, &set->all) {
        struct chunk *chunk = CONTAINER_OF(at, struct chunk, all_link);

        if (purge_is_spent(purge))
            return;
        purge_chunk_locked(arena, set, chunk, purge);
        if (unmap && chunk->pages.used_pages == 0 && tally_get(&chunk->granules.own.dirty) == 0)
            unmap_chunk_locked(arena, set, chunk, purge);
    }
}

/* Ages the subpages that were kept empty by `ticks`, if any, and closes those of `min_age`. */
static void close_empty_spans_locked(struct arena *arena, unsigned ticks, unsigned min_age)
{
    for (size_t i = 0; tally_get(&arena->empty_spans) && i < arena->commons->table.count; i++) {
        struct list *open_spans = &arena->classes[i].open_spans;

        if (list_empty(open_spans))
            continue;
        struct span *span = CONTAINER_OF(open_spans->prev, struct span, link);

        if (!span_is_empty(span))
            continue;
        if (ticks)
            span->age = (uint8_t)age_after(span->age, ticks);
        if (span->age >= min_age) {
            weir__arena_close_span_locked(arena, span);
            tally_sub(&arena->empty_spans, 1);
        }
    }
}

void weir__arena_purge(struct arena *arena, struct purge *purge)
{
    weir__lock(&arena->lock);
    close_empty_spans_locked(arena, 0, purge->min_age);
    purge_set_locked(arena, &arena->data, true, purge);
    purge_set_locked(arena, &arena->records, purge->unmap_records, purge);
    weir__unlock(&arena->lock);
}

static void age_set_locked(struct chunk_set *set, unsigned ticks)
{
    LIST_EACH (at, &set->all)
        weir__granules_age(&CONTAINER_OF(at, struct chunk, all_link)->granules, ticks);
}

static void free_oldest_locked(struct arena *arena, struct bucket *bucket, size_t count)
{
    weir__arena_free(arena, bucket->bufs, count);
    weir__bucket_drop_locked(bucket, count);
}

/* Lower tiers first, so that nothing is aged twice on its way down. */
void weir__arena_age(struct arena *arena, unsigned ticks)
{
    weir__lock(&arena->lock);
    age_set_locked(&arena->data, ticks);
    age_set_locked(&arena->records, ticks);
    close_empty_spans_locked(arena, ticks, AGE_EXPIRED);
    weir__unlock(&arena->lock);

    for (size_t i = 0; i < arena->commons->table.count; i++) {
        struct bucket *bucket = &arena->classes[i].bucket;

        if (tally_get(&bucket->length) == 0)
            continue;
        weir__lock(&bucket->lock);
        free_oldest_locked(arena, bucket,
                           bufs_age(bucket->bufs, tally_get(&bucket->length), ticks));
        weir__unlock(&bucket->lock);
    }
}

size_t weir__arena_empty_bucket(struct arena *arena, unsigned cls)
{
    struct bucket *bucket = &arena->classes[cls].bucket;

    weir__lock(&bucket->lock);
    const size_t count = tally_get(&bucket->length);

    free_oldest_locked(arena, bucket, count);
    weir__unlock(&bucket->lock);
    return count;
}

void weir__arena_await_purge(struct arena *arena)
{
    weir__lock(&arena->lock);
    if (arena->purging)
        weir__lock_wait(&arena->lock, &arena->purge_ended);
    weir__unlock(&arena->lock);
}
