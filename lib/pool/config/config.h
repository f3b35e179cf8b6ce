/* From the configuration that a user gives to the one that a pool runs with. */
#ifndef WEIR_POOL_CONFIG_H
#define WEIR_POOL_CONFIG_H

#include <weir/config.h>

enum {
    ARENAS_MAX = 256,
    USER_BUCKETS_MAX = 64
};

/* Applies $WEIR_OPTIONS and fills in every default. `given` may be NULL. Returns false if the
 * result is invalid; where the variable is to blame, it says why on standard error. */
bool weir__config_resolve(const weir_config *given, weir_config *resolved);

/* Fills in the caps that are 0. */
void weir__resolve_caps(size_t *soft_cap, size_t *hard_cap);

/* Returns the kernel cap that goes with `hard_cap`, unless `config` has its own. */
size_t weir__resolve_kernel_cap(const weir_config *config, size_t hard_cap);

/* Returns the backing that `config` names, with its granule filled in. */
weir_backing weir__config_backing(const weir_config *config);

#endif
