/* Finds the definition that a stand-in hides.
 *
 * RTLD_NEXT sees only the global scope. A module opened with RTLD_LOCAL binds to the stand-in too,
 * but its library is private to it, and two modules may have different copies. So the order is: the
 * global scope; the caller's own libraries; then, as a tail call hides the caller, any library.
 *
 * A library whose function has been remembered is never unloaded.
 */
#include "next.h"

#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>

enum {
    RECENT_CALLERS = 7
};

/* Searching private scopes takes microseconds, so each thread remembers its latest answers. */
static __thread struct recent {
    const struct next *next;
    const void *caller;
    any_fn *function;
} recent_callers[RECENT_CALLERS];

any_fn *weir__find_function(void *handle, const char *name)
{
    void *address = dlsym(handle, name);
    any_fn *function;

    if (!address)
        (void)dlerror();
    memcpy(&function, &address, sizeof function); /* ISO C has no cast for this. */
    return function;
}

/* Returns the path of the loaded object that contains `address`, or "". */
static const char *object_at(const void *address)
{
    Dl_info info;

    return dladdr(address, &info) && info.dli_fname ? info.dli_fname : "";
}

static const char *object_of(any_fn *function)
{
    void *address;

    memcpy(&address, &function, sizeof address);
    return object_at(address);
}

bool weir__are_together(const char *name, const char *other_name)
{
    return strcmp(object_of(weir__find_function(RTLD_NEXT, name)),
                  object_of(weir__find_function(RTLD_NEXT, other_name))) == 0;
}

static void *open_loaded(const char *path, int flags)
{
    void *handle = *path ? dlopen(path, RTLD_LAZY | RTLD_NOLOAD | flags) : NULL;

    if (!handle)
        (void)dlerror();
    return handle;
}

static void keep_loaded(any_fn *function)
{
    void *handle = open_loaded(object_of(function), RTLD_NODELETE);

    if (handle)
        dlclose(handle);
}

/* Searches the object at `path` and its libraries, for any definition but a stand-in: this one, or
 * the one in the global scope that forwards to it, as the preload's does to the plugin's. */
static any_fn *find_in(const char *path, const struct next *next)
{
    void *handle = open_loaded(path, 0);

    if (!handle)
        return NULL;
    any_fn *function = weir__find_function(handle, next->name);

    dlclose(handle);
    if (!function || function == weir__find_function(RTLD_DEFAULT, next->name))
        return NULL;
    return strcmp(object_of(function), object_at(next)) != 0 ? function : NULL;
}

struct nth_object {
    size_t skip;
    const char *path;
};

static int pick_object(struct dl_phdr_info *info, size_t size, void *context)
{
    struct nth_object *nth = context;

    (void)size;
    nth->path = info->dlpi_name;
    return nth->skip-- == 0;
}

/* Walks anew for each object: dlopen inside the walk would take the loader's locks out of order. */
static any_fn *find_anywhere(const struct next *next)
{
    any_fn *function = NULL;

    for (size_t index = 0; !function; index++) {
        struct nth_object nth = {.skip = index};

        if (!dl_iterate_phdr(pick_object, &nth))
            break;
        function = find_in(nth.path, next);
    }
    return function;
}

static any_fn *search(struct next *next, const void *caller, struct recent *recent)
{
    any_fn *function = weir__find_function(RTLD_NEXT, next->name);

    if (function) {
        keep_loaded(function);
        atomic_store_explicit(&next->global, function, memory_order_relaxed);
        return function;
    }
    function = find_in(object_at(caller), next);
    if (!function)
        function = find_anywhere(next);
    if (function) {
        keep_loaded(function);
        *recent = (struct recent){next, caller, function};
    }
    return function;
}

any_fn *weir__next(struct next *next, const void *caller)
{
    /* Relaxed: the address publishes nothing that the loader hasn't. */
    any_fn *function = atomic_load_explicit(&next->global, memory_order_relaxed);

    if (function)
        return function;

    struct recent *recent = &recent_callers[(uintptr_t)caller % RECENT_CALLERS];

    if (recent->next == next && recent->caller == caller)
        return recent->function;

    const int saved_errno = errno;

    function = search(next, caller, recent);
    errno = saved_errno;
    return function;
}
