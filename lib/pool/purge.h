/* Gives an arena's free memory back. The caller of each function, but for the last, holds the
 * pool's turn: so one thread purges at a time, and no other removes a chunk. */
#ifndef WEIR_POOL_PURGE_H
#define WEIR_POOL_PURGE_H

#include "arena.h"

/* A piece of work, which may go on from arena to arena. */
struct purge {
    unsigned min_age;
    size_t bytes_left, calls_left; /* It stops when either runs out. */
    bool unmap_records;
    size_t returned, unmapped_chunks; /* So far. */
};

static inline bool purge_is_spent(const struct purge *purge)
{
    return purge->bytes_left == 0 || purge->calls_left == 0;
}

void weir__arena_purge(struct arena *arena, struct purge *purge);

/* Ages all that is free in the arena, and frees the buffers that have expired in its buckets. */
void weir__arena_age(struct arena *arena, unsigned ticks);

/* Returns how many buffers it freed. */
size_t weir__arena_empty_bucket(struct arena *arena, unsigned cls);

/* Waits for the one call to the backing that may be under way. */
void weir__arena_await_purge(struct arena *arena);

#endif
