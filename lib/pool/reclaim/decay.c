/* Decay by time: gives back the memory that has gone unused for the pool's decay_ms.
 *
 * That time is cut into ticks. Each tick ages all that is free, and then purges what has expired.
 * The work is done in steps of about a tenth of a millisecond, so that no call stalls an event
 * loop for long.
 *
 * An expired buffer goes from its thread cache or bucket back to its pages, which take on its age.
 * So a tick ages the pages first: otherwise it would age that memory a second time.
 */
#include "decay.h"

#include <errno.h>

#include "../../os/barrier.h"
#include "../cache/cache_stop.h"
#include "../standalone/spare.h"
#include "reclaim.h"

enum {
    /* The most that one step does of each kind of work. */
    STEP_BYTES = 512 * KIB,
    STEP_PURGES = 16,
    STEP_BUFFERS = 512,
    BUFFERS_A_CHUNK = 128, /* Ageing a chunk's granules takes about as long as this many buffers. */
    /* Pending work that has been left for an interval gets this many steps to make up for it. */
    INTERVAL_MS = 8,
    STEPS_AN_INTERVAL = 16,
    INTERVALS_MAX = 32
};

static uint64_t tick_ms(const weir_pool *pool)
{
    return ((uint64_t)pool->config.decay_ms + TICKS_TO_DECAY - 1) / TICKS_TO_DECAY;
}

static bool arena_has_free(const struct arena *arena)
{
    return arena_bucket_bytes(arena) || arena_dirty_bytes(arena) ||
           tally_get(&arena->empty_spans) || atomic_load(&arena->has_idle_chunk);
}

/* Looks at the caches before the arenas, so a buffer on its way from one to the other is seen. */
static bool has_free(weir_pool *pool)
{
    const struct arena *arena;

    if (tally_get(&pool->spares.bytes) || weir__caches_may_hold_buffers(pool))
        return true;
    for (size_t i = 0; (arena = pool_arena(pool, i)); i++)
        if (arena_has_free(arena))
            return true;
    return false;
}

/* A releasing thread frees memory and then reads POOL_ASLEEP. This thread sets that flag and then
 * looks for free memory again. The barrier makes sure that at least one sees what the other did,
 * without a fence in every release. */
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

static void begin_tick(weir_pool *pool, uint64_t now)
{
    struct decay *decay = &pool->decay;
    const uint64_t due = atomic_load(&decay->due_ms);
    const uint64_t passed = due ? 1 + (now - due) / tick_ms(pool) : 1;

    atomic_store(&decay->due_ms, (due ? due : now) + passed * tick_ms(pool));
    decay->ticks = passed < TICKS_TO_DECAY ? (unsigned)passed : TICKS_TO_DECAY;
    decay->next_arena = decay->next_cache = decay->next_step = 0;
    decay->pages = (struct page_cursor){0};
    weir__spares_age(pool, decay->ticks);
}

/* Goes on from where the last call stopped. Returns true once everything has been aged. */
static bool age_some(weir_pool *pool, size_t most_buffers)
{
    struct decay *decay = &pool->decay;
    struct arena *arena;
    size_t done = 0;

    while (done < most_buffers && (arena = pool_arena(pool, decay->next_arena))) {
        if (decay->next_step == 0) {
            const size_t most = 1 + (most_buffers - done) / BUFFERS_A_CHUNK;
            const size_t aged = weir__arena_age_pages(arena, decay->ticks, &decay->pages, most);

            if (aged == most)
                return false;
            done += aged * BUFFERS_A_CHUNK;
            decay->pages = (struct page_cursor){0};
        } else {
            done += weir__arena_age_bucket(arena, decay->next_step - 1, decay->ticks);
        }
        if (decay->next_step++ == pool->core.table.count) {
            decay->next_step = 0;
            decay->next_arena++;
        }
    }
    return done < most_buffers &&
           weir__caches_age(pool, decay->ticks, &decay->next_cache, most_buffers - done);
}

/* Returns true if the tick's work is finished. */
static bool work(weir_pool *pool, struct purge *purge, size_t steps)
{
    if (pool->decay.ticks && !age_some(pool, steps * STEP_BUFFERS))
        return false;
    pool->decay.ticks = 0;
    purge->bytes_left = steps * STEP_BYTES;
    purge->calls_left = steps * STEP_PURGES;
    weir__purge_arenas(pool, purge);
    return !purge_is_spent(purge);
}

static size_t steps_earned(const struct decay *decay, uint64_t now)
{
    if (!atomic_load(&decay->work_pending))
        return 1;
    const uint64_t intervals = (now - atomic_load(&decay->stopped_ms)) / INTERVAL_MS;

    return 1 + smaller(intervals, INTERVALS_MAX) * STEPS_AN_INTERVAL;
}

static int decay_locked(weir_pool *pool, struct purge *purge, bool from_timer)
{
    struct decay *decay = &pool->decay;
    const uint64_t now = decay->now_ms();

    if (!decay->ticks && now >= atomic_load(&decay->due_ms))
        begin_tick(pool, now);
    if (decay->ticks || atomic_load(&decay->work_pending)) {
        const bool finished =
            work(pool, purge, from_timer ? steps_earned(decay, now) : STEPS_AN_INTERVAL);

        atomic_store(&decay->stopped_ms, decay->now_ms());
        atomic_store(&decay->work_pending, !finished);
        if (!finished)
            return 0;
    }
    /* Only a timer puts the pool to sleep. That costs a barrier, which would be wasted on a thread
     * that is allocating: its next call would wake the pool again. */
    if (from_timer && fall_asleep(pool)) {
        atomic_store(&decay->due_ms, 0);
        return -EAGAIN;
    }
    return (int)sub_or_zero(atomic_load(&decay->due_ms), now);
}

static int maintain(weir_pool *pool, bool from_timer)
{
    enum {
        RETRY_MS = 1
    };
    struct purge purge = {.min_age = AGE_EXPIRED};

    if (!pool_decays(pool))
        return -EAGAIN;
    if (!weir__try_lock(&pool->reclaim_lock))
        return RETRY_MS;
    const int wait_ms = decay_locked(pool, &purge, from_timer);

    weir__end_reclaim(pool, &purge);
    return wait_ms;
}

int weir_pool_maintain(weir_pool *pool)
{
    return maintain(pool, true);
}

void weir__maintain_if_overdue(weir_pool *pool)
{
    const struct decay *decay = &pool->decay;
    /* Late enough that a timer, if the program had one, would have come by now. */
    const uint64_t overdue_ms = atomic_load(&decay->work_pending)
                                    ? atomic_load(&decay->stopped_ms) + INTERVAL_MS
                                    : atomic_load(&decay->due_ms) + tick_ms(pool);

    if (pool_decays(pool) && decay->now_ms() >= overdue_ms)
        maintain(pool, false);
}
