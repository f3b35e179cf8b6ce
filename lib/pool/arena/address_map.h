/* From any address to the chunk that holds it, for the whole process and with no lock. */
#ifndef WEIR_POOL_ADDRESS_MAP_H
#define WEIR_POOL_ADDRESS_MAP_H

#include <stdbool.h>
#include <stddef.h>

/* Chunks start and end on multiples of this. */
#define ADDRESS_MAP_UNIT ((size_t)64 * 1024)

struct chunk;

/* A NULL `chunk` clears the range. Returns false if there is no memory, or if the range is beyond
 * the 48 bits that Linux hands out unasked; part of it may then be set. */
bool weir__address_map_set(const void *base, size_t length, struct chunk *chunk);

struct chunk *weir__address_map_find(const void *address);

#endif
