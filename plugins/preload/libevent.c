/* The preload's part for libevent: installs the hooks, boosts each socket bufferevent, and lets the
 * program bring its own allocator. decay.c has the stand-ins for the event loop.
 */
#include <dlfcn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <weir/bufferevent.h>

#include "../common/next.h"
#include "../common/raw_hook.h"
#include "../libevent/internals.h"
#include "decay.h"
#include "preload.h"

static weir_pool *boost_pool; /* NULL until the part starts. */
static atomic_size_t boosted;
static bool hooked;       /* The pool may hold blocks of libevent's. */
static bool program_sets; /* The program has called event_set_mem_functions. */

/* The program's allocator, when it has taken over from the hooks. */
static struct {
    void *(*allocate)(size_t size);
    void *(*resize)(void *block, size_t size);
    void (*release)(void *block);
} program;

static void *resize_by_address(void *block, size_t size)
{
    if (!weir_raw_owns(block))
        return program.resize(block, size);
    return raw_hook_move(block, size ? program.allocate(size) : NULL, size);
}

static void free_by_address(void *block)
{
    if (weir_raw_owns(block))
        weir_raw_free(block);
    else
        program.release(block);
}

/* The program's allocator gets every request from now on, and never a block of the pool's. */
WEIR_API void event_set_mem_functions(void *(*malloc_fn)(size_t sz),
                                      void *(*realloc_fn)(void *ptr, size_t sz),
                                      void (*free_fn)(void *ptr))
{
    FIND_REAL(event_set_mem_functions);

    program_sets = true;
    if (hooked) {
        program.allocate = malloc_fn ? malloc_fn : malloc;
        program.resize = realloc_fn ? realloc_fn : realloc;
        program.release = free_fn ? free_fn : free;
        real(malloc_fn, resize_by_address, free_by_address);
    } else if (real) {
        real(malloc_fn, realloc_fn, free_fn);
    }
}

/* libevent's own calls, as from evhttp, come here too unless it was linked with -Bsymbolic. */
WEIR_API struct bufferevent *bufferevent_socket_new(struct event_base *base, evutil_socket_t fd,
                                                    int options)
{
    FIND_REAL(bufferevent_socket_new);
    struct bufferevent *bev = real ? real(base, fd, options) : NULL;

    if (bev && boost_pool && weir_bufferevent_boost(bev, boost_pool) == 0)
        atomic_fetch_add_explicit(&boosted, 1, memory_order_relaxed);
    return bev;
}

/* The series must be the one whose structs we were compiled with. A libevent that is linked into
 * the program may export some names, but then none of them follows ours. */
static bool is_loaded(void)
{
    static int loaded = -1;

    if (loaded < 0)
        loaded = event_get_version_number &&
                 event_get_version_number() >> 16 == LIBEVENT_VERSION_NUMBER >> 16 &&
                 weir__find_function(RTLD_NEXT, "event_set_mem_functions");
    return loaded;
}

static void start(weir_pool *pool, const weir_config *config)
{
    /* Another library's constructor may have set an allocator before ours ran. */
    if (!program_sets) {
        hooked = weir_event_install(pool) == 0;
        program_sets = false; /* That call was ours. */
    }
    boost_pool = pool;
    if (config->decay_ms != WEIR_DECAY_NEVER && !config->background_thread)
        weir__decay_start(pool);
}

static void describe(char *text, size_t size)
{
    const char *allocator = hooked ? "hooked" : "not hooked";

    snprintf(text, size, "%s, bufferevents boosted: %zu",
             program_sets ? "on the program's own allocator" : allocator,
             atomic_load_explicit(&boosted, memory_order_relaxed));
}

const struct part weir__libevent_part = {"libevent", is_loaded, start, describe};
