#include "decay.h"

#include <errno.h>

#include "../os/barrier.h"
#include "cache_stop.h"
#include "reclaim.h"

enum {
    /* A step is about a millisecond of purging. */
    STEP_BYTES = 8 * MIB,
    STEP_PURGES = 256,
    /* A timer that doesn't come straight back for the next step earns more of them. */
    LATE_MS_A_STEP = 8,
    STEPS_MAX = 32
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

static size_t steps_earned(const struct decay *decay, uint64_t now)
{
    const uint64_t late_ms = atomic_load(&decay->purge_pending) ? now - decay->stopped_ms : 0;

    return late_ms < STEPS_MAX * LATE_MS_A_STEP ? 1 + (size_t)late_ms / LATE_MS_A_STEP : STEPS_MAX;
}

static int work_in_turn(weir_pool *pool, struct purge *purge, bool from_timer)
{
    struct decay *decay = &pool->decay;
    const uint64_t now = decay->now_ms();
    const size_t steps = from_timer ? steps_earned(decay, now) : 1;

    purge->bytes_left = steps * STEP_BYTES;
    purge->calls_left = steps * STEP_PURGES;
    if (now >= atomic_load(&decay->due_ms))
        tick(pool, now);
    if (atomic_load(&decay->purge_pending)) {
        weir__purge_arenas(pool, purge);
        decay->stopped_ms = decay->now_ms();
        if (purge_is_spent(purge))
            return 0;
        atomic_store(&decay->purge_pending, false);
    }
    /* For a caller that is allocating, a sleep would end at once, having cost two barriers. */
    if (from_timer && fall_asleep(pool)) {
        atomic_store(&decay->due_ms, 0); /* The ticks start afresh. */
        return -EAGAIN;
    }
    return (int)(atomic_load(&decay->due_ms) - now);
}

static int maintain(weir_pool *pool, bool from_timer)
{
    enum {
        RETRY_MS = 1
    };
    struct purge purge = {.min_age = AGE_EXPIRED};

    if (!pool_decays(pool))
        return -EAGAIN;
    if (!weir__try_lock(&pool->turn))
        return RETRY_MS;
    const int wait_ms = work_in_turn(pool, &purge, from_timer);

    weir__end_turn(pool, &purge);
    return wait_ms;
}

int weir_pool_maintain(weir_pool *pool)
{
    return maintain(pool, true);
}

void weir__maintain_if_overdue(weir_pool *pool)
{
    if (pool_decays(pool) &&
        (atomic_load(&pool->decay.purge_pending) ||
         pool->decay.now_ms() >= atomic_load(&pool->decay.due_ms) + tick_ms(pool)))
        maintain(pool, false);
}
