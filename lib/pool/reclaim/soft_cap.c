/* The soft cap. When held passes it, the pool gives back what is free. If that isn't enough, the
 * pool is "over the soft cap" until held falls again, and keeps what is free within an allowance:
 *
 *   bytes allotted to thread caches + bytes in buckets + dirty bytes <= (live + cached) / 17
 *
 * A cache counts as full, because its owner can fill it through the fast path unseen. Adding up the
 * two sides visits every arena, so a count leaves the difference behind as credit. Each slow path
 * spends from that what it frees, and the thread that overdraws it counts again.
 *
 * A pool that was destroyed with buffers still out shrinks by the same rule.
 */
#include "soft_cap.h"

#include <errno.h>

#include "../cache/cache_stop.h"
#include "../config/config.h"
#include "reclaim.h"

enum {
    SOFT_SLACK_DIVISOR = 8,
    GIVE_BACK_ROUNDS = 3,
    /* The rest divide the allowance. */
    CACHES_GROW_DIVISOR = 3,  /* Thread caches may grow to this part of it together... */
    CACHES_RESET_DIVISOR = 2, /* ...and start again from nothing if they come to hold this part. */
    GIVE_BACK_DIVISOR = 16    /* When memory goes back, this part is left unused. */
};

struct count {
    size_t allowance;
    size_t allotted, in_buckets, dirty;
};

static size_t soft_cap_of(const weir_pool *pool)
{
    return atomic_load(&pool->core.budget.soft_cap);
}

/* Held must fall to here for the pool to stop being over the cap, so that the state doesn't flap.
 */
static size_t relaxed_level(const weir_pool *pool)
{
    return below_cap(soft_cap_of(pool), SOFT_SLACK_DIVISOR);
}

static void pass_soft_cap(weir_pool *pool)
{
    weir__pool_notify(pool, WEIR_POOL_SOFT_CAP, pool_held_bytes(pool));
    weir__reclaim(pool, relaxed_level(pool));
    if (pool_held_bytes(pool) > relaxed_level(pool)) {
        atomic_store(&pool->allowance.allotted_limit, 0);
        atomic_fetch_or(&pool->state, POOL_OVER_SOFT_CAP);
        weir__reclaim(pool, 0);
    }
}

static struct count count_free(const weir_pool *pool)
{
    struct count count = {.allotted = atomic_load(&pool->allowance.allotted)};
    size_t out = pool->counters.standalone_bytes;
    const struct arena *arena;

    for (size_t i = 0; (arena = pool_arena(pool, i)); i++) {
        out += tally_get(&arena->out_bytes);
        count.in_buckets += arena_bucket_bytes(arena);
        count.dirty += arena_dirty_bytes(arena);
    }
    /* Above a hard cap that was lowered, allocation must fail: so nothing is kept for reuse. */
    if (pool_held_bytes(pool) <= weir_pool_hard_cap(pool))
        count.allowance = out / ALLOWANCE_DIVISOR;
    return count;
}

static size_t total_free(struct count count)
{
    return count.allotted + count.in_buckets + count.dirty;
}

/* A credit close to 0 would soon be overdrawn again, so memory goes back a little before that. */
static bool is_too_much(struct count count)
{
    const size_t least_credit =
        (count.allowance - below_cap(count.allowance, GIVE_BACK_DIVISOR)) / 4;

    return total_free(count) > count.allowance - least_credit ||
           count.allotted > count.allowance / CACHES_RESET_DIVISOR;
}

/* How poorly a bucket of `length` buffers would use the allowance. The number in use in a class
 * wanders, so the chance that a bucket runs empty falls as 1 / length, and rises with how many
 * buffers the class has out. The fewest allocations need fresh pages when this is equal for all. */
static size_t waste_of(const struct arena *arena, unsigned cls, size_t length)
{
    const size_t bytes = length * arena->core->table.classes[cls].capacity;

    return length ? bytes * length / larger(tally_get(&arena->classes[cls].out), length) : 0;
}

/* Shortens each bucket whose waste is above `most`. Returns the largest waste that is left. */
static size_t cut_buckets(struct arena *arena, size_t most)
{
    size_t largest = 0;

    for (unsigned cls = 0; cls < arena->core->table.count && arena_bucket_bytes(arena); cls++) {
        const size_t length = tally_get(&arena->classes[cls].bucket.length);
        size_t kept = most ? length : 0;

        while (waste_of(arena, cls, kept) > most)
            kept -= 1 + kept / 16;
        if (kept < length)
            weir__arena_cut_bucket(arena, cls, kept);
        largest = larger(largest, waste_of(arena, cls, kept));
    }
    return largest;
}

/* Frees buffers from the most wasteful buckets, until all of them together hold `target` bytes. */
static void thin_buckets(weir_pool *pool, size_t target)
{
    for (size_t most = target ? SIZE_MAX : 0; pool_bucket_bytes(pool) > target;) {
        struct arena *arena;
        size_t largest = 0;

        for (size_t i = 0; (arena = pool_arena(pool, i)); i++)
            largest = larger(largest, cut_buckets(arena, most));
        if (most == 0)
            return; /* What is there now has come since, and will be counted. */
        most = largest / 8 * 7;
    }
}

static void give_back_locked(weir_pool *pool, struct count count, struct purge *purge)
{
    /* While the program only releases, nothing will be reused, and larger batches cost less. */
    const bool reusing = atomic_exchange(&pool->allowance.allocated, false);
    const size_t target = below_cap(count.allowance, reusing ? GIVE_BACK_DIVISOR : 1);

    if (count.allotted > smaller(target, count.allowance / CACHES_RESET_DIVISOR))
        weir__caches_empty(pool);

    /* Dirty pages go before buffers in buckets, which are cheaper to use again. */
    const size_t left = sub_or_zero(target, atomic_load(&pool->allowance.allotted));

    thin_buckets(pool, left);
    purge->bytes_left =
        target ? sub_or_zero(pool_bucket_bytes(pool) + pool_dirty_bytes(pool), left) : SIZE_MAX;
    purge->keep_last_chunk = !pool_is(pool, POOL_CLOSED);
    weir__purge_arenas(pool, purge);
}

/* Gives back what is over the allowance, or else renews the credit. */
static void recount(weir_pool *pool)
{
    struct allowance *allowance = &pool->allowance;
    ptrdiff_t credit = atomic_load(&allowance->credit);
    struct count count = count_free(pool);

    atomic_store(&allowance->allotted_limit, count.allowance / CACHES_GROW_DIVISOR);
    if (!is_too_much(count)) {
        /* This fails if another thread has spent more meanwhile, and then that one counts too. */
        atomic_compare_exchange_strong(&allowance->credit, &credit,
                                       (ptrdiff_t)(count.allowance - total_free(count)));
        return;
    }
    struct purge purge = weir__begin_reclaim(pool);

    /* The last holder of the lock may have done the work. Or one round may not be enough, since
     * the allowance shrinks with the cached buffers that go. */
    for (unsigned round = 0; round < GIVE_BACK_ROUNDS && is_too_much(count = count_free(pool));
         round++)
        give_back_locked(pool, count, &purge);
    weir__end_reclaim(pool, &purge);
}

static void update_state(weir_pool *pool)
{
    if (pool_is(pool, POOL_OVER_SOFT_CAP) && pool_held_bytes(pool) <= relaxed_level(pool))
        atomic_fetch_and(&pool->state, ~(unsigned)POOL_OVER_SOFT_CAP);
    /* An observer that answers the event by releasing buffers comes back here, still over the cap.
     */
    if (!pool_is(pool, POOL_OVER_SOFT_CAP) && pool_held_bytes(pool) > soft_cap_of(pool) &&
        !weir__pool_is_notifying(pool, WEIR_POOL_SOFT_CAP))
        pass_soft_cap(pool);
    weir__pool_wake(pool);
}

void weir__apply_soft_cap(weir_pool *pool)
{
    const bool overdrawn =
        pool_is(pool, POOL_OVER_SOFT_CAP | POOL_CLOSED) && atomic_load(&pool->allowance.credit) < 0;

    if (!overdrawn && atomic_load(&pool->state) == POOL_OVER_SOFT_CAP &&
        pool_held_bytes(pool) > relaxed_level(pool))
        return;
    /* The caller's reference may be the one that its thread cache holds. If this pool is closed, a
     * backing or an observer that uses another pool can end that cache under us. */
    pool_retain(pool);
    if (overdrawn)
        recount(pool);
    if (!pool_is(pool, POOL_CLOSED))
        update_state(pool);
    weir__pool_release(pool);
}

int weir_pool_set_caps(weir_pool *pool, size_t soft_cap, size_t hard_cap)
{
    struct budget *budget = &pool->core.budget;

    if (hard_cap && soft_cap > hard_cap)
        return -EINVAL;
    weir__resolve_caps(&soft_cap, &hard_cap);

    const size_t kernel_cap = weir__resolve_kernel_cap(&pool->config, hard_cap);

    weir__lock(&pool->lock);
    atomic_store(&budget->kernel_cap, kernel_cap);
    atomic_store(&budget->soft_cap, soft_cap);
    atomic_store(&budget->hard_cap, hard_cap);
    weir__unlock(&pool->lock);
    if (pool_held_bytes(pool) > hard_cap)
        weir__reclaim(pool, hard_cap);
    atomic_store(&pool->allowance.credit, -1);
    finish_slow_path(pool);
    return 0;
}
