/* Arithmetic on sizes, for the library and the plugins. */
#ifndef WEIR_COMMON_SIZES_H
#define WEIR_COMMON_SIZES_H

#include <stddef.h>

static inline size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t larger(size_t a, size_t b)
{
    return a > b ? a : b;
}

#endif
