/* Reads the kernel's small text files, without allocating. */
#ifndef WEIR_OS_KERNEL_FILE_H
#define WEIR_OS_KERNEL_FILE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Fills `text` with as much of the file as fits, terminated. */
bool weir__read_text(const char *directory, const char *name, char *text, size_t size);

/* Reads the number that ends the first line that starts with `label`. */
bool weir__read_number(const char *directory, const char *name, const char *label,
                       uint64_t *number);

#endif
