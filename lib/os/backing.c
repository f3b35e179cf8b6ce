#include "backing.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "huge_pages.h"
#include "numbers.h"

/* Changes only in a forked child, which has one thread. */
static unsigned generation;
bool weir__may_have_inherited;

static atomic_bool ever_shared;

static void *map_anonymous(void *context, size_t length, size_t alignment, int *fd)
{
    (void)context, (void)fd;
    return weir__pages_map(length, alignment, -1, MADV_NOHUGEPAGE);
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
    return weir__pages_discard(start, length, MADV_DONTNEED);
}

static void *map_heap(void *context, size_t length, size_t alignment, int *fd)
{
    void *base;

    (void)fd;
    if (posix_memalign(&base, alignment, length) != 0)
        return NULL;
    /* The pool counts a page from its first use. A transparent huge page would bring in hundreds at
     * a touch, and what malloc hands out may be resident already. */
    madvise(base, length, MADV_NOHUGEPAGE);
    purge_private(context, base, length);
    return base;
}

static void unmap_heap(void *context, void *base, size_t length, int fd)
{
    (void)fd;
    purge_private(context, base, length); /* malloc might keep it resident. */
    free(base);
}

/* The pool aligns to the granule, so `alignment` is the size of a huge page. A transparent one that
 * is larger would make more resident than the pool counts. */
static void *map_huge_pages(void *context, size_t length, size_t alignment, int *fd)
{
    void *base = weir__huge_pages_map(length, alignment);

    (void)context, (void)fd;
    if (base)
        return base;
    return weir__pages_map(length, alignment, -1,
                           weir__huge_page_size() <= alignment ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

static void unmap_huge_pages(void *context, void *base, size_t length, int fd)
{
    weir__huge_pages_forget(base);
    unmap_pages(context, base, length, fd);
}

/* A reserved huge page, once purged, may not be there for the next touch, which is then a SIGBUS.
 * MADV_FREE refuses just those. */
static int purge_huge_pages(void *context, void *start, size_t length)
{
    const int result = weir__pages_discard(start, length, MADV_FREE);

    return result < 0 ? result : purge_private(context, start, length);
}

/* Growing a file past `ulimit -f`, even a memfd, raises SIGXFSZ. */
static bool may_make_file_of(size_t length)
{
    struct rlimit limit;

    return getrlimit(RLIMIT_FSIZE, &limit) < 0 || length <= limit.rlim_cur;
}

static void *map_shared(void *context, size_t length, size_t alignment, int *fd)
{
    (void)context;
    if (!may_make_file_of(length) || (*fd = memfd_create("weir", MFD_CLOEXEC)) < 0)
        return NULL;
    void *base = ftruncate(*fd, (off_t)length) == 0
                     ? weir__pages_map(length, alignment, *fd, MADV_NOHUGEPAGE)
                     : NULL;

    if (!base)
        close(*fd);
    return base;
}

static int purge_shared(void *context, void *start, size_t length)
{
    (void)context;
    return weir__pages_discard(start, length, MADV_REMOVE);
}

weir_backing weir__backing_of_kind(weir_backing_kind kind)
{
    static const weir_backing backings[] = {
        [WEIR_BACKING_ANONYMOUS] = {.map = map_anonymous,
                                    .unmap = unmap_pages,
                                    .purge = purge_private},
        [WEIR_BACKING_HEAP] = {.map = map_heap, .unmap = unmap_heap, .purge = purge_private},
        [WEIR_BACKING_HUGE_PAGES] = {.map = map_huge_pages,
                                     .unmap = unmap_huge_pages,
                                     .purge = purge_huge_pages},
        [WEIR_BACKING_SHARED] = {.map = map_shared, .unmap = unmap_pages, .purge = purge_shared},
    };
    weir_backing backing = backings[kind];

    backing.size = sizeof backing;
    backing.granule =
        kind == WEIR_BACKING_HUGE_PAGES ? weir__huge_page_size() : weir__os_page_size();
    return backing;
}

bool weir__map(const weir_backing *backing, size_t length, size_t alignment, struct mapping *out)
{
    *out = (struct mapping){.length = length, .fd = -1, .generation = generation};
    out->base = backing->map(backing->context, length, alignment, &out->fd);
    if (out->fd >= 0)
        ever_shared = true;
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

bool weir__backing_is_anonymous(const weir_backing *backing)
{
    return backing->map == map_anonymous;
}

void weir__backing_zero(const weir_backing *backing, void *start, size_t length)
{
    if (weir__backing_is_anonymous(backing))
        weir__pages_zero(start, length, MADV_DONTNEED);
    else if (backing->map == map_shared)
        weir__pages_zero(start, length, MADV_REMOVE);
    else
        memset(start, 0, length);
}

bool weir__mapping_inherited(const struct mapping *mapping)
{
    return mapping->fd >= 0 && mapping->generation != generation;
}

void weir__mappings_note_fork(void)
{
    generation++;
    weir__may_have_inherited = ever_shared;
}
