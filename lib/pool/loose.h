/* Buffers that no chunk holds, each with a header from malloc and a reference to its pool. */
#ifndef WEIR_POOL_LOOSE_H
#define WEIR_POOL_LOOSE_H

#include "pool.h"

enum loose_kind {
    LOOSE_HUGE,     /* A mapping of its own. */
    LOOSE_UNPOOLED, /* A block from malloc. */
    LOOSE_WRAPPED,  /* The user's memory. */
    LOOSE_VIEW      /* Another buffer's bytes: see view.h. */
};

/* The header is first, or Valgrind would call every held buffer possibly lost. Its count lies past
 * the two words that free writes in a small block, so a second release still finds it 0. */
struct loose {
    weir_buf header;
    union {
        struct mapping mapping;
        struct {
            weir_buf_release_fn *release;
            void *context;
        } wrapped;
        struct {
            weir_buf *inner;
            struct leak_record *record;
            size_t max_capacity;
            struct list quarantine_link;
        } view;
    };
    enum loose_kind kind;
};

static inline struct loose *loose_of(weir_buf *buf)
{
    return CONTAINER_OF(buf, struct loose, header);
}

/* Returns NULL unless `buf` is loose, and of that kind. */
static inline const struct loose *loose_as(const weir_buf *buf, enum loose_kind kind)
{
    if (!(buf_flags(buf) & KEY_LOOSE))
        return NULL;
    const struct loose *loose = (const void *)((const char *)buf - offsetof(struct loose, header));

    return loose->kind == kind ? loose : NULL;
}

/* Returns a header with one reference and no bytes yet, or NULL if malloc fails. */
struct loose *weir__loose_create(weir_pool *pool, enum loose_kind kind);
void weir__loose_destroy(struct loose *loose);

/* Both return NULL at the hard cap, or if there is no memory. */
weir_buf *weir__huge_alloc(weir_pool *pool, size_t size);
weir_buf *weir__unpooled_alloc(weir_pool *pool, size_t size);
/* Frees what either returned. */
void weir__loose_free(weir_buf *buf);

#endif
