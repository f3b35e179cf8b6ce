/* Finding room for a read at the end of a chain. Uses the public API alone. */
#ifndef WEIR_COMMON_READ_ROOM_H
#define WEIR_COMMON_READ_ROOM_H

#include <errno.h>
#include <weir/chain.h>

#include "sizes.h"

/* Reserves `most` bytes or, if the pool or the chain refuses so many, whatever can be had: a short
 * read is better than none. Returns how many bytes to read into `*room`, or a negative errno. */
static inline ssize_t reserve_read_room(weir_chain *chain, size_t most, void **room)
{
    ssize_t reserved = weir_chain_reserve(chain, most, room);

    if (reserved == -ENOMEM || reserved == -EMSGSIZE)
        reserved = weir_chain_reserve(chain, 1, room);
    return reserved < 0 ? reserved : (ssize_t)smaller((size_t)reserved, most);
}

#endif
