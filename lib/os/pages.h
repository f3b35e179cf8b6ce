/* Mapping and purging the kernel's pages, so that only what is touched is resident.
 *
 * That holds under mlockall too, where the kernel would fill a new mapping at once and refuse to
 * purge it. Such memory is switched to being locked page by page, as it is touched.
 */
#ifndef WEIR_OS_PAGES_H
#define WEIR_OS_PAGES_H

#include <stddef.h>

size_t weir__os_page_size(void);

/* Maps `length` zeroed bytes, or the start of `fd` if that isn't -1. `advice` is MADV_HUGEPAGE or
 * MADV_NOHUGEPAGE. Returns NULL if there is no memory. */
void *weir__pages_map(size_t length, size_t alignment, int fd, int advice);

/* As madvise, for advice that discards pages, even locked ones. Returns 0 or a negative errno. */
int weir__pages_discard(void *start, size_t length, int advice);

/* Lengthens private memory from weir__pages_map, without copying it. Returns where it is now, at a
 * multiple of the OS page, or NULL if it stays as it was. */
void *weir__pages_lengthen(void *start, size_t length, size_t new_length);

/* Zeroes a range without making more of it resident. `advice` must discard pages of that mapping
 * so that they read as zeroes. */
void weir__pages_zero(void *start, size_t length, int advice);

#endif
