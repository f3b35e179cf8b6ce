/* The running library's version. */
#include <weir/base.h>

const char *weir_version(void)
{
    return WEIR_VERSION_TEXT;
}
