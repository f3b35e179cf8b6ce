/* What the preload needs to know of OpenSSL's allocator hooks. */
#ifndef WEIR_OPENSSL_INSTALL_H
#define WEIR_OPENSSL_INSTALL_H

#include <stdbool.h>
#include <weir/base.h>

/* As weir_openssl_install, but pools only the buffers of TLS records. Any other block may be handed
 * to the program, and one that knows nothing of weir may pass it to free(). */
int weir__openssl_install_for_records(weir_pool *pool);

/* Returns whether OpenSSL has allocated through the hooks. After that they must stay. */
bool weir__openssl_has_allocated(void);

#endif
