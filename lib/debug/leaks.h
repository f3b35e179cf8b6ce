/* The leak tracker: a list of where each tracked buffer was taken. */
#ifndef WEIR_DEBUG_LEAKS_H
#define WEIR_DEBUG_LEAKS_H

#include <sys/types.h>

#include "../common/list.h"
#include "../os/lock.h"
#include "stack.h"

struct leak_tracker {
    struct lock lock;
    struct list records;
    size_t count;
};

struct leak_record;

void weir__leaks_init(struct leak_tracker *tracker);

/* Records the caller's stack. Returns NULL if malloc fails. */
struct leak_record *weir__leaks_add(struct leak_tracker *tracker, size_t bytes);
void weir__leaks_remove(struct leak_tracker *tracker, struct leak_record *record);

/* As weir_pool_report_leaks. One allocation in `interval` was tracked. */
ssize_t weir__leaks_report(struct leak_tracker *tracker, unsigned interval, FILE *out);

#endif
