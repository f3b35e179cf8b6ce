/* Writes checked mode's patterns in and around a buffer, and checks the guards at its release. */
#include "checked.h"

#include <string.h>

#include "../../debug/tools.h"
#include "../standalone/quarantine.h"

enum {
    FILL_NEW = 0xcd,
    FILL_GUARD = 0xfd,
    GUARD_SIZE = 32
};

static size_t front_guard_size(const weir_pool *pool)
{
    return larger(pool->config.alignment, GUARD_SIZE);
}

size_t weir__checked_size(const weir_pool *pool, size_t size)
{
    return size > PTRDIFF_MAX ? size : front_guard_size(pool) + size + GUARD_SIZE;
}

void weir__checked_begin(struct standalone *overlay, size_t size)
{
    const size_t front = front_guard_size(buf_pool(&overlay->header));
    char *start = overlay->overlay.inner->data;

    overlay->header.data = start + front;
    overlay->header.capacity = size;
    memset(start, FILL_GUARD, front);
    memset(start + front, FILL_NEW, size);
    memset(start + front + size, FILL_GUARD, GUARD_SIZE);
    /* Under AddressSanitizer or Valgrind, an overrun is then caught at the line that makes it. */
    weir__poison(start, front);
    weir__unpoison(start + front, size);
    weir__poison(start + front + size, overlay->overlay.inner->capacity - front - size);
}

bool weir__checked_end(struct standalone *overlay, bool keep)
{
    weir_pool *pool = buf_pool(&overlay->header);
    const ptrdiff_t size = (ptrdiff_t)overlay->header.capacity;

    weir__expect_fill(overlay, -(ptrdiff_t)front_guard_size(pool), 0, FILL_GUARD,
                      WEIR_MISUSE_OVERRUN);
    weir__expect_fill(overlay, size, size + GUARD_SIZE, FILL_GUARD, WEIR_MISUSE_OVERRUN);
    memset(overlay->header.data, FILL_FREE, overlay->header.capacity);
    weir__poison(overlay->header.data, overlay->header.capacity);
    return keep && weir__quarantine_add(overlay);
}
