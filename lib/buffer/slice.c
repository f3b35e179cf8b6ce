/* Slices: range checks and reference counts around a view of a buffer. */
#include <errno.h>
#include <weir/buf.h>
#include <weir/slice.h>

int weir_slice_init(weir_slice *slice, weir_buf *buf, size_t start, size_t length)
{
    weir_slice whole = {buf, weir_buf_data(buf), weir_buf_capacity(buf)};
    const int error = weir_slice_narrow(&whole, start, length);

    if (!error)
        *slice = weir_slice_retain(whole);
    return error;
}

weir_slice weir_slice_retain(weir_slice slice)
{
    if (slice.buf)
        weir_buf_retain(slice.buf);
    return slice;
}

void weir_slice_release(weir_slice *slice)
{
    if (!slice)
        return;
    weir_buf *buf = slice->buf;

    *slice = (weir_slice){0};
    weir_buf_release(buf);
}

int weir_slice_narrow(weir_slice *slice, size_t start, size_t length)
{
    if (start > slice->length || length > slice->length - start)
        return -ERANGE;
    if (start) /* The empty slice's NULL takes no arithmetic. */
        slice->data += start;
    slice->length = length;
    return 0;
}

int weir_slice_split(weir_slice *slice, size_t length, weir_slice *front)
{
    if (front == slice)
        return -EINVAL;
    if (length > slice->length)
        return -ERANGE;
    *front = weir_slice_retain((weir_slice){slice->buf, slice->data, length});
    return weir_slice_narrow(slice, length, slice->length - length);
}
