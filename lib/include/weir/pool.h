/* A pool's life, its caps, and giving memory back. Any thread may call any of these.
 *
 * Live bytes are the capacities of the buffers that the program holds. Held bytes are what the pool
 * keeps resident: live and cached buffers, dirty pages and buffer headers.
 */
#ifndef WEIR_POOL_H
#define WEIR_POOL_H

#include <weir/config.h>

WEIR_BEGIN_DECLS

/**
 * Creates a pool, which the caller destroys. A NULL `config` means the defaults, then
 * $WEIR_OPTIONS. That variable's debugging keys apply whatever `config` says.
 *
 * Fails with ENOMEM, EAGAIN (no background thread could start), or EINVAL: weir_config_check says
 * why, and a fault in $WEIR_OPTIONS is named on standard error.
 */
WEIR_API weir_pool *weir_pool_create(const weir_config *config);

/**
 * Destroys `pool`, after which nothing may be allocated from it. Buffers that are still out stay
 * valid and may be released on any thread, even during this call; the last release frees the rest.
 */
WEIR_API void weir_pool_destroy(weir_pool *pool);

/**
 * Keeps `pool` usable for the life of the process, as an allocator hook needs: from now on
 * weir_pool_destroy only trims it.
 */
WEIR_API void weir_pool_keep(weir_pool *pool);

/**
 * Changes the caps; 0 picks that cap's default. If live buffers alone pass the new hard cap, they
 * stay valid and allocation fails until enough are released.
 *
 * Returns 0, or -EINVAL if `soft_cap` is above `hard_cap`.
 */
WEIR_API int weir_pool_set_caps(weir_pool *pool, size_t soft_cap, size_t hard_cap);

/** Returns the hard cap in force. Takes no lock. */
WEIR_API size_t weir_pool_hard_cap(const weir_pool *pool);

/** Returns the config's `kernel_cap`, or its default for the hard cap in force. Takes no lock. */
WEIR_API size_t weir_pool_kernel_cap(const weir_pool *pool);

/**
 * Returns about how many more bytes could be allocated before the hard cap refuses. Cheap enough
 * to ask before every read. In the last quarter of the cap it also counts cached buffers as room,
 * as recently as weir_pool_live_bytes does.
 *
 * Releasing a small buffer may not raise it, while others keep its page in use.
 */
WEIR_API size_t weir_pool_headroom(weir_pool *pool);

/**
 * Returns the statistics' `live_bytes`, cheaply enough to ask after every release. A buffer's last
 * release on the calling thread lowers it at once, by the buffer's capacity, so a program that
 * evicts can tell when it has let go of enough. What other threads took from their caches, or
 * released into them, may take about 10 ms to show.
 */
WEIR_API size_t weir_pool_live_bytes(weir_pool *pool);

/**
 * Gives free memory back, from every thread's cache too, until at most `target` bytes are held or
 * nothing is free. Returns the bytes given back.
 */
WEIR_API size_t weir_pool_trim(weir_pool *pool, size_t target);

/**
 * Gives back memory that has gone unused for the decay time. A call does a fraction of a
 * millisecond's work, unless it comes late to work that the last one left: then it does more, to
 * keep up.
 *
 * Returns the milliseconds until it is next due, 0 meaning at once. Returns -EAGAIN if nothing is
 * free: observers hear WEIR_POOL_WAKE when that changes. It always returns -EAGAIN for a pool that
 * is unpooled, or has WEIR_DECAY_NEVER.
 */
WEIR_API int weir_pool_maintain(weir_pool *pool);

/**
 * What an observer hears of. Later versions may add events, so ignore those that you don't know.
 */
typedef enum weir_pool_event {
    WEIR_POOL_MAP,      /**< The backing supplied `bytes`. */
    WEIR_POOL_UNMAP,    /**< The backing took back `bytes`. */
    WEIR_POOL_SOFT_CAP, /**< Held bytes, now `bytes`, passed the soft cap. */
    WEIR_POOL_HARD_CAP, /**< A request for `bytes` was refused at the hard cap. */
    WEIR_POOL_TRIM,     /**< A trim gave back `bytes`. */
    WEIR_POOL_WAKE      /**< weir_pool_maintain has work again. */
} weir_pool_event;

/**
 * Hears of one of a pool's events.
 *
 * It runs on the thread that caused the event, inside its call into the pool, with none of weir's
 * locks held. It may read statistics and release buffers, but must not allocate from, trim or
 * destroy the pool. A lock that it takes must not be one that you hold while you allocate or
 * release.
 *
 * It is not called while an observer, of any pool or of pressure, is running on the same thread.
 * The events that such an observer causes are told when it has returned, and several of one kind
 * come as one, with the bytes that were mapped or given back added up. If malloc fails, an event
 * that was caused by an observer of pressure or of another pool is told at once instead. Other
 * threads may be in the same observer at once.
 */
typedef void weir_observer_fn(weir_pool *pool, weir_pool_event event, size_t bytes, void *context);

/** A subscription to one pool's events. */
typedef struct weir_observer weir_observer;

/**
 * Tells `notify` of the pool's events until the caller destroys the result.
 * Fails with EINVAL or ENOMEM.
 */
WEIR_API weir_observer *weir_observer_create(weir_pool *pool, weir_observer_fn *notify,
                                             void *context);

/**
 * Ends the subscription, and waits for calls that are under way on other threads. It may come after
 * the pool's destruction.
 */
WEIR_API void weir_observer_destroy(weir_observer *observer);

/**
 * Turns the calling thread's cache for `pool` off, emptying it, or on again.
 * Returns 0, or -ENOMEM.
 */
WEIR_API int weir_pool_set_thread_cache(weir_pool *pool, bool on);

WEIR_END_DECLS

#endif
