/* The exported twins of the inline calls. */
#define WEIR_NO_INLINE
#include <weir/buf.h>
#include <weir/private/fast_path.h>

weir_buf *weir_buf_alloc(weir_pool *pool, size_t size)
{
    return weir_fast_alloc(pool, size);
}

void *weir_buf_data(const weir_buf *buf)
{
    return buf->data;
}

size_t weir_buf_capacity(const weir_buf *buf)
{
    return buf->capacity;
}

weir_buf *weir_buf_retain(weir_buf *buf)
{
    return weir_fast_retain(buf);
}

void weir_buf_release(weir_buf *buf)
{
    weir_fast_release(buf);
}
