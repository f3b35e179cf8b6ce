/* Hands an arena's dirty granules and empty chunks to the backing, and ages what is free. The
 * arena's lock is dropped around each call to the backing, so that allocation goes on meanwhile. */
#include "purge.h"

#include "../../debug/tools.h"

/* The most that one call to the backing purges, since an allocation may be waiting for it to end.
 */
#define PURGE_STEP (2 * MIB)

/* Free bytes are poisoned for AddressSanitizer and Valgrind. A user's backing may write to what it
 * purges, so the poison is lifted for the call. */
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
        purge_count(purge, &arena->core->budget, purged ? run.length : 0);
        arena->purge_failed |= !purged;
        arena->residency_epoch += !purged;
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
    purge_count(purge, &arena->core->budget, resident);
    purge->unmapped_chunks += set == &arena->data;
    weir__lock(&arena->lock);
}

static bool is_idle(const struct chunk *chunk)
{
    return chunk->pages.used_pages == 0 && tally_get(&chunk->granules.own.dirty) == 0;
}

/* Returns the set's only chunk if it holds no memory at all, and otherwise NULL. */
static const struct chunk *only_idle_chunk(const struct chunk_set *set)
{
    if (set->count != 1 || tally_get(&set->bytes.resident))
        return NULL;
    const struct chunk *chunk = CONTAINER_OF(set->all.next, struct chunk, all_link);

    return is_idle(chunk) ? chunk : NULL;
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
        if (unmap && is_idle(chunk) && !(purge->keep_last_chunk && chunk == only_idle_chunk(set)))
            unmap_chunk_locked(arena, set, chunk, purge);
    }
}

/* Ages each class's empty span by `ticks`, which may be 0, and closes those of `min_age`. */
static void close_empty_spans_locked(struct arena *arena, unsigned ticks, unsigned min_age)
{
    for (size_t i = 0; tally_get(&arena->empty_spans) && i < arena->core->table.count; i++) {
        struct span *span = arena->classes[i].empty_span;

        if (!span)
            continue;
        if (ticks)
            span->age = (uint8_t)age_after(span->age, ticks);
        if (span->age >= min_age) {
            weir__arena_close_span_locked(arena, span);
            arena->classes[i].empty_span = NULL;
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
    atomic_store_explicit(&arena->has_idle_chunk, only_idle_chunk(&arena->data) != NULL,
                          memory_order_relaxed);
    weir__unlock(&arena->lock);
}

/* Ages the set's chunks from the `*next`th oldest on. New chunks join at the other end. */
static size_t age_set_locked(struct chunk_set *set, unsigned ticks, size_t *next, size_t most)
{
    size_t place = 0, aged = 0;

    for (struct list *at = set->all.prev; at != &set->all && aged < most; at = at->prev) {
        struct granules *granules = &CONTAINER_OF(at, struct chunk, all_link)->granules;

        if (place++ >= *next && tally_get(&granules->own.dirty)) {
            weir__granules_age(granules, ticks);
            aged++;
        }
    }
    *next = place;
    return aged;
}

size_t weir__arena_age_pages(struct arena *arena, unsigned ticks, struct page_cursor *cursor,
                             size_t most)
{
    weir__lock(&arena->lock);
    size_t aged = age_set_locked(&arena->data, ticks, &cursor->next_data, most);

    if (aged < most)
        aged += age_set_locked(&arena->records, ticks, &cursor->next_record, most - aged);
    if (aged < most)
        close_empty_spans_locked(arena, ticks, AGE_EXPIRED);
    weir__unlock(&arena->lock);
    return aged;
}

static void free_oldest_locked(struct arena *arena, unsigned cls, size_t count)
{
    struct bucket *bucket = &arena->classes[cls].bucket;

    if (count == 0)
        return;
    atomic_fetch_sub(&arena->bucket_bytes, count * arena->core->table.classes[cls].capacity);
    weir__arena_free(arena, bucket->bufs, count);
    weir__bucket_drop_locked(bucket, count);
}

size_t weir__arena_age_bucket(struct arena *arena, unsigned cls, unsigned ticks)
{
    struct bucket *bucket = &arena->classes[cls].bucket;

    if (tally_get(&bucket->length) == 0)
        return 0;
    weir__lock(&bucket->lock);
    const size_t length = tally_get(&bucket->length);

    free_oldest_locked(arena, cls, bufs_age(bucket->bufs, length, ticks));
    weir__bucket_shrink_locked(bucket);
    weir__unlock(&bucket->lock);
    return length;
}

void weir__arena_cut_bucket(struct arena *arena, unsigned cls, size_t kept)
{
    struct bucket *bucket = &arena->classes[cls].bucket;

    weir__lock(&bucket->lock);
    free_oldest_locked(arena, cls, sub_or_zero(tally_get(&bucket->length), kept));
    weir__unlock(&bucket->lock);
}

void weir__arena_shrink_buckets(struct arena *arena)
{
    for (size_t i = 0; i < arena->core->table.count; i++) {
        struct bucket *bucket = &arena->classes[i].bucket;

        weir__lock(&bucket->lock);
        weir__bucket_shrink_locked(bucket);
        weir__unlock(&bucket->lock);
    }
}

void weir__arena_await_purge(struct arena *arena)
{
    weir__lock(&arena->lock);
    if (arena->purging)
        weir__lock_wait(&arena->lock, &arena->purge_ended);
    weir__unlock(&arena->lock);
}
