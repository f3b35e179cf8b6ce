/* Tells the user what is wrong with a configuration. */
#ifndef WEIR_POOL_CONFIG_ERROR_H
#define WEIR_POOL_CONFIG_ERROR_H

#include <stddef.h>

/* Writes a reason as weir_config_check does, and returns -EINVAL. */
int weir__config_error(char *why, size_t why_size, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
