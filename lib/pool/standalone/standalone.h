/* Buffers that no chunk holds, each with a header from malloc and a reference to its pool. */
#ifndef WEIR_POOL_STANDALONE_H
#define WEIR_POOL_STANDALONE_H

#include "../cache/arena_batch.h"
#include "../state/pool_state.h"

enum standalone_kind {
    STANDALONE_HUGE,     /* A mapping of its own. */
    STANDALONE_UNPOOLED, /* A block from malloc. */
    STANDALONE_WRAPPED,  /* The user's memory. */
    STANDALONE_OVERLAY   /* Another buffer's bytes: see overlay.h. */
};

/* The header is first because the program points at it, and Valgrind calls a block possibly lost
 * unless something points at its start. The header's count lies past the two words that free writes
 * in a small block, so a second release still finds it 0 and can be reported. */
struct standalone {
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
        } overlay;
    };
    enum standalone_kind kind;
};

static inline struct standalone *standalone_of(weir_buf *buf)
{
    return CONTAINER_OF(buf, struct standalone, header);
}

/* Returns NULL unless `buf` is standalone, and of that kind. */
static inline const struct standalone *standalone_as(const weir_buf *buf, enum standalone_kind kind)
{
    if (!(buf_flags(buf) & KEY_STANDALONE))
        return NULL;
    const struct standalone *standalone =
        (const void *)((const char *)buf - offsetof(struct standalone, header));

    return standalone->kind == kind ? standalone : NULL;
}

/* Returns a header with one reference and no bytes yet, or NULL if malloc fails. */
struct standalone *weir__standalone_create(weir_pool *pool, enum standalone_kind kind);
void weir__standalone_destroy(struct standalone *standalone);

/* Frees a huge or unpooled buffer. With TO_BUCKET, a huge one's mapping may be kept as a spare. */
void weir__standalone_free(weir_buf *buf, enum destination to);

/* Returns the mapping that holds the buffer's bytes, or NULL if they aren't from a backing. */
const struct mapping *weir__mapping_of(const weir_buf *buf);

/* True in a forked child of a shared buffer: the parent is still using its bytes. */
static inline bool buf_is_inherited(const weir_buf *buf)
{
    const struct mapping *mapping = weir__mapping_of(buf);

    return mapping && weir__mapping_inherited(mapping);
}

#endif
