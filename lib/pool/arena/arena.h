/* An arena: chunks, the spans cut from them, and a bucket for each class. Threads are spread over
 * several arenas so that they seldom want the same lock. The backing is never called under it.
 *
 * Spans' records come from chunks of their own, so that they count as held and are purged just as
 * buffers are. Those chunks stay mapped until the pool is destroyed, so that a program which
 * releases a buffer twice finds a header to read, and gets a report instead of a crash.
 *
 *   a buffer is "out" from its carving until it is freed here: live, cached or in a bucket
 *   the arena holds one reference to its pool while any buffer is out
 */
#ifndef WEIR_POOL_ARENA_H
#define WEIR_POOL_ARENA_H

#include "bucket.h"
#include "budget.h"
#include "span.h"

/* The part of a pool that its arenas can see. */
struct pool_core {
    struct class_table table;
    const void *key; /* The pool's address, which each header's key is made from. */
    struct chunk_shape data_shape, record_shape;
    _Alignas(64) struct budget budget;
    atomic_size_t pool_refs;
};

/* What an arena keeps for one size class. A span that is partly used is in one of the two lists.
 * All is zero until the first buffer is carved, so that an unused class costs no resident memory.
 */
struct arena_class {
    struct bucket bucket;
    struct list open_spans;
    /* Spans that a search at the hard cap found to have no free slot on resident memory. They are
     * set aside so that the next search needn't look at them again. */
    struct list unpaid_spans;
    size_t searched_epoch;   /* The arena's residency_epoch at that search. */
    struct span *empty_span; /* One subpage that is kept though all its slots are free, or NULL. */
    tally out;
};

struct arena {
    struct lock lock;
    pthread_cond_t purge_ended;
    bool purging; /* The backing is purging some granules, with `lock` released. */
    unsigned index;
    size_t threads; /* Under the pool's lock. */
    struct pool_core *core;
    struct chunk_set data, records;
    tally out_bytes, empty_spans;
    /* Rises when a free slot may have come to lie on resident memory through no change to its own
     * span: another span paid for a granule that both lie on, or a purge failed. */
    size_t residency_epoch;
    bool purge_failed;          /* Ever: so free pages may be resident after a reclaim. */
    atomic_bool has_idle_chunk; /* The last purge left an empty chunk mapped. */
    size_t peak_out_bytes, peak_held;
    _Alignas(64) atomic_size_t bucket_bytes; /* Changed under the lock of the bucket concerned. */
    struct arena_class classes[];
};

/* How far a tick of decay has got through an arena's chunks. */
struct page_cursor {
    size_t next_data, next_record;
};

/* Returns NULL if there is no memory. */
struct arena *weir__arena_create(struct pool_core *core, unsigned index);
/* No buffer may be out. */
void weir__arena_destroy(struct arena *arena);

/* Returns buffers to their spans, and returns how many bytes that made dirty. The caller must hold
 * a reference to the pool, since the arena may drop its own. */
size_t weir__arena_free(struct arena *arena, weir_buf *const *bufs, size_t count);

/* Returns what the arena keeps for `cls`, ready for carving. */
struct arena_class *weir__arena_open_class_locked(struct arena *arena, unsigned cls);

void weir__arena_add_chunk(struct arena *arena, struct chunk_set *set, struct chunk *chunk);

/* Gives an empty span's pages and record back to their chunks. */
void weir__arena_close_span_locked(struct arena *arena, struct span *span);

static inline bool arena_class_is_open(const struct arena_class *own)
{
    return own->open_spans.next;
}

/* Puts `span` first in line for its class's next buffer. */
static inline void arena_list_as_open(struct arena_class *own, struct span *span)
{
    span->unpaid = false;
    list_remove(&span->link);
    list_push(&own->open_spans, &span->link);
}

static inline size_t arena_record_pages(const struct arena *arena, size_t record_size)
{
    const size_t page = arena->records.shape->page_size;

    return round_up(record_size, page) >> floor_log2(page);
}

static inline size_t arena_dirty_bytes(const struct arena *arena)
{
    return tally_get(&arena->data.bytes.dirty) + tally_get(&arena->records.bytes.dirty);
}

static inline size_t arena_bucket_bytes(const struct arena *arena)
{
    return atomic_load_explicit(&arena->bucket_bytes, memory_order_relaxed);
}

static inline size_t arena_held_bytes(const struct arena *arena)
{
    return tally_get(&arena->data.bytes.resident) + tally_get(&arena->records.bytes.resident);
}

#endif
