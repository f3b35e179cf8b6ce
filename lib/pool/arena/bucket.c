/* A bucket's array, which comes from malloc and grows as the bucket fills. */
#include "bucket.h"

#include <stdlib.h>
#include <string.h>

void weir__bucket_finish(struct bucket *bucket)
{
    free(bucket->bufs);
}

void weir__bucket_shrink_locked(struct bucket *bucket)
{
    if (tally_get(&bucket->length) == 0) {
        free(bucket->bufs);
        bucket->bufs = NULL;
        bucket->room = 0;
    }
}

size_t weir__bucket_take_locked(struct bucket *bucket, weir_buf **out, size_t most)
{
    const size_t length = tally_get(&bucket->length), count = smaller(most, length);

    if (count)
        memcpy(out, bucket->bufs + length - count, count * sizeof *out);
    tally_set(&bucket->length, length - count);
    return count;
}

/* If malloc fails, the bucket just stays shorter. */
static void widen(struct bucket *bucket, size_t wanted)
{
    const size_t room = smaller(2 * wanted, bucket->max_length);
    weir_buf **bufs = realloc(bucket->bufs, room * sizeof *bufs);

    if (bufs) {
        bucket->bufs = bufs;
        bucket->room = (uint32_t)room;
    }
}

size_t weir__bucket_put_locked(struct bucket *bucket, weir_buf *const *bufs, size_t count)
{
    const size_t length = tally_get(&bucket->length);

    if (length + count > bucket->room && bucket->room < bucket->max_length)
        widen(bucket, length + count);
    const size_t kept = smaller(count, bucket->room - length);

    if (kept)
        memcpy(bucket->bufs + length, bufs, kept * sizeof *bufs);
    tally_set(&bucket->length, length + kept);
    return kept;
}

void weir__bucket_drop_locked(struct bucket *bucket, size_t count)
{
    tally_sub(&bucket->length, count);
    if (count)
        memmove(bucket->bufs, bucket->bufs + count,
                tally_get(&bucket->length) * sizeof *bucket->bufs);
}
