/* libevent's allocator hooks. The pool gets an evbuffer's chains, which only libevent can free. Any
 * other block may be handed to a program, and so reach free().
 *
 * A chain is known by the place in libevent that asks for it. To learn those places, we have it
 * make chains in each of its ways. A place that this misses only goes on with malloc.
 */
#include <stdatomic.h>
#include <weir/bufferevent.h>
#include <weir/pool.h>

#include "../common/raw_hook.h"
#include "internals.h"

enum {
    MOST_PLACES = 16
};

/* These are written before the hooks are set. */
static weir_pool *hooked_pool;
static const void *places[MOST_PLACES];
static size_t place_count;
static const void *latest_place;

static bool makes_chains(const void *place)
{
    for (size_t i = 0; i < place_count; i++)
        if (places[i] == place)
            return true;
    return false;
}

static void *hook_malloc(size_t size)
{
    if (size >= LIBEVENT_MIN_CHAIN && makes_chains(__builtin_return_address(0)))
        return raw_hook_alloc(hooked_pool, size);
    return malloc(size);
}

static void *note_place(size_t size)
{
    latest_place = __builtin_return_address(0);
    return malloc(size);
}

/* Follows a call that has allocated a chain, and nothing else. */
static void learn(bool succeeded)
{
    if (succeeded && !makes_chains(latest_place) && place_count < MOST_PLACES)
        places[place_count++] = latest_place;
}

static void make_chains(struct evbuffer *buffer)
{
    static const char bytes[2 * LIBEVENT_MIN_CHAIN];
    struct evbuffer_iovec room[2];

    learn(evbuffer_add(buffer, bytes, 1) == 0);
    learn(evbuffer_add(buffer, bytes, sizeof bytes) == 0);
    learn(evbuffer_prepend(buffer, bytes, sizeof bytes) == 0);
    learn(evbuffer_add_reference(buffer, bytes, sizeof bytes, NULL, NULL) == 0);
    learn(evbuffer_pullup(buffer, -1) != NULL);
    learn(evbuffer_expand(buffer, 4 * sizeof bytes) == 0);
    learn(evbuffer_reserve_space(buffer, 16 * sizeof bytes, room, 2) > 0);
}

/* Returns 0, or -ENOTSUP if every block comes from one place, as without optimisation. */
static int find_places(void)
{
    struct evbuffer *buffer = evbuffer_new();

    if (!buffer)
        return -ENOMEM;
    place_count = 0;
    event_set_mem_functions(note_place, realloc, free);
    make_chains(buffer);
    free(event_mm_malloc_(1));
    event_set_mem_functions(NULL, NULL, NULL);
    evbuffer_free(buffer);
    return makes_chains(latest_place) ? -ENOTSUP : 0;
}

int weir_event_install(weir_pool *pool)
{
    static atomic_flag installed = ATOMIC_FLAG_INIT;

    if (!pool)
        return -EINVAL;
    if (!libevent_is_known())
        return -ENOTSUP;
    if (atomic_flag_test_and_set(&installed))
        return -EALREADY;

    const int result = find_places();

    if (result < 0) {
        atomic_flag_clear(&installed);
        return result;
    }
    weir_pool_keep(pool);
    hooked_pool = pool;
    event_set_mem_functions(hook_malloc, realloc, raw_hook_free); /* Chains are never resized. */
    return 0;
}
