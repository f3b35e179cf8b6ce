/* What the benchmark programs share: clocks, resident memory, pinning, and a seeded mix of sizes.
 *
 * A program prints one JSON object on success. Any fault ends it with a message and status 1, so
 * that no figure comes from a run that went wrong.
 */
#ifndef LOADTEST_BENCH_H
#define LOADTEST_BENCH_H

#include <pthread.h>
#include <stddef.h>
#include <stdint.h>
#include <time.h>

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)
#define NS_PER_MS UINT64_C(1000000)

/** Prints the message on standard error and exits with status 1. */
void die(const char *format, ...) __attribute__((noreturn, format(printf, 1, 2)));

/** Reads a decimal number, or dies. */
size_t parse_count(const char *text);

/** Returns zeroed, resident memory that no allocator under test knows of. It is never freed. */
void *map_scratch(size_t length);

uint64_t clock_ns(clockid_t clock);
uint64_t now_ns(void);
size_t resident_bytes(void);

/** Returns the file that `malloc` comes from, which shows whether a preload took. */
const char *malloc_origin(void);

/** Pins the caller to the `index`th of the CPUs that the process began with, wrapping around. */
void pin_to_cpu(size_t index);

pthread_t start_thread(void *(*run)(void *), void *argument);

/** Makes the compiler assume that unknown code reads and writes what `pointer` points to. */
static inline void escape(const void *pointer)
{
    __asm__ volatile("" : : "r"(pointer) : "memory");
}

/** SplitMix64's sequence with one round of its mixing: the same numbers for every contender. */
static inline uint64_t next_random(uint64_t *state)
{
    const uint64_t value = *state += UINT64_C(0x9e3779b97f4a7c15);

    return (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
}

/** Maps the high half of `random` to 0 .. `bound` - 1, for a bound under 2^32. */
static inline size_t random_below(uint64_t random, size_t bound)
{
    return (size_t)(((random >> 32) * bound) >> 32);
}

/** 45% from 32 to 512 bytes, 30% to 4 KiB, 20% to 17 KiB and 5% to 128 KiB. */
size_t mixed_size(uint64_t *state);

#endif
