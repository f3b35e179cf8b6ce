#include "pages.h"

#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "numbers.h"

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

static bool is_blank(const char *start, size_t length)
{
    return !*start && memcmp(start, start + 1, length - 1) == 0;
}

/* A page with bytes in it is resident, so it is overwritten. The first blank one may never have
 * been used, so the rest is discarded unread, and costs what calloc's fresh pages would. mincore
 * would tell which are resident, but sandboxes kill those who call it. */
void weir__pages_zero(void *start, size_t length, int advice)
{
    const size_t page = weir__os_page_size();
    char *const bytes = start;
    size_t used = smaller(-(uintptr_t)start % page, length);
    const size_t whole_end = length - (length - used) % page;

    while (used < whole_end && !is_blank(bytes + used, page))
        used += page;
    if (used < whole_end && weir__pages_discard(bytes + used, whole_end - used, advice) < 0)
        used = whole_end;
    memset(bytes, 0, used);
    memset(bytes + whole_end, 0, length - whole_end);
}
