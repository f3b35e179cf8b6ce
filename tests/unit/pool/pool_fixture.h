/* What the pool's tests share: short ways to make a pool, a backing that counts and fails on
 * request, a clock that the test moves, and a misuse handler that records. */
#ifndef TESTS_POOL_FIXTURE_H
#define TESTS_POOL_FIXTURE_H

#include "fixture.h"
#include "pool/state/pool_state.h"

#define CONFIG(...) (&(weir_config){.size = sizeof(weir_config), __VA_ARGS__})
#define POOL(...) fixture_pool(CONFIG(__VA_ARGS__))
/* One arena and no thread caches, so that every answer is known. */
#define BARE_POOL(...) POOL(.arenas = 1, .caches_off = true, __VA_ARGS__)

#define TEST(name) static void name(void **state __attribute__((unused)))

weir_buf *take(weir_pool *pool, size_t size);
/* Takes `count` buffers, writes to them, and then releases them all. */
void churn(weir_pool *pool, size_t size, size_t count);
/* Takes buffers until one is refused, and returns how many it got. */
size_t fill(weir_pool *pool, size_t size, weir_buf **bufs, size_t most);

size_t held(weir_pool *pool);
weir_stats part_stats(weir_pool *pool, weir_part part, size_t index);
weir_stats class_stats(weir_pool *pool, size_t size);

/* Returns the bytes of a range that the kernel has resident. */
size_t resident(const void *start, size_t length);

struct spy {
    weir_backing backing;
    unsigned maps, unmaps, purges;
    unsigned failing_map; /* Counted from 1. */
    bool purge_fails, misaligns;
};

void spy_init(struct spy *spy);

/* Gives the pool a clock that stands still but for `advance`. */
void stop_clock(weir_pool *pool);
/* Moves the clock, and runs decay until it has nothing more to do at once. */
int advance(weir_pool *pool, uint64_t ms);
void skip_time(uint64_t ms);

/* Until expect_misuse, which asserts that there was just one report and returns its message. */
void record_misuse(void);
const char *expect_misuse(weir_misuse kind);

/* Returns what the pool wrote, for the caller to free. */
char *dump_of(weir_pool *pool, weir_format format);

#define assert_contains(text, part)                                                                \
    do {                                                                                           \
        if (!strstr(text, part))                                                                   \
            fail_msg("\"%s\" is not in: %s", part, text);                                          \
    } while (0)

#endif
