/* The kernel's reserved huge pages (hugetlb), made safe to touch.
 *
 * Where a touch needs a reserved page and none can be had, the kernel sends SIGBUS. That can happen
 * in two ways:
 *   - A cgroup's hugetlb limit is checked at the first touch. So a mapping is filled at once.
 *   - After fork, a write by either process needs a page for the copy, and it is the child that
 *     goes without. So a child gets the same bytes in ordinary pages.
 */
#ifndef WEIR_OS_HUGE_PAGES_H
#define WEIR_OS_HUGE_PAGES_H

#include <stddef.h>

/* The size of a transparent huge page. */
size_t weir__huge_page_size(void);

/* Returns NULL unless all of it can be had in reserved pages of `page_size`. */
void *weir__huge_pages_map(size_t length, size_t page_size);

/* Call it before unmapping what may have come from weir__huge_pages_map. */
void weir__huge_pages_forget(const void *base);

/* Fork's three handlers call these while the gate is closed: see lock.h. */
void weir__huge_pages_before_fork(void);
void weir__huge_pages_in_parent(void);
void weir__huge_pages_in_child(void);

#endif
