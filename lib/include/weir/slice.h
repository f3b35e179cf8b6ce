/* Slices: read-only views that keep their buffer alive. No call here copies bytes.
 *
 * A slice is a small value. One that is *owned* carries a reference, for its holder to release. One
 * that is *borrowed*, such as a copy made by assignment, lasts as long as its lender. Any thread
 * may use or release a slice.
 */
#ifndef WEIR_SLICE_H
#define WEIR_SLICE_H

#include <weir/base.h>

WEIR_BEGIN_DECLS

/** A view of some of a buffer's bytes. All zeroes is the empty slice, with no buffer. */
typedef struct weir_slice {
    /** The buffer that the bytes lie in. */
    weir_buf *buf;
    /** The first byte. */
    const uint8_t *data;
    /** How many bytes there are. */
    size_t length;
} weir_slice;

/**
 * Makes `*slice` an owned view of `length` bytes of `buf` from `start`. The caller's reference to
 * `buf` stays the caller's. Returns 0, or -ERANGE if the bytes pass its capacity.
 */
WEIR_API int weir_slice_init(weir_slice *slice, weir_buf *buf, size_t start, size_t length);

/** Returns an owned slice of the same bytes. */
WEIR_API weir_slice weir_slice_retain(weir_slice slice);

/** Drops an owned slice's reference and leaves it empty. Accepts NULL and the empty slice. */
WEIR_API void weir_slice_release(weir_slice *slice);

/**
 * Narrows an owned or borrowed slice to `length` of its bytes from `start`.
 * Returns 0, or -ERANGE if it is too short.
 */
WEIR_API int weir_slice_narrow(weir_slice *slice, size_t start, size_t length);

/**
 * Takes the first `length` bytes off `slice` and makes `*front` an owned slice of them.
 * Returns 0; -ERANGE if `slice` is too short; -EINVAL if `front` is `slice`.
 */
WEIR_API int weir_slice_split(weir_slice *slice, size_t length, weir_slice *front);

WEIR_END_DECLS

#endif
