/* What the preload needs to know of OpenSSL's allocator hooks. */
#ifndef WEIR_OPENSSL_INSTALL_H
#define WEIR_OPENSSL_INSTALL_H

#include <stdbool.h>

/* Returns whether OpenSSL has allocated through the hooks. After that they must stay. */
bool weir__openssl_has_allocated(void);

#endif
