/* Observers that do what they are allowed to do are never entered twice, and miss nothing. */
#include "../pool_fixture.h"
#include "faults.h"

enum {
    STORE_SIZE = 2048,
    EVICTIONS = 64
};

/* A program's cache, which evicts under its mutex when it hears of one kind of event. */
struct store {
    pthread_mutex_t mutex;
    weir_pool_event trigger;
    weir_buf *bufs[STORE_SIZE];
    size_t count;
    size_t events[WEIR_POOL_WAKE + 1], bytes[WEIR_POOL_WAKE + 1];
};

static void evict(weir_pool *pool, weir_pool_event event, size_t bytes, void *context)
{
    struct store *store = context;

    (void)pool;
    assert_int_equal(pthread_mutex_trylock(&store->mutex), 0);
    store->events[event]++;
    store->bytes[event] += bytes;
    for (size_t i = 0; event == store->trigger && i < EVICTIONS && store->count; i++)
        weir_buf_release(store->bufs[--store->count]);
    pthread_mutex_unlock(&store->mutex);
}

static void keep(struct store *store, weir_buf *buf)
{
    store->bufs[store->count++] = buf;
}

TEST(an_observer_that_releases_at_the_soft_cap_hears_of_it_once)
{
    weir_pool *pool = POOL(.soft_cap = 16 * MIB);
    struct store store = {.mutex = PTHREAD_MUTEX_INITIALIZER, .trigger = WEIR_POOL_SOFT_CAP};
    weir_observer *observer = weir_observer_create(pool, evict, &store);
    size_t taken = 0;

    for (; store.events[WEIR_POOL_SOFT_CAP] == 0; taken++)
        keep(&store, take(pool, 16 * KIB));
    assert_int_equal(store.events[WEIR_POOL_SOFT_CAP], 1);
    assert_true(store.bytes[WEIR_POOL_SOFT_CAP] > 16 * MIB);
    assert_int_equal(store.count, taken - EVICTIONS);
    assert_true(held(pool) < 16 * MIB);
    weir_observer_destroy(observer);
    weir_buf_release_many(store.bufs, store.count);
    fixture_finish(pool);
}

TEST(events_raised_inside_an_observer_come_after_it_and_add_up)
{
    for (int trigger = WEIR_POOL_MAP; trigger <= WEIR_POOL_WAKE; trigger++) {
        weir_pool *pool = POOL(.chunk_size = 64 * KIB, .soft_cap = 8 * MIB, .hard_cap = 32 * MIB);
        struct store store = {.mutex = PTHREAD_MUTEX_INITIALIZER};
        /* Two observers that share the mutex: neither may run inside the other. */
        weir_observer *observers[] = {weir_observer_create(pool, evict, &store),
                                      weir_observer_create(pool, evict, &store)};

        store.trigger = (weir_pool_event)trigger;
        for (size_t i = 0; i < 400; i++) {
            weir_buf *buf = weir_buf_alloc(pool, i % 2 ? 64 * KIB : 128 * KIB);

            if (buf)
                keep(&store, buf);
        }
        while (store.count) {
            weir_buf_release(store.bufs[--store.count]);
            weir_pool_trim(pool, 0);
        }
        weir_pool_trim(pool, 0);
        assert_true(store.events[trigger] > 0);
        assert_int_equal(store.bytes[WEIR_POOL_MAP], store.bytes[WEIR_POOL_UNMAP]);
        weir_observer_destroy(observers[0]);
        weir_observer_destroy(observers[1]);
        fixture_finish(pool);
    }
}

TEST(one_observer_function_can_serve_two_pools)
{
    weir_pool *first = POOL(), *second = POOL();
    struct store store = {.mutex = PTHREAD_MUTEX_INITIALIZER, .trigger = WEIR_POOL_TRIM};

    stop_clock(second);
    keep(&store, take(second, 100));
    assert_int_equal(advance(second, 0), -EAGAIN);
    weir_observer *observers[] = {weir_observer_create(first, evict, &store),
                                  weir_observer_create(second, evict, &store)};

    weir_pool_trim(first, 0);
    assert_int_equal(store.count, 0);
    assert_int_equal(store.events[WEIR_POOL_WAKE], 1);
    weir_observer_destroy(observers[0]);
    weir_observer_destroy(observers[1]);
    fixture_finish(first);
    fixture_finish(second);
}

static void trim_without_malloc(weir_pool *pool, weir_pool_event event, size_t bytes, void *other)
{
    (void)pool, (void)event, (void)bytes;
    fault_exhaust(0);
    weir_pool_trim(other, 0);
    assert_true(fault_disarm());
}

TEST(no_event_is_lost_when_malloc_fails)
{
    weir_pool *first = POOL(), *second = POOL();
    struct store store = {.mutex = PTHREAD_MUTEX_INITIALIZER};
    weir_observer *observers[] = {weir_observer_create(first, trim_without_malloc, second),
                                  weir_observer_create(second, evict, &store)};

    weir_pool_trim(first, 0);
    assert_int_equal(store.events[WEIR_POOL_TRIM], 1);
    weir_observer_destroy(observers[0]);
    weir_observer_destroy(observers[1]);
    fixture_finish(first);
    fixture_finish(second);
}

static void evict_for_pressure(weir_pressure level, void *store)
{
    (void)level;
    evict(NULL, WEIR_POOL_HARD_CAP, 0, store);
}

TEST(a_pressure_observer_may_share_its_mutex_with_a_pools_observer)
{
    weir_pool *pool = POOL(.chunk_size = 64 * KIB);
    struct store store = {.mutex = PTHREAD_MUTEX_INITIALIZER, .trigger = WEIR_POOL_HARD_CAP};
    weir_observer *observer = weir_observer_create(pool, evict, &store);
    weir_pressure_observer *pressure = weir_pressure_observer_create(evict_for_pressure, &store);

    for (int i = 0; i < 3; i++)
        keep(&store, weir_buf_alloc_with(pool, MIB, 0, WEIR_BUF_NO_REUSE));
    assert_int_equal(weir_pressure_notify(WEIR_PRESSURE_LOW), 0);
    assert_int_equal(store.bytes[WEIR_POOL_UNMAP], 3 * MIB);
    weir_pressure_observer_destroy(pressure);
    weir_observer_destroy(observer);
    fixture_finish(pool);
}

static void escalate(weir_pressure level, void *calls)
{
    (void)level;
    ++*(int *)calls;
    assert_int_equal(weir_pressure_notify(WEIR_PRESSURE_CRITICAL), 0);
}

TEST(a_pressure_observer_does_not_hear_the_event_that_it_raises)
{
    int calls = 0;
    weir_pressure_observer *observer = weir_pressure_observer_create(escalate, &calls);

    assert_int_equal(weir_pressure_notify(WEIR_PRESSURE_LOW), 0);
    assert_int_equal(calls, 1);
    weir_pressure_observer_destroy(observer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_observer_that_releases_at_the_soft_cap_hears_of_it_once),
        cmocka_unit_test(events_raised_inside_an_observer_come_after_it_and_add_up),
        cmocka_unit_test(one_observer_function_can_serve_two_pools),
        cmocka_unit_test(no_event_is_lost_when_malloc_fails),
        cmocka_unit_test(a_pressure_observer_may_share_its_mutex_with_a_pools_observer),
        cmocka_unit_test(a_pressure_observer_does_not_hear_the_event_that_it_raises),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
