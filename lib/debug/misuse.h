/* Every report of misuse goes through here. */
#ifndef WEIR_DEBUG_MISUSE_H
#define WEIR_DEBUG_MISUSE_H

#include <weir/debug.h>

/* Call it with no lock held. Returns only if the user's handler does. */
void weir__misuse(weir_misuse kind, const void *subject, const char *format, ...)
    __attribute__((format(printf, 3, 4), cold));

#endif
