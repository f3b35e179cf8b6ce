/* The preload's service for OpenSSL: installs the hooks, and hides them from a program that brings
 * its own allocator.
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

static bool wanted;       /* The settings ask for the hooks. */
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
        loaded = OpenSSL_version_num && OpenSSL_version &&
                 weir__find_function(RTLD_NEXT, "CRYPTO_set_mem_functions");
    return loaded;
}

static const char *unknown_version(void)
{
    return OpenSSL_version_num() >> 28 == OPENSSL_VERSION_MAJOR ? NULL
                                                                : OpenSSL_version(OPENSSL_VERSION);
}

static void start(const struct setup *setup)
{
    wanted = setup->settings->tls_memory;
    if (wanted && !program_sets) {
        hooked = weir__openssl_install_for_records(setup->pool) == 0;
        program_sets = false; /* That call was ours. */
    }
}

static void describe(char *text, size_t size)
{
    const char *unhooked = wanted ? "not hooked: in use before weir started" : "not hooked";
    const char *allocator = hooked ? "hooked" : unhooked;

    snprintf(text, size, "%s", program_sets ? "on the program's own allocator" : allocator);
}

const struct service weir__openssl_service = {"OpenSSL", is_loaded, unknown_version, start,
                                              describe};
