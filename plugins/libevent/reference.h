/* Lends a counted buffer's bytes to an evbuffer. */
#ifndef WEIR_LIBEVENT_REFERENCE_H
#define WEIR_LIBEVENT_REFERENCE_H

#include <errno.h>
#include <event2/buffer.h>
#include <weir/buf.h>

static inline void reference_release(const void *data, size_t length, void *buf)
{
    (void)data;
    (void)length;
    weir_buf_release(buf);
}

/* Appends bytes of `buf` to `to`, whose end isn't frozen. Takes over one reference to `buf`, even
 * on failure. Returns 0 or -ENOMEM. */
static inline int reference_add(struct evbuffer *to, weir_buf *buf, const void *data, size_t length)
{
    if (evbuffer_add_reference(to, data, length, reference_release, buf) == 0)
        return 0;
    weir_buf_release(buf);
    return -ENOMEM;
}

/* Committing nothing fails only if the end is frozen. */
static inline bool end_is_frozen(struct evbuffer *buffer)
{
    return evbuffer_commit_space(buffer, NULL, 0) != 0;
}

#endif
