/* Checks the invariants that the pool's files state. For tests: it isn't in the libraries. */
#ifndef WEIR_POOL_VALIDATE_H
#define WEIR_POOL_VALIDATE_H

#include <weir/base.h>

/* Returns NULL, or the first invariant that doesn't hold. No other thread may be inside the pool.
 */
const char *weir__pool_validate(weir_pool *pool);

#endif
