/* Memory for the tables of arenas and chunks, which cost only what is used of them. */
#ifndef WEIR_POOL_TABLE_H
#define WEIR_POOL_TABLE_H

#include <stddef.h>

/* Returns zeroed memory that is aligned to a cache line, or NULL. */
void *weir__table_create(size_t size);
void weir__table_destroy(void *table, size_t size);

#endif
