/* libevent's allocator hooks. The pool gets the sizes that evbuffer chains have, unless the memory
 * is a string that will reach free(): from the program (wrappers.c), or from libevent itself.
 */
#include <dlfcn.h>
#include <netinet/in.h>
#include <stdatomic.h>
#include <weir/bufferevent.h>
#include <weir/pool.h>

#include "../../common/next.h"
#include "../../common/raw_hook.h"
#include "../internals.h"
#include "wrappers.h"

/* Both are written once, before the hooks are set. */
static weir_pool *hooked_pool;
static const void *scope_caller;

static void *hook_malloc(size_t size)
{
    const bool chain_size = size >= LIBEVENT_MIN_CHAIN && (size & (size - 1)) == 0;

    if (chain_size && !weir__wrapper_is_running() && __builtin_return_address(0) != scope_caller)
        return raw_hook_alloc(hooked_pool, size);
    return malloc(size);
}

/* Chains are never resized, so whatever is belongs with libc. */
static void *hook_realloc(void *block, size_t size)
{
    if (!weir_raw_owns(block))
        return realloc(block, size);
    return raw_hook_move(block, size ? malloc(size) : NULL, size);
}

static void *note_scope_caller(size_t size)
{
    scope_caller = __builtin_return_address(0);
    return malloc(size);
}

/* In libevent 2.1.12, evutil_inet_pton_scope copies an address of any length through the hook and
 * passes the copy to free(). Its callers are inside libevent, where a wrapper may not reach, so we
 * learn from where it allocates. A scope too long to name an interface costs no system call. */
static void find_scope_caller(void)
{
    typedef int parse_fn(int family, const char *text, void *address, unsigned *scope);
    parse_fn *parse = (parse_fn *)weir__find_function(RTLD_DEFAULT, "evutil_inet_pton_scope");
    struct in6_addr address;
    unsigned scope;

    if (!parse)
        return;
    event_set_mem_functions(note_scope_caller, realloc, free);
    parse(AF_INET6, "fe80::1%00000000000000000001", &address, &scope);
}

int weir_event_install(weir_pool *pool)
{
    static atomic_flag installed = ATOMIC_FLAG_INIT;

    if (!pool)
        return -EINVAL;
    if (!libevent_is_known())
        return -ENOTSUP;

    const int result = weir__wrappers_check();

    if (result < 0)
        return result;
    if (atomic_flag_test_and_set(&installed))
        return -EALREADY;
    weir_pool_keep(pool);
    hooked_pool = pool;
    find_scope_caller();
    event_set_mem_functions(hook_malloc, hook_realloc, raw_hook_free);
    return 0;
}
