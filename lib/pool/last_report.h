/* What a pool prints when it is destroyed, or when the process exits with the pool still open. */
#ifndef WEIR_POOL_LAST_REPORT_H
#define WEIR_POOL_LAST_REPORT_H

#include "state/pool_state.h"

/* Prints what the pool was asked to print at its end: leaks, and statistics. */
void weir__pool_last_report(weir_pool *pool);

#endif
