/* A library whose constructor runs before the preload's. It gives libevent an allocator, and makes
 * OpenSSL allocate. */
#include <event2/event.h>
#include <openssl/crypto.h>

#include "scene.h"

__attribute__((constructor)) static void come_first(void)
{
    event_set_mem_functions(own_malloc, own_realloc, own_free);
    OPENSSL_free(OPENSSL_malloc(1));
}

__attribute__((destructor)) static void allocator_was_used(void)
{
    CHECK(own_taken > 0);
}
