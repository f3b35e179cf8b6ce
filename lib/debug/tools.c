/* Talks to the sanitizers through weak symbols, and to Valgrind through its client requests. */
#include "tools.h"

#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#else
#define RUNNING_ON_VALGRIND 0
#define VALGRIND_MAKE_MEM_NOACCESS(start, length) 0
#define VALGRIND_MAKE_MEM_UNDEFINED(start, length) 0
#define VALGRIND_MAKE_MEM_DEFINED(start, length) 0
#endif

#define IF_PRESENT __attribute__((weak, visibility("default")))

IF_PRESENT void __asan_poison_memory_region(const volatile void *start, size_t length);
IF_PRESENT void __asan_unpoison_memory_region(const volatile void *start, size_t length);
IF_PRESENT void __lsan_register_root_region(const void *start, size_t length);
IF_PRESENT void __lsan_unregister_root_region(const void *start, size_t length);
IF_PRESENT void __tsan_acquire(void *address);

bool weir__under_asan(void)
{
    return __asan_poison_memory_region != NULL;
}

bool weir__under_tsan(void)
{
    return __tsan_acquire != NULL;
}

bool weir__under_valgrind(void)
{
    return RUNNING_ON_VALGRIND != 0;
}

void weir__poison(const void *start, size_t length)
{
    if (weir__under_asan())
        __asan_poison_memory_region(start, length);
    (void)VALGRIND_MAKE_MEM_NOACCESS(start, length);
}

void weir__unpoison(const void *start, size_t length)
{
    if (weir__under_asan())
        __asan_unpoison_memory_region(start, length);
    (void)VALGRIND_MAKE_MEM_UNDEFINED(start, length);
}

void weir__reveal(const void *start, size_t length)
{
    weir__unpoison(start, length);
    (void)VALGRIND_MAKE_MEM_DEFINED(start, length);
}

void weir__tools_add_root(const void *base, size_t length)
{
    if (__lsan_register_root_region)
        __lsan_register_root_region(base, length);
}

void weir__tools_remove_root(const void *base, size_t length)
{
    if (__lsan_unregister_root_region)
        __lsan_unregister_root_region(base, length);
}

void weir__tools_add_chunk(const void *base, size_t length)
{
    weir__poison(base, length);
    weir__tools_add_root(base, length);
}

void weir__tools_remove_chunk(const void *base, size_t length)
{
    weir__tools_remove_root(base, length);
    weir__unpoison(base, length);
}
