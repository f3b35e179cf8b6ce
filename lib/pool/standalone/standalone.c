/* Makes and frees the headers of standalone buffers, and finds the mapping under any buffer. */
#include "standalone.h"

#include <stdlib.h>

#include "../arena/address_map.h"
#include "huge.h"
#include "spare.h"

struct standalone *weir__standalone_create(weir_pool *pool, enum standalone_kind kind)
{
    struct standalone *standalone = malloc(sizeof *standalone);

    if (standalone) {
        *standalone = (struct standalone){
            .header = {.key = make_key(pool_retain(pool), KEY_STANDALONE, CLASS_NONE), .refs = 1},
            .kind = kind,
        };
    }
    return standalone;
}

void weir__standalone_destroy(struct standalone *standalone)
{
    weir_pool *pool = buf_pool(&standalone->header);

    buf_set_refs(&standalone->header, 0);
    free(standalone);
    weir__pool_release(pool);
}

void weir__standalone_free(weir_buf *buf, enum destination to)
{
    weir_pool *pool = buf_pool(buf);
    struct standalone *standalone = standalone_of(buf);

    pool->counters.standalone_buffers--;
    pool->counters.standalone_bytes -= buf->capacity;
    if (standalone->kind == STANDALONE_UNPOOLED) {
        free(buf->data);
        budget_refund(&pool->core.budget, buf->capacity);
    } else if (to == TO_PAGES || !weir__spare_keep(pool, &standalone->mapping)) {
        weir__huge_unmap(pool, &standalone->mapping);
    }
    weir__standalone_destroy(standalone);
}

const struct mapping *weir__mapping_of(const weir_buf *buf)
{
    const struct standalone *standalone = standalone_as(buf, STANDALONE_OVERLAY);

    if (standalone)
        buf = standalone->overlay.inner;
    if (!(buf_flags(buf) & KEY_STANDALONE))
        return &weir__address_map_find(buf->data)->mapping;
    standalone = standalone_as(buf, STANDALONE_HUGE);
    return standalone ? &standalone->mapping : NULL;
}
