#include "decay.h"

#include <errno.h>

#include "../os/barrier.h"
#include "cache_stop.h"
#include "reclaim.h"

/* About a millisecond of purging. */
enum {
    BYTES_A_CALL = 8 * MIB,
    PURGES_A_CALL = 256
};

static uint64_t tick_ms(const weir_pool *pool)
{
    return ((uint64_t)pool->config.decay_ms + TICKS_TO_DECAY - 1) / TICKS_TO_DECAY;
}

static bool arena_has_free(const struct arena *arena)
{
    return arena_bucket_bytes(arena) || arena_dirty_bytes(arena) || tally_get(&arena->empty_spans);
}

/* Top tier first, as buffers move. */
static bool has_free(weir_pool *pool)
{
    const struct arena *arena;

    if (weir__caches_stocked(pool))
        return true;
    for (size_t i = 0; (arena = pool_arena(pool, i)); i++)
        if (arena_has_free(arena))
            return true;
    return false;
}

/* A slow path frees, then reads the state; this sets the state, then looks again. The barrier keeps
 * both from missing the other, and spares the slow path a fence. */
static bool fall_asleep(weir_pool *pool)
{
    if (has_free(pool))
        return false;
    if (atomic_fetch_or(&pool->state, POOL_ASLEEP) & POOL_ASLEEP)
        return true;
    if (weir__barrier_works())
        weir__barrier();
    if (!has_free(pool))
        return true;
    atomic_fetch_and(&pool->state, ~(unsigned)POOL_ASLEEP);
    return false;
}

static void tick(weir_pool *pool, uint64_t now)
{
    const uint64_t due = atomic_load(&pool->decay.due_ms);
    const uint64_t passed = due ? 1 + (now - due) / tick_ms(pool) : 1;
    const unsigned ticks = passed < TICKS_TO_DECAY ? (unsigned)passed : TICKS_TO_DECAY;
    struct arena *arena;

    atomic_store(&pool->decay.due_ms, (due ? due : now) + passed * tick_ms(pool));
    for (size_t i = 0; (arena = pool_arena(pool, i)); i++)
        weir__arena_age(arena, ticks);
    weir__caches_age(pool, ticks);
    atomic_store(&pool->decay.purge_pending, true);
}

static int work_in_turn(weir_pool *pool, struct purge *purge, bool may_sleep)
{
    struct decay *decay = &pool->decay;
    const uint64_t now = decay->now_ms();

    if (now >= atomic_load(&decay->due_ms))
        tick(pool, now);
    if (atomic_load(&decay->purge_pending)) {
        weir__purge_arenas(pool, purge);
        if (purge_is_spent(purge))
            return 0;
        atomic_store(&decay->purge_pending, false);
    }
    if (may_sleep && fall_asleep(pool)) {
        atomic_store(&decay->due_ms, 0); /* The ticks start afresh. */
        return -EAGAIN;
    }
    return (int)(atomic_load(&decay->due_ms) - now);
}

static int maintain(weir_pool *pool, bool may_sleep)
{
    enum {
        RETRY_MS = 1
    };
    struct purge purge = {
        .min_age = AGE_EXPIRED, .bytes_left = BYTES_A_CALL, .calls_left = PURGES_A_CALL};

    if (!pool_decays(pool))
        return -EAGAIN;
    if (!weir__try_lock(&pool->turn))
        return RETRY_MS;
    const int wait_ms = work_in_turn(pool, &purge, may_sleep);

    weir__end_turn(pool, &purge);
    return wait_ms;
}

int weir_pool_maintain(weir_pool *pool)
{
    return maintain(pool, true);
}

/* The caller is allocating, so a sleep would end at once, having cost two barriers. */
void weir__maintain_if_overdue(weir_pool *pool)
{
    if (pool_decays(pool) &&
        (atomic_load(&pool->decay.purge_pending) ||
         pool->decay.now_ms() >= atomic_load(&pool->decay.due_ms) + tick_ms(pool)))
        maintain(pool, false);
}
