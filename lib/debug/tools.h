/* AddressSanitizer, ThreadSanitizer and Valgrind, found at run time: the program may have been
 * built with one though the library wasn't. Each call does nothing when its tool is absent. */
#ifndef WEIR_DEBUG_TOOLS_H
#define WEIR_DEBUG_TOOLS_H

#include <stdbool.h>
#include <stddef.h>

bool weir__under_asan(void);
bool weir__under_tsan(void);
bool weir__under_valgrind(void);

/* Makes any access an error. */
void weir__poison(const void *start, size_t length);
/* Allows access again; the bytes count as not yet written. */
void weir__unpoison(const void *start, size_t length);
/* Allows reading what was written before the poison. */
void weir__reveal(const void *start, size_t length);

/* Has LeakSanitizer search a mapping for pointers, or a block from malloc that only it points to
 * would be reported as leaked. */
void weir__tools_add_root(const void *base, size_t length);
void weir__tools_remove_root(const void *base, size_t length);

/* As those, and poisons the new chunk too. */
void weir__tools_add_chunk(const void *base, size_t length);
void weir__tools_remove_chunk(const void *base, size_t length);

#endif
