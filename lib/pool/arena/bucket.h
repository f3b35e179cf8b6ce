/* A bucket: an arena's stack of free buffers of one class. Thread caches fill from it and spill
 * into it. It has a lock of its own, which the caller takes. It starts as all zero, lock and
 * all. */
#ifndef WEIR_POOL_BUCKET_H
#define WEIR_POOL_BUCKET_H

#include <weir/base.h>

#include "../../os/lock.h"
#include "../../os/numbers.h"

struct bucket {
    _Alignas(64) struct lock lock;
    weir_buf **bufs; /* Oldest first. */
    tally length;
    uint32_t room;       /* Of the array. */
    uint32_t max_length; /* The most that it may keep. */
};

void weir__bucket_finish(struct bucket *bucket);

/* Frees the array of a bucket that is empty. */
void weir__bucket_shrink_locked(struct bucket *bucket);

/* Moves out up to `most` of the newest, and returns how many. */
size_t weir__bucket_take_locked(struct bucket *bucket, weir_buf **out, size_t most);

/* Keeps as many of the first of `bufs` as fit, and returns how many. */
size_t weir__bucket_put_locked(struct bucket *bucket, weir_buf *const *bufs, size_t count);

/* Removes the `count` oldest, which the caller has freed. */
void weir__bucket_drop_locked(struct bucket *bucket, size_t count);

#endif
