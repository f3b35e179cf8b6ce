/* A span: a run of pages cut into equal slots, each the bytes of one buffer. With one slot it is
 * called a page run, and with more a subpage. The caller does the locking.
 *
 * Its record lies in another chunk, apart from the bytes: a bitmap of the free slots, this struct,
 * and a header for each slot. Only the headers that are used are ever written.
 *
 *   free_slots == the bits set in the bitmap
 */
#ifndef WEIR_POOL_SPAN_H
#define WEIR_POOL_SPAN_H

#include "chunk_set.h"
#include "header.h"
#include "size_class.h"

struct span {
    uint64_t last_word; /* Of the bitmap, and for most classes all of it. */
    struct list link;   /* In one of its arena's lists for the class, while it is partly used. */
    const struct size_class *cls;
    struct chunk *chunk, *record_chunk;
    uint32_t first_page, free_slots;
    uint8_t age; /* While all its slots are free. */
    bool unpaid; /* The list that it is in is its class's unpaid_spans. */
    _Alignas(64) char end[];
};

size_t weir__span_record_size(const struct size_class *cls);
struct extent weir__span_record_extent(const struct span *span);

/* Writes a record at the start of `record` for the pages of `data`, with every slot free. */
struct span *weir__span_open(const struct size_class *cls, struct page_run data,
                             struct page_run record);
/* Takes the span out of its chunk's table of spans. */
void weir__span_close(struct span *span);

/* Returns the lowest free slot that is at least `from`, or the number of slots if there is none. */
unsigned weir__span_next_free(struct span *span, unsigned from);
bool weir__span_slot_is_free(struct span *span, unsigned slot);

/* Returns the slot's header, with all but its key filled in. */
weir_buf *weir__span_alloc(struct span *span, unsigned slot, unsigned arena);
void weir__span_free(struct span *span, unsigned slot);

/* Returns the header of the slot in `chunk` that begins at `address`. For any other address it
 * returns NULL, or the header of a slot nearby. */
weir_buf *weir__span_find(const struct chunk *chunk, const void *address);

static inline weir_buf *span_headers(struct span *span)
{
    return (weir_buf *)(void *)span->end;
}

static inline struct span *span_of(weir_buf *buf)
{
    return CONTAINER_OF(buf - buf_slot(buf), struct span, end);
}

static inline bool span_is_empty(const struct span *span)
{
    return span->free_slots == span->cls->slots;
}

static inline struct extent span_slot_extent(const struct span *span, unsigned slot)
{
    const size_t capacity = span->cls->capacity;

    return (struct extent){((size_t)span->first_page << span->chunk->page_shift) + slot * capacity,
                           capacity};
}

#endif
