/* For a function that stands in for a library's: finds the definition that it hides. */
#ifndef WEIR_PLUGINS_NEXT_H
#define WEIR_PLUGINS_NEXT_H

#include <stdbool.h>

/* Any function. Cast it to its real type to call it. */
typedef void any_fn(void);

struct next {
    const char *name;
    any_fn *_Atomic global; /* The answer for every caller, once it is known. */
};

/* Returns what a call to `next->name` from the address `caller` would have reached without the
 * stand-in, or NULL if no loaded library has it. Any thread. Preserves errno. */
any_fn *weir__next(struct next *next, const void *caller);

/* As dlsym, but leaves no error behind for the program's next dlerror. */
any_fn *weir__find_function(void *handle, const char *name);

/* Returns whether the next definitions of two functions are in one library. */
bool weir__are_together(const char *name, const char *other_name);

/* Declares `real`, the hidden definition of `function`. Use it in the stand-in itself. */
#define FIND_REAL(function)                                                                        \
    static struct next next = {.name = #function};                                                 \
    __typeof__(function) *const real =                                                             \
        (__typeof__(function) *)weir__next(&next, __builtin_return_address(0))

#endif
