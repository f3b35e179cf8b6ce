#include "barrier.h"

#include <linux/membarrier.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "clock.h"

/* Far longer than a processor keeps a store to itself. */
enum {
    GRACE_US = 20000
};

static atomic_bool works;

static bool membarrier(int command)
{
    return syscall(SYS_membarrier, command, 0, 0) == 0;
}

void weir__barrier_register(void)
{
    if (!weir__barrier_works())
        atomic_store(&works, membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) &&
                                 membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED));
}

bool weir__barrier_works(void)
{
    return atomic_load_explicit(&works, memory_order_relaxed);
}

void weir__barrier(void)
{
    if (membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED))
        return;
    /* A sandbox entered after start-up has taken the call away. Time stands in for it this once;
     * from here on, caches use their locks. */
    atomic_store(&works, false);
    weir__sleep_us(GRACE_US);
}
