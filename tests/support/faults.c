#include "faults.h"

#include <errno.h>
#include <stddef.h>
#include <sys/mman.h>

/* Volatile, since with LTO the compiler takes it that malloc uses none of the program's variables.
 */
static __thread volatile long calls_left = -1;
static __thread volatile bool struck;
static __thread volatile bool lasting;

void fault_arm(unsigned successes)
{
    calls_left = successes;
    struck = false;
    lasting = false;
}

void fault_exhaust(unsigned successes)
{
    fault_arm(successes);
    lasting = true;
}

bool fault_disarm(void)
{
    calls_left = -1;
    return struck;
}

bool fault_strikes(void)
{
    if (calls_left < 0 || calls_left-- > 0)
        return false;
    if (lasting)
        calls_left = 0;
    struck = true;
    errno = ENOMEM;
    return true;
}

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *block, size_t size);
int __real_posix_memalign(void **block, size_t alignment, size_t size);
void *__real_mmap(void *at, size_t length, int protection, int flags, int fd, off_t offset);

void *__wrap_malloc(size_t size)
{
    return fault_strikes() ? NULL : __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size)
{
    return fault_strikes() ? NULL : __real_calloc(count, size);
}

void *__wrap_realloc(void *block, size_t size)
{
    return fault_strikes() ? NULL : __real_realloc(block, size);
}

int __wrap_posix_memalign(void **block, size_t alignment, size_t size)
{
    return fault_strikes() ? ENOMEM : __real_posix_memalign(block, alignment, size);
}

void *__wrap_mmap(void *at, size_t length, int protection, int flags, int fd, off_t offset)
{
    return fault_strikes() ? MAP_FAILED : __real_mmap(at, length, protection, flags, fd, offset);
}
