/* The name and description of each statistic, for the three dump formats to walk. */
#ifndef WEIR_POOL_FIGURES_H
#define WEIR_POOL_FIGURES_H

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
    unsigned owners; /* What has this figure: a PART_BIT for each kind of part, and POOL_BIT. */
};

/* Ends with a NULL name. */
extern const struct figure weir__figures[];
extern const char *const weir__usage_list_names[];

uint64_t weir__figure_value(const struct figure *figure, const weir_stats *stats);

#endif
