/* Everything at once, on many threads. ThreadSanitizer sees the locked paths; only a plain build
 * runs the lock-free one, and there the stamps and the validator find what goes wrong. */
#include <stdio.h>

#include "pool/state/registry.h"
#include "thread_fixture.h"

enum {
    LANES = 4,       /* Workers at a time. */
    GENERATIONS = 6, /* Workers that start and end in each lane. */
    HANDS = 24,
    MAILBOXES = 16,
    LARGEST = 96 * 1024
};

struct scene {
    weir_pool *pool;
    size_t hard_cap; /* The highest that it is ever set to; 0 leaves the caps alone. */
    _Atomic(weir_buf *) buf_mail[MAILBOXES];
    _Atomic(void *) raw_mail[MAILBOXES];
    _Atomic uint64_t seeds;
    atomic_bool done;
};

/* What a worker holds in one place: a buffer, a raw block, or neither. */
struct hand {
    weir_buf *buf;
    void *raw;
    uint32_t stamp;
};

static uint32_t stamp_of_buf(const weir_buf *buf)
{
    return stamp_read(weir_buf_data(buf), weir_buf_capacity(buf));
}

static uint32_t stamp_of_raw(const void *raw)
{
    return stamp_read(raw, weir_raw_capacity(raw));
}

static void drop_buf(weir_buf *buf)
{
    REQUIRE(!buf || stamp_of_buf(buf) != 0);
    weir_buf_release(buf);
}

static void drop_raw(void *raw)
{
    REQUIRE(!raw || (weir_raw_owns(raw) && stamp_of_raw(raw) != 0));
    weir_raw_free(raw);
}

static void empty_hand(struct hand *hand)
{
    REQUIRE(!hand->buf || stamp_of_buf(hand->buf) == hand->stamp);
    REQUIRE(!hand->raw || stamp_of_raw(hand->raw) == hand->stamp);
    weir_buf_release(hand->buf);
    weir_raw_free(hand->raw);
    *hand = (struct hand){0};
}

static void fill_hand(const struct scene *scene, struct hand *hand, uint64_t *seed)
{
    const size_t size = random_buffer_size(seed, LARGEST), kind = fixture_random(seed, 32);

    if (kind < 6)
        hand->raw = weir_raw_alloc(scene->pool, size);
    else if (kind < 8)
        hand->buf = weir_buf_alloc_with(scene->pool, size, kind == 6 ? size : 0,
                                        kind == 6 ? WEIR_BUF_WIPE : WEIR_BUF_NO_REUSE);
    else
        hand->buf = weir_buf_alloc(scene->pool, size);

    hand->stamp = (uint32_t)(*seed >> 32) | 1;
    if (hand->raw)
        stamp_write(hand->raw, weir_raw_capacity(hand->raw), hand->stamp);
    else if (hand->buf)
        stamp_write(weir_buf_data(hand->buf), weir_buf_capacity(hand->buf), hand->stamp);
    else
        REQUIRE(errno == ENOMEM && scene->hard_cap);
}

/* Leaves the hand's contents for another thread, and drops what was there. */
static void post(struct scene *scene, struct hand *hand, size_t box, bool keep_a_share)
{
    if (hand->raw) {
        drop_raw(atomic_exchange(&scene->raw_mail[box], hand->raw));
        hand->raw = NULL;
    } else if (hand->buf) {
        weir_buf *sent = keep_a_share ? weir_buf_retain(hand->buf) : hand->buf;

        drop_buf(atomic_exchange(&scene->buf_mail[box], sent));
        if (!keep_a_share)
            hand->buf = NULL;
    }
}

static void *work(void *context)
{
    struct scene *scene = context;
    struct hand hands[HANDS] = {0};
    uint64_t seed = ++scene->seeds;

    for (size_t steps = fixture_rounds(3000); steps--;) {
        struct hand *hand = &hands[fixture_random(&seed, HANDS)];
        const size_t dice = fixture_random(&seed, 1000);

        if (dice < 300) {
            post(scene, hand, dice % MAILBOXES, dice < 100);
        } else if (dice < 304) {
            REQUIRE(weir_pool_set_thread_cache(scene->pool, dice != 300) == 0);
        } else {
            empty_hand(hand);
            fill_hand(scene, hand, &seed);
        }
    }
    for (size_t i = 0; i < HANDS; i++)
        empty_hand(&hands[i]);
    return NULL;
}

static void *run_lane(void *scene)
{
    for (size_t i = 0; i < GENERATIONS; i++)
        join_thread(spawn_thread(work, scene));
    return NULL;
}

static void change_caps(const struct scene *scene, uint64_t *seed)
{
    const size_t hard_cap = scene->hard_cap >> fixture_random(seed, 3);

    REQUIRE(weir_pool_set_caps(scene->pool, hard_cap >> fixture_random(seed, 3), hard_cap) == 0);
}

static void *meddle(void *context)
{
    struct scene *scene = context;
    FILE *sink = fopen("/dev/null", "w");
    uint64_t seed = 0;

    REQUIRE(sink != NULL);
    while (!scene->done) {
        const size_t dice = fixture_random(&seed, 16);

        if (dice < 4)
            weir_pool_trim(scene->pool, dice * MIB / 2);
        else if (dice < 8 && scene->hard_cap)
            change_caps(scene, &seed);
        else if (dice == 8)
            REQUIRE(weir_pressure_notify(WEIR_PRESSURE_MODERATE) == 0);
        else if (dice == 9)
            REQUIRE(weir_pool_dump(scene->pool, WEIR_FORMAT_JSON, sink) == 0);
        else if (dice == 10)
            REQUIRE(weir_pool_headroom(scene->pool) <= weir_pool_hard_cap(scene->pool));
        else
            weir_pool_maintain(scene->pool);
        nap_briefly();
    }
    fclose(sink);
    return NULL;
}

static void stress(const char *options, size_t hard_cap)
{
    struct scene scene = {.pool = pool_from_options(options), .hard_cap = hard_cap};
    pthread_t lanes[LANES];

    assert_int_equal(weir_pool_set_caps(scene.pool, 0, hard_cap), 0);
    const pthread_t meddler = spawn_thread(meddle, &scene);

    for (size_t i = 0; i < LANES; i++)
        lanes[i] = spawn_thread(run_lane, &scene);
    for (size_t i = 0; i < LANES; i++)
        join_thread(lanes[i]);
    scene.done = true;
    join_thread(meddler);
    for (size_t i = 0; i < MAILBOXES; i++) {
        drop_buf(scene.buf_mail[i]);
        drop_raw(scene.raw_mail[i]);
    }

    weir_pool_trim(scene.pool, 0);
    const weir_stats stats = fixture_stats(scene.pool);

    assert_int_equal(stats.held_bytes, 0);
    assert_true(!hard_cap || stats.peak_held_bytes <= hard_cap);
    fixture_finish(scene.pool);
}

static void survives_with_the_defaults(void **state)
{
    (void)state;
    stress("", 0);
}

/* With chunks this small, the largest buffers are huge, and chunks come and go. */
static void survives_changing_caps_and_quick_decay(void **state)
{
    (void)state;
    stress("chunk_size=64K,page_size=4K,cache_bytes=256K,decay_ms=4,background_thread=on", 3 * MIB);
}

static void survives_in_one_arena_with_no_caches(void **state)
{
    (void)state;
    stress("arenas=1,caches=off,chunk_size=1M,backing=shared,decay_ms=4", 8 * MIB);
}

static void survives_the_debugging_modes(void **state)
{
    (void)state;
    stress("checked=on,leaks=sampled,leak_interval=16", 8 * MIB);
}

static void survives_unpooled(void **state)
{
    (void)state;
    stress("mode=unpooled", MIB);
}

/* Small buffers and nothing else, so that a trim is likely to find an owner in the fast path. */
static void trims_race_with_the_fast_path(void **state)
{
    weir_pool *pool = *state;
    struct churn churn;

    churn_start(&churn, pool, 32);
    for (size_t trims = fixture_rounds(400); trims--;) {
        const size_t replaced = churn.replaced;

        weir_pool_trim(pool, 0);
        AWAIT(churn.replaced != replaced);
    }
    churn_stop(&churn);
}

/* Caches fill the cap again and again, and threads take the room that others have just made. */
static void nothing_is_refused_while_live_buffers_are_far_below_the_cap(void **state)
{
    /* Each class that is in use pins at least an OS page. */
    const size_t cap = 3 * MIB * larger(1, weir__os_page_size() / (8 * KIB));
    weir_pool *pool = pool_from_options("");
    struct churn churn;

    (void)state;
    assert_int_equal(weir_pool_set_caps(pool, 0, cap), 0);
    churn_start(&churn, pool, 64 * KIB);
    AWAIT(churn.replaced >= fixture_rounds(200000));
    churn_stop(&churn);
    assert_true(fixture_stats(pool).peak_held_bytes <= cap);
    fixture_finish(pool);
}

struct heir {
    weir_pool *pool;
    pthread_barrier_t *start;
    bool has_cache;
    struct hand hands[HANDS];
};

static void *release_on_cue(void *context)
{
    struct heir *heir = context;

    if (heir->has_cache)
        take_and_release(heir->pool, 100, 8);
    pthread_barrier_wait(heir->start);
    for (size_t i = 0; i < HANDS; i++)
        empty_hand(&heir->hands[i]);
    return NULL;
}

/* Returns the address of one of the pool's raw blocks. */
static void *destroy_among_heirs(const char *options, uint64_t *seed)
{
    const struct scene scene = {.pool = pool_from_options(options)};
    struct heir heirs[LANES];
    pthread_t threads[LANES];
    pthread_barrier_t start;
    void *last = weir_raw_alloc(scene.pool, 100);

    pthread_barrier_init(&start, NULL, LANES + 1);
    for (size_t i = 0; i < LANES; i++) {
        heirs[i] = (struct heir){.pool = scene.pool, .start = &start, .has_cache = i % 2};
        for (size_t h = 0; h < HANDS; h++)
            fill_hand(&scene, &heirs[i].hands[h], seed);
        threads[i] = spawn_thread(release_on_cue, &heirs[i]);
    }
    weir_raw_free(last);
    pthread_barrier_wait(&start);
    weir_pool_destroy(scene.pool);
    for (size_t i = 0; i < LANES; i++)
        join_thread(threads[i]);
    pthread_barrier_destroy(&start);
    return last;
}

static void a_pool_destroyed_during_releases_goes_with_the_last(void **state)
{
    static const char *const options[] = {"", "chunk_size=64K", "checked=on", "caches=off",
                                          "background_thread=on,decay_ms=4"};
    uint64_t seed = 1;

    (void)state;
    for (size_t round = 0; round < fixture_rounds(100); round++) {
        assert_false(weir_raw_owns(destroy_among_heirs(options[round % 5], &seed)));
        assert_true(list_empty(&weir__registry));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(survives_with_the_defaults),
        cmocka_unit_test(survives_changing_caps_and_quick_decay),
        cmocka_unit_test(survives_in_one_arena_with_no_caches),
        cmocka_unit_test(survives_the_debugging_modes),
        cmocka_unit_test(survives_unpooled),
        POOL_TEST(trims_race_with_the_fast_path),
        cmocka_unit_test(nothing_is_refused_while_live_buffers_are_far_below_the_cap),
        cmocka_unit_test(a_pool_destroyed_during_releases_goes_with_the_last),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
