#include "pages.h"

#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "numbers.h"

/* How much one call to mincore asks about. */
#define RESIDENCY_STEP (8 * MIB)

size_t weir__os_page_size(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

static int advise(void *start, size_t length, int advice)
{
    return madvise(start, length, advice) == 0 ? 0 : -errno;
}

static bool is_locked(void *start, size_t length)
{
    int cancel_state;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    const bool locked = msync(start, length, MS_ASYNC | MS_INVALIDATE) < 0 && errno == EBUSY;

    pthread_setcancelstate(cancel_state, NULL);
    return locked;
}

int weir__pages_discard(void *start, size_t length, int advice)
{
    int result = advise(start, length, advice);

    if (result != -EINVAL || !is_locked(start, length) || munlock(start, length) < 0)
        return result;
    result = advise(start, length, advice);
    mlock2(start, length, MLOCK_ONFAULT);
    return result;
}

/* Takes addresses that can't be touched yet: too many, and then cuts off both ends. */
static char *reserve_aligned(size_t length, size_t alignment)
{
    char *start = mmap(NULL, length + alignment, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (start == MAP_FAILED)
        return NULL;
    const size_t before = round_up((uintptr_t)start, alignment) - (uintptr_t)start;

    if (before)
        munmap(start, before);
    munmap(start + before + length, alignment - before);
    return start + before;
}

static bool make_writable(void *start, size_t length, int advice)
{
    /* Kernels without transparent huge pages refuse either advice, and need none. */
    advise(start, length, advice);
    /* There is nothing to discard yet, but this leaves a locked mapping locked only on touch. */
    weir__pages_discard(start, length, MADV_DONTNEED);
    return mprotect(start, length, PROT_READ | PROT_WRITE) == 0;
}

void *weir__pages_map(size_t length, size_t alignment, int fd, int advice)
{
    char *start = reserve_aligned(length, alignment);

    if (!start)
        return NULL;
    if ((fd < 0 || mmap(start, length, PROT_NONE, MAP_SHARED | MAP_FIXED, fd, 0) != MAP_FAILED) &&
        make_writable(start, length, advice))
        return start;
    munmap(start, length);
    return NULL;
}

void *weir__pages_lengthen(void *start, size_t length, size_t new_length)
{
    void *moved = mremap(start, length, new_length, MREMAP_MAYMOVE);

    return moved == MAP_FAILED ? NULL : moved;
}

/* A page that isn't resident may be in swap, so it has to be discarded and not just left. */
static void zero_run(char *start, const char *end, bool resident, int advice)
{
    const size_t length = (size_t)(end - start);

    if (length && (resident || weir__pages_discard(start, length, advice) < 0))
        memset(start, 0, length);
}

void weir__pages_zero(void *start, size_t length, int advice)
{
    const size_t page = weir__os_page_size();
    char *run = start, *const end = run + length;
    char *at = run + smaller(-(uintptr_t)start % page, length);
    bool resident = true; /* Of the run that is being gathered. A part of a page counts as that. */
    unsigned char flags[RESIDENCY_STEP / (4 * KIB)]; /* qemu writes one for each 4 KiB. */
    size_t pages;

    while ((pages = smaller((size_t)(end - at), RESIDENCY_STEP) / page) > 0 &&
           mincore(at, pages * page, flags) == 0) {
        for (size_t i = 0; i < pages; i++, at += page) {
            if ((flags[i] & 1) != resident) {
                zero_run(run, at, resident, advice);
                run = at;
                resident = !resident;
            }
        }
    }
    zero_run(run, at, resident, advice);
    zero_run(at, end, true, advice);
}
