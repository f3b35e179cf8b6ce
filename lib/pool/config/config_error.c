#include "config_error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

int weir__config_error(char *why, size_t why_size, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(why, why ? why_size : 0, format, arguments);
    va_end(arguments);
    return -EINVAL;
}
