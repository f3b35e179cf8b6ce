/* Threads for the pool's tests: sleepers that keep their caches, and churners that use theirs. */
#ifndef TESTS_THREAD_FIXTURE_H
#define TESTS_THREAD_FIXTURE_H

#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>

#include "fixture.h"

/* An assertion for any thread or child process: cmocka's own would jump into the main thread. */
#define REQUIRE(condition) ((condition) ? (void)0 : require_failed(#condition, __FILE__, __LINE__))
_Noreturn void require_failed(const char *condition, const char *file, int line);

/* Waits for what another thread will bring about. The test's time limit ends a wait in vain. */
#define AWAIT(condition)                                                                           \
    while (!(condition))                                                                           \
    nap_briefly()
void nap_briefly(void);

typedef void *thread_fn(void *context);
pthread_t spawn_thread(thread_fn *run, void *context);
void *join_thread(pthread_t thread);

/* Counts the process's threads that have taken the background thread's name. */
size_t count_background_threads(void);

/* A fixture pool, configured by a list of options. */
weir_pool *pool_from_options(const char *options);
weir_stats stats_of_pool(weir_pool *pool);

/* Takes `count` buffers, up to 64, and releases them all. */
void take_and_release(weir_pool *pool, size_t size, size_t count);

/* From 16 bytes to `most`, each doubling as likely as the next. */
size_t random_buffer_size(uint64_t *seed, size_t most);

/* A stamp is a number written at the start, middle and end of 16 bytes or more, so that memory that
 * is handed out twice, or purged while live, shows. Reading one requires that the three agree. */
void stamp_write(void *bytes, size_t length, uint32_t stamp);
uint32_t stamp_read(const void *bytes, size_t length);

typedef void pool_fn(weir_pool *pool);

/* A thread that has done some work, and sleeps until it is told to end. */
struct sleeper {
    weir_pool *pool;
    pool_fn *work;
    pthread_t thread;
    sem_t asleep, wake;
};

/* Returns once the work is done. */
void sleeper_start(struct sleeper *sleeper, weir_pool *pool, pool_fn *work);
void sleeper_end(struct sleeper *sleeper);

enum {
    CHURNERS = 4,
    CHURN_HELD = 8
};

/* Threads that each hold CHURN_HELD stamped buffers, and replace them until told to stop. Every
 * allocation must succeed. */
struct churn {
    weir_pool *pool;
    size_t max_size;
    pthread_t threads[CHURNERS];
    atomic_uint started;
    atomic_size_t replaced;
    atomic_bool stopping;
};

/* Returns once all of them hold their buffers. */
void churn_start(struct churn *churn, weir_pool *pool, size_t max_size);
void churn_stop(struct churn *churn);

#endif
