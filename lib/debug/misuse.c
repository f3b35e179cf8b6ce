/* Hands a report of misuse to the program's handler, or else prints it and aborts. */
#include "misuse.h"

#include <errno.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "stack.h"

static _Atomic(weir_misuse_fn *) user_handler;

weir_misuse_fn *weir_misuse_set_handler(weir_misuse_fn *handler)
{
    return atomic_exchange(&user_handler, handler);
}

static _Noreturn void report_and_abort(const void *subject, const char *message)
{
    struct stack stack;

    fprintf(stderr, "weir: %s (%p)\n", message, subject);
    weir__stack_capture(&stack);
    weir__stack_print(&stack, stderr);
    abort();
}

void weir__misuse(weir_misuse kind, const void *subject, const char *format, ...)
{
    const int saved_errno = errno;
    weir_misuse_fn *handler = atomic_load(&user_handler);
    char message[160];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (!handler)
        report_and_abort(subject, message);
    handler(kind, subject, message);
    errno = saved_errno;
}
