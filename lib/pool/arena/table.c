/* A table of several pages is mapped, so that only those in use are resident: calloc would write
 * them all. */
#include "table.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "../../debug/tools.h"
#include "../../os/numbers.h"
#include "../../os/pages.h"

enum {
    CACHE_LINE = 64
};

static bool is_mapped(size_t size)
{
    return size > 2 * weir__os_page_size();
}

void *weir__table_create(size_t size)
{
    const size_t page = weir__os_page_size();
    void *table;

    if (!is_mapped(size))
        return posix_memalign(&table, CACHE_LINE, size) == 0 ? memset(table, 0, size) : NULL;
    table = weir__pages_map(round_up(size, page), page, -1, MADV_NOHUGEPAGE);
    if (table)
        weir__tools_add_root(table, size);
    return table;
}

void weir__table_destroy(void *table, size_t size)
{
    if (!is_mapped(size)) {
        free(table);
        return;
    }
    weir__tools_remove_root(table, size);
    munmap(table, size);
}
