/* A span's record: its layout, and the bitmap of free slots. */
#include "span.h"

enum {
    WORD_BITS = 64
};

static size_t word_count(const struct size_class *cls)
{
    return round_up(cls->slots, WORD_BITS) / WORD_BITS;
}

/* The part of the bitmap that lies before the struct. */
static size_t prefix_size(const struct size_class *cls)
{
    return round_up((word_count(cls) - 1) * sizeof(uint64_t), _Alignof(struct span));
}

static uint64_t *bitmap(struct span *span)
{
    return (uint64_t *)(void *)span - (word_count(span->cls) - 1);
}

static uint64_t bit(unsigned slot)
{
    return (uint64_t)1 << slot % WORD_BITS;
}

size_t weir__span_record_size(const struct size_class *cls)
{
    return prefix_size(cls) + sizeof(struct span) + cls->slots * sizeof(weir_buf);
}

struct extent weir__span_record_extent(const struct span *span)
{
    const char *start = (const char *)span - prefix_size(span->cls);

    return (struct extent){(size_t)(start - span->record_chunk->mapping.base),
                           weir__span_record_size(span->cls)};
}

static void point_pages(const struct span *span, struct span *target)
{
    const size_t pages = span->cls->slots > 1 ? span->cls->pages : 1;

    for (size_t i = 0; i < pages; i++)
        span->chunk->spans[span->first_page + i] = target;
}

struct span *weir__span_open(const struct size_class *cls, struct page_run data,
                             struct page_run record)
{
    char *start = record.chunk->mapping.base + (record.first << record.chunk->page_shift);
    struct span *span = (void *)(start + prefix_size(cls));

    *span = (struct span){
        .cls = cls,
        .chunk = data.chunk,
        .record_chunk = record.chunk,
        .first_page = (uint32_t)data.first,
        .free_slots = cls->slots,
    };
    list_init(&span->link);
    for (size_t word = 0; word < word_count(cls); word++)
        bitmap(span)[word] = UINT64_MAX;
    if (cls->slots % WORD_BITS)
        bitmap(span)[cls->slots / WORD_BITS] = bit(cls->slots) - 1;
    /* This memory may have held another record. What is left of that must not pass for the header
     * of a live buffer, or a bad raw block would go unreported. */
    for (size_t slot = 0; slot < cls->slots; slot++) {
        if (buf_refs(&span_headers(span)[slot]))
            buf_set_refs(&span_headers(span)[slot], 0);
    }
    point_pages(span, span);
    return span;
}

void weir__span_close(struct span *span)
{
    point_pages(span, NULL);
}

unsigned weir__span_next_free(struct span *span, unsigned from)
{
    const uint64_t *words = bitmap(span);
    uint64_t wanted = ~(bit(from) - 1);

    for (unsigned word = from / WORD_BITS; word < word_count(span->cls); word++) {
        if (words[word] & wanted)
            return word * WORD_BITS + (unsigned)__builtin_ctzll(words[word] & wanted);
        wanted = UINT64_MAX;
    }
    return span->cls->slots;
}

bool weir__span_slot_is_free(struct span *span, unsigned slot)
{
    return bitmap(span)[slot / WORD_BITS] & bit(slot);
}

weir_buf *weir__span_alloc(struct span *span, unsigned slot, unsigned arena)
{
    weir_buf *buf = &span_headers(span)[slot];

    bitmap(span)[slot / WORD_BITS] &= ~bit(slot);
    span->free_slots--;
    buf->data = span->chunk->mapping.base + span_slot_extent(span, slot).offset;
    buf->capacity = span->cls->capacity;
    buf_set_refs(buf, 0);
    buf_set_place(buf, arena, slot);
    return buf;
}

void weir__span_free(struct span *span, unsigned slot)
{
    bitmap(span)[slot / WORD_BITS] |= bit(slot);
    span->free_slots++;
}

weir_buf *weir__span_find(const struct chunk *chunk, const void *address)
{
    const size_t offset = (size_t)((const char *)address - chunk->mapping.base);
    struct span *span = chunk->spans[offset >> chunk->page_shift];

    if (!span)
        return NULL;
    const uint64_t within = offset - span_slot_extent(span, 0).offset;
    const uint64_t slot = within * span->cls->inverse >> 32;

    return slot < span->cls->slots ? &span_headers(span)[slot] : NULL;
}
