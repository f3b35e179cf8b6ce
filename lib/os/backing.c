#include "backing.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kernel_file.h"
#include "numbers.h"

#define READ_WRITE (PROT_READ | PROT_WRITE)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

/* Changes only in a forked child, which has one thread. */
static unsigned generation;

size_t weir__os_page_size(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

static size_t huge_page_size(void)
{
    uint64_t size;

    return weir__read_number("/sys/kernel/mm/transparent_hugepage", "hpage_pmd_size", "", &size)
               ? (size_t)size
               : 2 * MIB;
}

static int advise(void *start, size_t length, int advice)
{
    return madvise(start, length, advice) == 0 ? 0 : -errno;
}

/* Maps too much, and cuts off both ends. */
static void *map_aligned(size_t length, size_t alignment, int advice)
{
    char *start = mmap(NULL, length + alignment, READ_WRITE, ANONYMOUS, -1, 0);

    if (start == MAP_FAILED)
        return NULL;
    const size_t before = round_up((uintptr_t)start, alignment) - (uintptr_t)start;

    if (before)
        munmap(start, before);
    munmap(start + before + length, alignment - before);
    /* Kernels without transparent huge pages refuse either advice, and need none. */
    advise(start + before, length, advice);
    return start + before;
}

static void *map_anonymous(void *context, size_t length, size_t alignment, int *fd)
{
    (void)context, (void)fd;
    return map_aligned(length, alignment, MADV_NOHUGEPAGE);
}

static void unmap_pages(void *context, void *base, size_t length, int fd)
{
    (void)context;
    munmap(base, length);
    if (fd >= 0)
        close(fd);
}

static int purge_private(void *context, void *start, size_t length)
{
    (void)context;
    return advise(start, length, MADV_DONTNEED);
}

static void *map_heap(void *context, size_t length, size_t alignment, int *fd)
{
    void *base;

    (void)context, (void)fd;
    return posix_memalign(&base, alignment, length) == 0 ? base : NULL;
}

static void unmap_heap(void *context, void *base, size_t length, int fd)
{
    (void)fd;
    purge_private(context, base, length); /* malloc might keep it resident. */
    free(base);
}

/* The pool aligns to the granule, so `alignment` is the size of a huge page. */
static void *map_huge_pages(void *context, size_t length, size_t alignment, int *fd)
{
    const int size_flag = (int)(floor_log2(alignment) << MAP_HUGE_SHIFT);
    void *base = mmap(NULL, length, READ_WRITE, ANONYMOUS | MAP_HUGETLB | size_flag, -1, 0);

    (void)context, (void)fd;
    return base != MAP_FAILED ? base : map_aligned(length, alignment, MADV_HUGEPAGE);
}

/* A reserved huge page, once purged, may not be there for the next touch, which is then a SIGBUS.
 * MADV_FREE refuses just those. */
static int purge_huge_pages(void *context, void *start, size_t length)
{
    const int result = advise(start, length, MADV_FREE);

    return result < 0 ? result : purge_private(context, start, length);
}

static void *map_descriptor(int fd, size_t length, size_t alignment)
{
    void *place = map_aligned(length, alignment, MADV_NORMAL);

    if (!place)
        return NULL;
    if (mmap(place, length, READ_WRITE, MAP_SHARED | MAP_FIXED, fd, 0) == MAP_FAILED) {
        munmap(place, length);
        return NULL;
    }
    advise(place, length, MADV_NOHUGEPAGE);
    return place;
}

static void *map_shared(void *context, size_t length, size_t alignment, int *fd)
{
    (void)context;
    *fd = memfd_create("weir", MFD_CLOEXEC);
    if (*fd < 0)
        return NULL;
    void *base = ftruncate(*fd, (off_t)length) == 0 ? map_descriptor(*fd, length, alignment) : NULL;

    if (!base)
        close(*fd);
    return base;
}

static int purge_shared(void *context, void *start, size_t length)
{
    (void)context;
    return advise(start, length, MADV_REMOVE);
}

weir_backing weir__backing_of_kind(weir_backing_kind kind)
{
    static const weir_backing backings[] = {
        [WEIR_BACKING_ANONYMOUS] = {.map = map_anonymous,
                                    .unmap = unmap_pages,
                                    .purge = purge_private},
        [WEIR_BACKING_HEAP] = {.map = map_heap, .unmap = unmap_heap, .purge = purge_private},
        [WEIR_BACKING_HUGE_PAGES] = {.map = map_huge_pages,
                                     .unmap = unmap_pages,
                                     .purge = purge_huge_pages},
        [WEIR_BACKING_SHARED] = {.map = map_shared, .unmap = unmap_pages, .purge = purge_shared},
    };
    weir_backing backing = backings[kind];

    backing.size = sizeof backing;
    backing.granule = kind == WEIR_BACKING_HUGE_PAGES ? huge_page_size() : weir__os_page_size();
    return backing;
}

bool weir__map(const weir_backing *backing, size_t length, size_t alignment, struct mapping *out)
{
    *out = (struct mapping){.length = length, .fd = -1, .generation = generation};
    out->base = backing->map(backing->context, length, alignment, &out->fd);
    if ((uintptr_t)out->base % alignment) {
        weir__unmap(backing, out);
        return false;
    }
    return out->base;
}

void weir__unmap(const weir_backing *backing, const struct mapping *mapping)
{
    int cancel_state;

    /* Closing a descriptor is a cancellation point. */
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    backing->unmap(backing->context, mapping->base, mapping->length, mapping->fd);
    pthread_setcancelstate(cancel_state, NULL);
}

bool weir__purge(const weir_backing *backing, const struct mapping *mapping, size_t offset,
                 size_t length)
{
    return backing->purge && !weir__mapping_inherited(mapping) &&
           backing->purge(backing->context, mapping->base + offset, length) == 0;
}

bool weir__mapping_inherited(const struct mapping *mapping)
{
    return mapping->fd >= 0 && mapping->generation != generation;
}

void weir__mappings_note_fork(void)
{
    generation++;
}
