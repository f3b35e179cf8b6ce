/* Reads the kernel's text files, without allocating. */
#ifndef WEIR_OS_KERNEL_FILE_H
#define WEIR_OS_KERNEL_FILE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Gets a line without its newline, which it may change. Returns true to stop the reading. */
typedef bool line_fn(char *line, void *context);

/* Returns true if `visit` stopped it. A line longer than PATH_MAX is skipped. */
bool weir__read_lines(const char *directory, const char *name, line_fn *visit, void *context);

/* Reads the number that ends the first line that starts with `label`. */
bool weir__read_number(const char *directory, const char *name, const char *label,
                       uint64_t *number);

#endif
