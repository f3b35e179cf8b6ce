/* The reports of leaks and statistics that a pool prints at its end, or at the process's. */
#include "last_report.h"

#include <errno.h>
#include <weir/debug.h>
#include <weir/stats.h>

#include "standalone/quarantine.h"
#include "state/registry.h"

ssize_t weir_pool_report_leaks(weir_pool *pool, FILE *out)
{
    return pool->leak_interval ? weir__leaks_report(&pool->leaks, pool->leak_interval, out)
                               : -ENOTSUP;
}

void weir__pool_last_report(weir_pool *pool)
{
    weir__quarantine_flush(pool);
    weir_pool_report_leaks(pool, stderr);
    if (pool->config.report_at_exit)
        weir_pool_dump(pool, WEIR_FORMAT_TEXT, stderr);
}

static void report(weir_pool *pool, const void *unused)
{
    (void)unused;
    weir__pool_last_report(pool);
}

/* 101 is the lowest priority that isn't reserved, and the lowest runs last. So in a static program
 * this comes after the program's own destructors, which may still release buffers. */
__attribute__((destructor(101))) static void report_at_exit(void)
{
    weir__each_open_pool(report, NULL);
}
