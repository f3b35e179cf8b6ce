#include "huge_pages.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#include "../common/list.h"
#include "kernel_file.h"
#include "lock.h"
#include "numbers.h"
#include "pages.h"

enum {
    COPY_STEP = 4 * KIB,
    REREAD_STEP = 64 * KIB
};

struct reserved {
    struct list link;
    char *base;
    size_t length, page_size;
    char *copy; /* In ordinary pages, for the child of a fork that is under way. */
};

static struct lock lock = LOCK_INIT;
static struct list mappings = {&mappings, &mappings};

size_t weir__huge_page_size(void)
{
    static atomic_size_t known;
    uint64_t size = atomic_load(&known);

    if (size)
        return size;
    if (!weir__read_number("/sys/kernel/mm/transparent_hugepage", "hpage_pmd_size", "", &size))
        return 2 * MIB;
    atomic_store(&known, size);
    return size;
}

/* MAP_POPULATE stops at the first page that it can't get, and doesn't say so. So the kernel is
 * given each page to read as a path: one that is there is an empty name, and one that isn't is
 * EFAULT, where our own touch would be SIGBUS. */
static bool is_filled(const char *base, size_t length, size_t page_size)
{
    for (size_t at = 0; at < length; at += page_size)
        if (access(base + at, F_OK) == 0 || errno != ENOENT)
            return false;
    return true;
}

void *weir__huge_pages_map(size_t length, size_t page_size)
{
    const int size_flag = (int)(floor_log2(page_size) << MAP_HUGE_SHIFT);
    char *base = mmap(NULL, length, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE | MAP_HUGETLB | size_flag, -1, 0);

    if (base == MAP_FAILED)
        return NULL;
    struct reserved *mapping = is_filled(base, length, page_size) ? malloc(sizeof *mapping) : NULL;

    if (!mapping) {
        munmap(base, length);
        return NULL;
    }
    *mapping = (struct reserved){.base = base, .length = length, .page_size = page_size};
    weir__lock(&lock);
    list_push(&mappings, &mapping->link);
    weir__unlock(&lock);
    return base;
}

void weir__huge_pages_forget(const void *base)
{
    struct reserved *found = NULL;

    weir__lock(&lock);
    LIST_EACH (at, &mappings) {
        if (CONTAINER_OF(at, struct reserved, link)->base == base) {
            found = CONTAINER_OF(at, struct reserved, link);
            list_remove(at);
            break;
        }
    }
    weir__unlock(&lock);
    free(found);
}

/* Writes only what differs, so that pages which were never used cost the copy no memory. */
static void update(char *copy, const char *source, size_t length)
{
    for (size_t at = 0; at < length; at += COPY_STEP)
        if (memcmp(copy + at, source + at, COPY_STEP) != 0)
            memcpy(copy + at, source + at, COPY_STEP);
}

/* Reads through the kernel, which answers a missing page with an error instead of SIGBUS. */
static bool update_if_readable(const struct reserved *mapping, size_t offset)
{
    static char bytes[REREAD_STEP]; /* One fork at a time gets past the gate. */
    const struct iovec to = {bytes, sizeof bytes}, from = {mapping->base + offset, sizeof bytes};

    if (process_vm_readv(getpid(), &to, 1, &from, 1, 0) != (ssize_t)sizeof bytes)
        return false;
    update(mapping->copy + offset, bytes, sizeof bytes);
    return true;
}

/* The child can't be left to make the copy: the parent's first write may take a page from it. */
void weir__huge_pages_before_fork(void)
{
    weir__lock(&lock);
    LIST_EACH (at, &mappings) {
        struct reserved *mapping = CONTAINER_OF(at, struct reserved, link);

        mapping->copy = weir__pages_map(mapping->length, mapping->page_size, -1, MADV_NOHUGEPAGE);
        if (mapping->copy)
            update(mapping->copy, mapping->base, mapping->length);
    }
    weir__unlock(&lock);
}

void weir__huge_pages_in_parent(void)
{
    weir__lock(&lock);
    LIST_EACH (at, &mappings) {
        struct reserved *mapping = CONTAINER_OF(at, struct reserved, link);

        if (mapping->copy)
            munmap(mapping->copy, mapping->length);
        mapping->copy = NULL;
    }
    weir__unlock(&lock);
}

/* Other threads may have written between the copy and the fork, so each page that the child still
 * has is read again. */
static bool move_to_copy(const struct reserved *mapping)
{
    for (size_t offset = 0; offset < mapping->length;)
        offset = update_if_readable(mapping, offset) ? offset + REREAD_STEP
                                                     : round_up(offset + 1, mapping->page_size);
    return mremap(mapping->copy, mapping->length, mapping->length, MREMAP_MAYMOVE | MREMAP_FIXED,
                  mapping->base) != MAP_FAILED;
}

void weir__huge_pages_in_child(void)
{
    weir__lock_init(&lock);
    LIST_EACH (at, &mappings) {
        struct reserved *mapping = CONTAINER_OF(at, struct reserved, link);

        if (mapping->copy && move_to_copy(mapping)) {
            list_remove(at);
            free(mapping);
        }
    }
}
