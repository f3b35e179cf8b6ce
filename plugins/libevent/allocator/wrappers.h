/* Wrappers for the libevent calls whose results programs pass to free(). */
#ifndef WEIR_LIBEVENT_WRAPPERS_H
#define WEIR_LIBEVENT_WRAPPERS_H

#include <stdbool.h>

/* Returns whether the calling thread is inside such a call: its memory must be libc's. */
bool weir__wrapper_is_running(void);

/* Returns 0 if the program's calls reach the wrappers; -ENOTSUP if not; -ENOMEM. */
int weir__wrappers_check(void);

#endif
