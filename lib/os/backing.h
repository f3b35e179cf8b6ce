/* Where memory comes from: the built-in backings, and mappings from any backing. */
#ifndef WEIR_OS_BACKING_H
#define WEIR_OS_BACKING_H

#include <weir/config.h>

#include "pages.h"

struct mapping {
    char *base;
    size_t length;
    int fd;              /* -1 unless shared. */
    unsigned generation; /* Of the process that made it. */
};

/* `kind` must be valid. */
weir_backing weir__backing_of_kind(weir_backing_kind kind);

/* Returns false if the backing has no memory, or ignored `alignment`. */
bool weir__map(const weir_backing *backing, size_t length, size_t alignment, struct mapping *out);
void weir__unmap(const weir_backing *backing, const struct mapping *mapping);

/* Returns false if the bytes stay resident. */
bool weir__purge(const weir_backing *backing, const struct mapping *mapping, size_t offset,
                 size_t length);

/* True of the backing whose mappings may be lengthened, or unmapped in part. */
bool weir__backing_is_anonymous(const weir_backing *backing);

/* Zeroes a part of one of its mappings. Where the backing allows, no page becomes resident. */
void weir__backing_zero(const weir_backing *backing, void *start, size_t length);

/* True of shared memory that came through fork: the parent still uses it. */
bool weir__mapping_inherited(const struct mapping *mapping);
/* False unless this process was forked from one that had mapped shared memory. */
extern __attribute__((visibility("hidden"))) bool weir__may_have_inherited;
void weir__mappings_note_fork(void);

#endif
