/* The statistics as text. Each format writes with no lock held, so `out` may be a stream whose
 * write function allocates from the pool. */
#ifndef WEIR_POOL_DUMP_H
#define WEIR_POOL_DUMP_H

#include <weir/stats.h>

/* Returns 0, or -ENOMEM. */
int weir__dump_text(weir_pool *pool, FILE *out);
int weir__dump_json(weir_pool *pool, FILE *out);
int weir__dump_prometheus(weir_pool *pool, FILE *out);

#endif
