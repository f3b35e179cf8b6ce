/* Public structs that begin with their `size`, and may grow at the end. A program's copy may be
 * shorter or longer than the library's, so the library works on a copy of its own. */
#ifndef WEIR_COMMON_SIZED_H
#define WEIR_COMMON_SIZED_H

#include <stdbool.h>
#include <string.h>

#include "sizes.h"

/* True if the program's struct reaches as far as `member`. To check a struct's size, name the last
 * member that it had when it was first released: `sizeof` would refuse old programs once it grows.
 */
#define SIZED_HAS(sized, member)                                                                   \
    ((sized)->size >= offsetof(__typeof__(*(sized)), member) + sizeof((sized)->member))

/* Copies the members that both structs have. `to` keeps its size and its other members. */
#define SIZED_COPY(to, from)                                                                       \
    memcpy(&(to)->size + 1, &(from)->size + 1, smaller((to)->size, (from)->size) - sizeof(size_t))

/* True if a struct from a later version leaves all that this one doesn't know at 0. */
#define SIZED_IS_UNDERSTOOD(sized) sized_is_zero_from(sized, (sized)->size, sizeof *(sized))

/* A member of weir_transport_ops that comes after `self`, or 0 if the table has none such. */
#define OPTIONAL_OP(transport, member)                                                             \
    (SIZED_HAS((transport)->ops, member) && (transport)->ops->self == (transport)->ops             \
         ? (transport)->ops->member                                                                \
         : 0)

static inline bool sized_is_zero_from(const void *sized, size_t size, size_t known)
{
    enum {
        SIZE_LIMIT = 4096
    };
    const char *bytes = sized;

    if (size > SIZE_LIMIT)
        return false;
    while (size > known && bytes[size - 1] == 0)
        size--;
    return size <= known;
}

#endif
