/* OpenSSL's allocator hooks. The pool gets record and handshake buffers, which are large and come
 * and go. What a connection keeps while idle, the SSL included, is smaller and stays with libc,
 * where it pays for neither a size class's rounding nor a header, unless the program gives it a
 * pool of its own. malloc can't give those blocks back after a spike, even when told to trim: they
 * lie among others that stay, such as the one that libevent keeps for each descriptor ever used.
 */
#include "install.h"

#include <stdatomic.h>
#include <string.h>
#include <weir/openssl.h>

#include "../common/margin.h"
#include "../common/raw_hook.h"

enum {
    SMALLEST_POOLED = 8192,
    SMALLEST_PAGE = 4096
};

/* Both are written before the hooks are set. */
static weir_pool *hooked_pool;
static bool records_only;

static _Atomic(weir_pool *) small_pool;
static atomic_bool allocated;

/* `file` is the source file of OpenSSL's that allocates: the first is 3.0's, the second is that of
 * 3.2 and later. In a build without file names, nothing is known to be a record's buffer. */
static bool allocates_records(const char *file)
{
    return file && (strstr(file, "record/ssl3_buffer.c") || strstr(file, "methods/tls_common.c"));
}

/* A record's buffer is freed only once its bytes are read into the pool. These blocks can do
 * without the pool, so they leave its reserve to those reads; twice the size allows for rounding.
 * But until streams stop reading they must count, or nothing would bound them. */
static bool would_take_reserve(size_t size)
{
    const size_t margin = margin_of(weir_pool_hard_cap(hooked_pool));

    return weir_pool_headroom(hooked_pool) <
           smaller(reserve_of(margin) + 2 * size, headroom_to_read(margin));
}

/* OpenSSL copies plaintext to just past the start of a record's buffer, and large buffers begin on
 * a page. On AMD's Zen 3, glibc 2.36 takes 30 times as long to copy to 1 to 31 bytes further into a
 * page. So a block that begins on one is passed over. */
static void *alloc_large(size_t size)
{
    void *first = raw_hook_alloc(hooked_pool, size);
    void *second = (uintptr_t)first % SMALLEST_PAGE ? NULL : raw_hook_alloc(hooked_pool, size);

    if (!second)
        return first;
    raw_hook_free(first);
    return second;
}

static void *hook_malloc(size_t size, const char *file, int line)
{
    (void)line;
    /* Relaxed: setting hooks while another thread allocates is a race in OpenSSL anyway. */
    if (!atomic_load_explicit(&allocated, memory_order_relaxed))
        atomic_store_explicit(&allocated, true, memory_order_relaxed);
    if (size == 0) /* As OpenSSL does without hooks. */
        return NULL;
    if (size >= SMALLEST_POOLED && (!records_only || allocates_records(file)))
        return would_take_reserve(size) ? malloc(size) : alloc_large(size);
    /* Acquire: pairs with weir_openssl_install_small, so that the pool is seen whole. */
    weir_pool *pool = atomic_load_explicit(&small_pool, memory_order_acquire);

    return pool ? raw_hook_alloc(pool, size) : malloc(size);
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

    void *moved = hook_malloc(size, file, line);

    if (moved) {
        memcpy(moved, block, smaller(size, weir_raw_capacity(block)));
        weir_raw_free(block);
    }
    return moved;
}

bool weir__openssl_has_allocated(void)
{
    return atomic_load_explicit(&allocated, memory_order_relaxed);
}

static int install(weir_pool *pool, bool for_records)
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
    records_only = for_records;
    if (!CRYPTO_set_mem_functions(hook_malloc, hook_realloc, hook_free)) {
        hooked_pool = NULL;
        return -EBUSY;
    }
    weir_pool_keep(pool);
    return 0;
}

int weir_openssl_install(weir_pool *pool)
{
    return install(pool, false);
}

int weir__openssl_install_for_records(weir_pool *pool)
{
    return install(pool, true);
}

int weir_openssl_install_small(weir_pool *pool)
{
    weir_pool *none = NULL;

    if (!pool || !hooked_pool)
        return -EINVAL;
    if (!atomic_compare_exchange_strong(&small_pool, &none, pool))
        return -EALREADY;
    weir_pool_keep(pool);
    return 0;
}
