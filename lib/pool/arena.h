/* An arena: chunks, the spans cut from them, and a bucket for each class. Nothing here calls a
 * backing under the arena's lock.
 *
 * Span records come from chunks of their own, so that they count as held and go back to the system
 * just as the bytes do. Those chunks stay mapped until the pool is destroyed: a second release
 * always has a header to read.
 *
 *   a buffer is "out" from its carving until it is freed here: live, cached or in a bucket
 *   the arena holds one reference to its pool while any buffer is out
 */
#ifndef WEIR_POOL_ARENA_H
#define WEIR_POOL_ARENA_H

#include "bucket.h"
#include "budget.h"
#include "span.h"

/* What the arenas of one pool share. */
struct arena_commons {
    struct class_table table;
    const void *key;
    struct chunk_shape data_shape, record_shape;
    _Alignas(64) struct budget budget;
    atomic_size_t pool_refs;
};

struct arena_class {
    struct bucket bucket;
    struct list open_spans; /* Those with a free slot. Only the last may be empty. */
    size_t out;
};

struct arena {
    struct lock lock;
    pthread_cond_t purge_ended;
    bool purging;
    unsigned index;
    size_t threads; /* Under the pool's lock. */
    struct arena_commons *commons;
    struct chunk_set data, records;
    tally out_bytes, empty_spans;
    atomic_size_t bucket_bytes_bound; /* Kept only while the pool is tight. */
    size_t peak_out_bytes, peak_held;
    struct arena_class classes[];
};

/* Why a carve got nothing. */
struct shortage {
    enum {
        SHORT_OF_CHUNK,
        SHORT_OF_BUDGET,
        SHORT_UNTIL_PURGED
    } kind;
    struct chunk_set *set; /* That needs a chunk. */
    size_t bytes;          /* That the budget refused. */
};

/* Returns NULL if malloc fails. */
struct arena *weir__arena_create(struct arena_commons *commons, unsigned index);
/* No buffer may be out. */
void weir__arena_destroy(struct arena *arena);

/* Cuts up to `most` buffers from the chunks that the arena has, and returns how many. Only the
 * first may come near a cap. */
size_t weir__arena_carve(struct arena *arena, unsigned cls, weir_buf **out, size_t most,
                         struct shortage *shortage);

/* Returns buffers to their pages. The caller must hold a reference to the pool. */
void weir__arena_free(struct arena *arena, weir_buf *const *bufs, size_t count);

void weir__arena_add_chunk(struct arena *arena, struct chunk_set *set, struct chunk *chunk);

/* Gives an empty span's pages and record back to their chunks. */
void weir__arena_close_span_locked(struct arena *arena, struct span *span);

static inline size_t arena_dirty_bytes(const struct arena *arena)
{
    return tally_get(&arena->data.bytes.dirty) + tally_get(&arena->records.bytes.dirty);
}

static inline size_t arena_bucket_bytes(const struct arena *arena)
{
    const struct class_table *table = &arena->commons->table;
    size_t bytes = 0;

    for (size_t i = 0; i < table->count; i++)
        bytes += tally_get(&arena->classes[i].bucket.length) * table->classes[i].capacity;
    return bytes;
}

static inline size_t arena_held_bytes(const struct arena *arena)
{
    return tally_get(&arena->data.bytes.resident) + tally_get(&arena->records.bytes.resident);
}

#endif
