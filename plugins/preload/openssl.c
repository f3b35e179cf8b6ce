/* The preload's part for OpenSSL: installs the hooks, and hides them from a program that brings its
 * own allocator.
 *
 * OpenSSL takes an allocator only before its first allocation, and the stand-in keeps that rule.
 * So one allocator owns every block, and none is ever freed to the other.
 */
#include <dlfcn.h>
#include <stdio.h>
#include <weir/openssl.h>

#include "../common/next.h"
#include "../openssl/install.h"
#include "preload.h"

static bool hooked;       /* OpenSSL's hooks are ours. */
static bool program_sets; /* They are the program's. */

WEIR_API int CRYPTO_set_mem_functions(CRYPTO_malloc_fn malloc_fn, CRYPTO_realloc_fn realloc_fn,
                                      CRYPTO_free_fn free_fn)
{
    FIND_REAL(CRYPTO_set_mem_functions);

    if (!real || (hooked && weir__openssl_has_allocated()))
        return 0;
    /* A NULL argument keeps the present function, which must be the default. */
    if (hooked)
        real(CRYPTO_malloc, CRYPTO_realloc, CRYPTO_free);
    hooked = false;

    const int accepted = real(malloc_fn, realloc_fn, free_fn);

    program_sets |= accepted != 0;
    return accepted;
}

WEIR_API void CRYPTO_get_mem_functions(CRYPTO_malloc_fn *malloc_fn, CRYPTO_realloc_fn *realloc_fn,
                                       CRYPTO_free_fn *free_fn)
{
    FIND_REAL(CRYPTO_get_mem_functions);

    if (real)
        real(malloc_fn, realloc_fn, free_fn);
    if (hooked && malloc_fn)
        *malloc_fn = CRYPTO_malloc;
    if (hooked && realloc_fn)
        *realloc_fn = CRYPTO_realloc;
    if (hooked && free_fn)
        *free_fn = CRYPTO_free;
}

static bool is_loaded(void)
{
    static int loaded = -1;

    if (loaded < 0)
        loaded = OPENSSL_version_major && OPENSSL_version_major() == OPENSSL_VERSION_MAJOR &&
                 weir__find_function(RTLD_NEXT, "CRYPTO_set_mem_functions");
    return loaded;
}

static void start(weir_pool *pool, const weir_config *config)
{
    (void)config;
    if (!program_sets) {
        hooked = weir_openssl_install(pool) == 0;
        program_sets = false; /* That call was ours. */
    }
}

static void describe(char *text, size_t size)
{
    const char *allocator = hooked ? "hooked" : "not hooked: in use before weir started";

    snprintf(text, size, "%s", program_sets ? "on the program's own allocator" : allocator);
}

const struct part weir__openssl_part = {"OpenSSL", is_loaded, start, describe};
