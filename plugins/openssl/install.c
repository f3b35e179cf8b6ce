/* OpenSSL's allocator hooks. The pool gets record and handshake buffers, which are large and come
 * and go. What a connection keeps while idle, the SSL included, is smaller and stays with libc,
 * where it pays for neither a size class's rounding nor a header.
 */
#include "install.h"

#include <stdatomic.h>
#include <weir/openssl.h>

#include "../common/raw_hook.h"

enum {
    SMALLEST_POOLED = 8192
};

static weir_pool *hooked_pool; /* Written once, before the hooks are set. */
static atomic_bool allocated;

static void *hook_malloc(size_t size, const char *file, int line)
{
    (void)file;
    (void)line;
    /* Relaxed: setting hooks while another thread allocates is a race in OpenSSL anyway. */
    if (!atomic_load_explicit(&allocated, memory_order_relaxed))
        atomic_store_explicit(&allocated, true, memory_order_relaxed);
    return size >= SMALLEST_POOLED ? raw_hook_alloc(hooked_pool, size) : malloc(size);
}

static void hook_free(void *block, const char *file, int line)
{
    (void)file;
    (void)line;
    raw_hook_free(block);
}

static void *hook_realloc(void *block, size_t size, const char *file, int line)
{
    if (!block)
        return hook_malloc(size, file, line);
    if (size == 0) {
        raw_hook_free(block);
        return NULL;
    }
    if (!weir_raw_owns(block))
        return realloc(block, size);
    return raw_hook_move(block, hook_malloc(size, file, line), size);
}

bool weir__openssl_has_allocated(void)
{
    return atomic_load_explicit(&allocated, memory_order_relaxed);
}

int weir_openssl_install(weir_pool *pool)
{
    CRYPTO_malloc_fn present_malloc;
    CRYPTO_realloc_fn present_realloc;
    CRYPTO_free_fn present_free;

    if (!pool)
        return -EINVAL;
    if (hooked_pool)
        return -EALREADY;

    /* OpenSSL would let us replace another's hooks, whose blocks we could not free. */
    CRYPTO_get_mem_functions(&present_malloc, &present_realloc, &present_free);
    if (present_malloc != CRYPTO_malloc || present_realloc != CRYPTO_realloc ||
        present_free != CRYPTO_free)
        return -EBUSY;

    hooked_pool = pool;
    if (!CRYPTO_set_mem_functions(hook_malloc, hook_realloc, hook_free)) {
        hooked_pool = NULL;
        return -EBUSY;
    }
    weir_pool_keep(pool);
    return 0;
}
