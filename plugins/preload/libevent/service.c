/* The preload's service for libevent: installs the hooks, lets the program bring its own allocator,
 * and starts the boost and the upkeep.
 */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <weir/bufferevent.h>
#include <weir/raw.h>

#include "../../common/next.h"
#include "../../libevent/boost/boost.h"
#include "../preload.h"
#include "backend.h"
#include "bufferevents.h"
#include "upkeep.h"

static atomic_llong gains[GAIN_COUNT];
static bool hooked;       /* The pool may hold blocks of libevent's. */
static bool program_sets; /* The program has called event_set_mem_functions. */

/* The program's, when its allocator has taken over from the hooks. */
static void (*program_free)(void *block);

static void free_by_address(void *block)
{
    if (weir_raw_owns(block))
        weir_raw_free(block);
    else
        program_free(block);
}

/* The program's allocator gets every request from now on, and never a block of the pool's. */
WEIR_API void event_set_mem_functions(void *(*malloc_fn)(size_t sz),
                                      void *(*realloc_fn)(void *ptr, size_t sz),
                                      void (*free_fn)(void *ptr))
{
    FIND_REAL(event_set_mem_functions);

    program_sets = true;
    if (hooked) {
        program_free = free_fn ? free_fn : free;
        real(malloc_fn, realloc_fn, free_by_address);
    } else if (real) {
        real(malloc_fn, realloc_fn, free_fn);
    }
}

/* A libevent that is linked into the program may export some names, but none that follows ours. */
static bool is_loaded(void)
{
    static int loaded = -1;

    if (loaded < 0)
        loaded = event_get_version_number && event_get_version &&
                 weir__find_function(RTLD_NEXT, "event_get_version_number");
    return loaded;
}

static const char *unknown_version(void)
{
    /* One that was built without a replaceable allocator lacks a function that the boost needs. */
    if (!libevent_is_known() || !event_mm_calloc_ || !event_active_later_)
        return event_get_version();
    /* libev, for one, answers to some of libevent's names, with structs of its own. */
    return weir__are_together("event_del", "event_active_later_") ? NULL : "(behind a look-alike)";
}

static void start(const struct setup *setup)
{
    weir_pool *pool = setup->pool;
    const weir_config *config = setup->config;
    const struct settings *settings = setup->settings;
    const bool decays =
        settings->decay && config->decay_ms != WEIR_DECAY_NEVER && !config->background_thread;

    /* Another library's constructor may have set an allocator before ours ran. */
    if (settings->event_memory && !program_sets) {
        hooked = weir_event_install(pool) == 0;
        program_sets = false; /* Those calls were ours. */
    }
    if (config->report_at_exit || setup->rewrite_report)
        weir__boost_host.gains = gains;
    weir__bufferevents_start(pool, settings);
    weir__upkeep_start(decays ? pool : NULL, setup->rewrite_report);
    if (decays || setup->rewrite_report || settings->short_pauses)
        weir__backend_start();
}

static void describe(char *text, size_t size)
{
    const char *allocator = hooked ? "hooked" : "not hooked";

    snprintf(text, size,
             "%s; saved %lld reads and %lld polls for writing, %lld system calls in all",
             program_sets ? "on the program's own allocator" : allocator,
             atomic_load(&gains[GAIN_READS]), atomic_load(&gains[GAIN_EARLY_WRITES]),
             atomic_load(&gains[GAIN_SYSTEM_CALLS]));
}

const struct service weir__libevent_service = {"libevent", is_loaded, unknown_version, start,
                                               describe};
