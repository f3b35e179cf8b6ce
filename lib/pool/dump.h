/* The statistics as text. Each format writes with no lock held, so `out` may use the pool. */
#ifndef WEIR_POOL_DUMP_H
#define WEIR_POOL_DUMP_H

#include <weir/stats.h>

#define PART_BIT(part) (1U << (part))
#define POOL_BIT (1U << 31)

/* One field of weir_stats. */
struct figure {
    const char *name;
    const char *metric; /* Its name for Prometheus, after the prefix. */
    const char *help;
    size_t offset;
    bool is_counter;
    unsigned owners; /* PART_BITs, and POOL_BIT. */
};

/* Ends with a NULL name. */
extern const struct figure weir__figures[];
extern const char *const weir__usage_list_names[];

uint64_t weir__figure_value(const struct figure *figure, const weir_stats *stats);

/* Returns 0, or -ENOMEM. */
int weir__dump_text(weir_pool *pool, FILE *out);
int weir__dump_json(weir_pool *pool, FILE *out);
int weir__dump_prometheus(weir_pool *pool, FILE *out);

#endif
