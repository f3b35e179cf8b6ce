/* weir_pool_dump: picks the writer for a format. */
#include "dump.h"

#include <errno.h>

int weir_pool_dump(weir_pool *pool, weir_format format, FILE *out)
{
    static int (*const writers[])(weir_pool * pool, FILE * out) = {
        [WEIR_FORMAT_TEXT] = weir__dump_text,
        [WEIR_FORMAT_JSON] = weir__dump_json,
        [WEIR_FORMAT_PROMETHEUS] = weir__dump_prometheus,
    };

    if (!pool || !out || (unsigned)format > WEIR_FORMAT_PROMETHEUS)
        return -EINVAL;
    const int result = writers[format](pool, out);

    return fflush(out) != 0 || ferror(out) ? -EIO : result;
}
