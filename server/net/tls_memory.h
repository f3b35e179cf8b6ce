/* Where OpenSSL's memory comes from. */
#ifndef SERVER_NET_TLS_MEMORY_H
#define SERVER_NET_TLS_MEMORY_H

#include <weir.h>

/* Puts OpenSSL's record buffers in `pool`, which was made from `config`, and its smaller blocks in
 * a second pool, outside the first one's caps. Returns that one, which lasts as long as the process
 * and needs upkeep. On failure, logs the cause and returns NULL. */
weir_pool *tls_memory_install(weir_pool *pool, const weir_config *config);

#endif
