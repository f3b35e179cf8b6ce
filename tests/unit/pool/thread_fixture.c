#include "thread_fixture.h"

#include <glob.h>
#include <sched.h>
#include <stdio.h>

#include "os/clock.h"

void require_failed(const char *condition, const char *file, int line)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
    abort();
}

void nap_briefly(void)
{
    weir__sleep_us(200);
}

pthread_t spawn_thread(thread_fn *run, void *context)
{
    pthread_t thread;

    REQUIRE(pthread_create(&thread, NULL, run, context) == 0);
    return thread;
}

void *join_thread(pthread_t thread)
{
    void *result;

    REQUIRE(pthread_join(thread, &result) == 0);
    return result;
}

size_t count_background_threads(void)
{
    glob_t names;
    size_t count = 0;

    REQUIRE(glob("/proc/self/task/*/comm", 0, NULL, &names) == 0);
    for (size_t i = 0; i < names.gl_pathc; i++) {
        FILE *file = fopen(names.gl_pathv[i], "r");
        char name[32];

        if (!file)
            continue; /* The thread has just ended. */
        count += fgets(name, sizeof name, file) && strcmp(name, "weir-decay\n") == 0;
        fclose(file);
    }
    globfree(&names);
    return count;
}

weir_pool *pool_from_options(const char *options)
{
    weir_config config = WEIR_CONFIG_INIT;

    assert_int_equal(weir_config_parse(&config, options, NULL, 0), 0);
    return fixture_pool(&config);
}

weir_stats stats_of_pool(weir_pool *pool)
{
    weir_stats stats = WEIR_STATS_INIT;

    REQUIRE(weir_pool_stats(pool, &stats) == 0);
    return stats;
}

void take_and_release(weir_pool *pool, size_t size, size_t count)
{
    weir_buf *bufs[64];

    REQUIRE(count <= 64 && weir_buf_alloc_many(pool, size, bufs, count) == 0);
    weir_buf_release_many(bufs, count);
}

size_t random_buffer_size(uint64_t *seed, size_t most)
{
    const size_t doublings = (size_t)(63 - __builtin_clzll(most / 16));
    const size_t top = most >> fixture_random(seed, doublings + 1);

    return 16 + fixture_random(seed, top - 15);
}

void stamp_write(void *bytes, size_t length, uint32_t stamp)
{
    memcpy(bytes, &stamp, sizeof stamp);
    memcpy((char *)bytes + length / 2, &stamp, sizeof stamp);
    memcpy((char *)bytes + length - sizeof stamp, &stamp, sizeof stamp);
}

uint32_t stamp_read(const void *bytes, size_t length)
{
    uint32_t stamp;

    memcpy(&stamp, bytes, sizeof stamp);
    REQUIRE(memcmp((const char *)bytes + length / 2, &stamp, sizeof stamp) == 0);
    REQUIRE(memcmp((const char *)bytes + length - sizeof stamp, &stamp, sizeof stamp) == 0);
    return stamp;
}

static void *work_and_sleep(void *context)
{
    struct sleeper *sleeper = context;

    sleeper->work(sleeper->pool);
    sem_post(&sleeper->asleep);
    sem_wait(&sleeper->wake);
    return NULL;
}

void sleeper_start(struct sleeper *sleeper, weir_pool *pool, pool_fn *work)
{
    sleeper->pool = pool;
    sleeper->work = work;
    sem_init(&sleeper->asleep, 0, 0);
    sem_init(&sleeper->wake, 0, 0);
    sleeper->thread = spawn_thread(work_and_sleep, sleeper);
    sem_wait(&sleeper->asleep);
}

void sleeper_end(struct sleeper *sleeper)
{
    sem_post(&sleeper->wake);
    join_thread(sleeper->thread);
}

struct stamped {
    weir_buf *buf;
    uint32_t stamp;
};

static struct stamped take_stamped(const struct churn *churn, uint64_t *seed)
{
    weir_buf *buf = weir_buf_alloc(churn->pool, random_buffer_size(seed, churn->max_size));
    const uint32_t stamp = (uint32_t)(*seed >> 32);

    REQUIRE(buf != NULL);
    stamp_write(weir_buf_data(buf), weir_buf_capacity(buf), stamp);
    return (struct stamped){buf, stamp};
}

static void release_stamped(struct stamped held)
{
    REQUIRE(stamp_read(weir_buf_data(held.buf), weir_buf_capacity(held.buf)) == held.stamp);
    weir_buf_release(held.buf);
}

static void *churn_along(void *context)
{
    enum {
        BATCH = 256
    };
    static _Atomic uint64_t seeds;
    struct churn *churn = context;
    struct stamped held[CHURN_HELD];
    uint64_t seed = ++seeds;

    for (size_t i = 0; i < CHURN_HELD; i++)
        held[i] = take_stamped(churn, &seed);
    churn->started++;
    while (!churn->stopping) {
        for (size_t i = 0; i < BATCH; i++) {
            release_stamped(held[i % CHURN_HELD]);
            held[i % CHURN_HELD] = take_stamped(churn, &seed);
        }
        churn->replaced += BATCH;
        sched_yield(); /* Or on few processors, each step of the test would wait a time slice. */
    }
    for (size_t i = 0; i < CHURN_HELD; i++)
        release_stamped(held[i]);
    return NULL;
}

void churn_start(struct churn *churn, weir_pool *pool, size_t max_size)
{
    *churn = (struct churn){.pool = pool, .max_size = max_size};
    for (size_t i = 0; i < CHURNERS; i++)
        churn->threads[i] = spawn_thread(churn_along, churn);
    AWAIT(churn->started == CHURNERS);
}

void churn_stop(struct churn *churn)
{
    churn->stopping = true;
    for (size_t i = 0; i < CHURNERS; i++)
        join_thread(churn->threads[i]);
}
