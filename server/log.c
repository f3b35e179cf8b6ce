/* Messages for the operator. */
#include "log.h"

#include <stdarg.h>
#include <stdio.h>

bool log_error(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    flockfile(stderr);
    fputs("weir-server: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    funlockfile(stderr);
    va_end(arguments);
    return false;
}
