/* Random operations on randomly configured pools: no two live buffers overlap, contents survive,
 * the counts are right and the validator passes. */
#include "pool/validate.h"
#include "pool_fixture.h"

enum {
    SLOTS = 96,
    POOLS = 40,
    STEPS = 3000,
    STEPS_A_CHECK = 150
};

struct owned {
    weir_buf *buf; /* NULL for a raw block. */
    unsigned char *data;
    size_t capacity;
    unsigned refs;
    unsigned char fill;
};

struct model {
    uint64_t seed;
    weir_config config;
    weir_pool *pool;
    struct owned slots[SLOTS];
};

static size_t pick(struct model *model, size_t bound)
{
    return fixture_random(&model->seed, bound);
}

static void configure(struct model *model, weir_bucket buckets[3])
{
    static const weir_backing_kind backings[] = {WEIR_BACKING_ANONYMOUS, WEIR_BACKING_HEAP,
                                                 WEIR_BACKING_SHARED};
    weir_config *config = &model->config;

    *config = (weir_config)WEIR_CONFIG_INIT;
    config->page_size = 4 * KIB << pick(model, 4);
    config->chunk_size = 64 * KIB << pick(model, 5);
    config->alignment = (size_t)8 << pick(model, 6);
    config->cache_bytes = KIB << pick(model, 12);
    config->cache_max_size = 256 << pick(model, 10);
    config->hard_cap = pick(model, 2) ? MIB << pick(model, 3) : 0;
    config->soft_cap = pick(model, 2) ? MIB >> pick(model, 3) : 0;
    config->backing = backings[pick(model, 3)];
    config->mode = pick(model, 10) ? WEIR_MODE_POOLED : WEIR_MODE_UNPOOLED;
    config->leaks = pick(model, 4) ? WEIR_LEAKS_OFF : WEIR_LEAKS_SAMPLED;
    config->leak_interval = 7;
    config->caches_off = pick(model, 5) == 0;
    config->checked = pick(model, 6) == 0;
    if (pick(model, 4) == 0) {
        for (size_t i = 0, capacity = 0; i < 3; i++)
            buckets[i] = (weir_bucket){capacity += 1 + pick(model, 9000), pick(model, 6)};
        config->buckets = buckets;
        config->bucket_count = 3;
    }
}

static size_t pick_size(struct model *model)
{
    const size_t bound =
        pick(model, 100) ? (size_t)64 << pick(model, 11) : 2 * model->config.chunk_size;

    return 1 + pick(model, bound);
}

static void expect_contents(const struct owned *owned, size_t length)
{
    assert_int_equal(owned->data[0], owned->fill);
    assert_int_equal(memcmp(owned->data, owned->data + 1, length - 1), 0);
}

static void adopt(struct model *model, struct owned *owned, void *data, size_t capacity)
{
    assert_int_equal((uintptr_t)data % model->config.alignment, 0);
    owned->data = NULL;
    for (const struct owned *other = model->slots; other < model->slots + SLOTS; other++)
        assert_true(!other->data || (uintptr_t)other->data >= (uintptr_t)data + capacity ||
                    (uintptr_t)other->data + other->capacity <= (uintptr_t)data);
    owned->data = data;
    owned->capacity = capacity;
    owned->refs = 1;
    owned->fill = (unsigned char)pick(model, 256);
    memset(data, owned->fill, capacity);
}

static void take_one(struct model *model, struct owned *owned)
{
    const size_t size = pick_size(model), kind = pick(model, 8);
    void *data;

    owned->buf = NULL;
    if (kind == 0) {
        data = weir_raw_alloc(model->pool, size);
    } else {
        owned->buf = kind == 1 ? weir_buf_alloc_with(model->pool, size, size * pick(model, 3),
                                                     pick(model, 8))
                               : weir_buf_alloc(model->pool, size);
        data = owned->buf ? weir_buf_data(owned->buf) : NULL;
    }
    if (!data) {
        assert_int_equal(errno, ENOMEM);
        if (size < weir_pool_hard_cap(model->pool) / 2)
            assert_int_equal(fixture_stats(model->pool).cached_bytes, 0);
        return;
    }
    adopt(model, owned, data, owned->buf ? weir_buf_capacity(owned->buf) : weir_raw_capacity(data));
    assert_true(owned->capacity >= size);
}

static void drop(struct owned *owned)
{
    expect_contents(owned, owned->capacity);
    if (owned->buf)
        weir_buf_release(owned->buf);
    else
        weir_raw_free(owned->data);
    if (--owned->refs == 0)
        owned->data = NULL;
}

static void resize(struct model *model, struct owned *owned)
{
    const size_t size = pick_size(model);
    void *data;

    if (owned->buf)
        data = weir_buf_grow(&owned->buf, size) == 0 ? weir_buf_data(owned->buf) : NULL;
    else
        data = weir_raw_resize(model->pool, owned->data, size);
    if (!data)
        return;
    owned->data = data;
    expect_contents(owned, smaller(size, owned->capacity));
    adopt(model, owned, data, owned->buf ? weir_buf_capacity(owned->buf) : weir_raw_capacity(data));
}

static void act_on_pool(struct model *model)
{
    const size_t cap = (1 + pick(model, 8)) * MIB;

    switch (pick(model, 6)) {
    case 0:
        weir_pool_trim(model->pool, pick(model, 2) * pick(model, 2 * MIB));
        break;
    case 1:
        assert_int_equal(weir_pool_set_caps(model->pool, cap >> pick(model, 4), cap), 0);
        break;
    case 2:
        assert_int_equal(weir_pool_set_thread_cache(model->pool, pick(model, 4)), 0);
        break;
    default:
        skip_time(pick(model, 900));
        weir_pool_maintain(model->pool);
    }
}

static void step(struct model *model)
{
    struct owned *owned = &model->slots[pick(model, SLOTS)];
    const size_t choice = pick(model, 100), before = pool_held_bytes(model->pool);

    if (choice < 3) {
        act_on_pool(model);
    } else if (!owned->data) {
        take_one(model, owned);
    } else if (choice < 10 && owned->buf) {
        weir_buf_retain(owned->buf);
        owned->refs++;
    } else if (choice < 20 && owned->refs == 1) {
        resize(model, owned);
    } else {
        drop(owned);
    }
    assert_true(pool_held_bytes(model->pool) <= larger(before, weir_pool_hard_cap(model->pool)));
}

static void check_counts(struct model *model)
{
    const weir_stats stats = fixture_stats(model->pool);
    const char *broken = weir__pool_validate(model->pool);
    size_t buffers = 0, blocks = 0, bytes = 0, raw_bytes = 0;

    if (broken)
        fail_msg("broken invariant: %s", broken);
    for (const struct owned *owned = model->slots; owned < model->slots + SLOTS; owned++) {
        if (owned->data) {
            ++*(owned->buf ? &buffers : &blocks);
            *(owned->buf ? &bytes : &raw_bytes) += owned->capacity;
        }
    }
    assert_int_equal(stats.live_buffers, buffers);
    assert_int_equal(stats.raw_blocks, blocks);
    assert_int_equal(stats.raw_bytes, raw_bytes);
    /* A view shows less than its buffer's capacity. */
    assert_in_range(stats.live_bytes, bytes, stats.held_bytes - raw_bytes - stats.cached_bytes);
}

static void random_operations_keep_every_invariant(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= POOLS; seed++) {
        struct model model = {.seed = seed};
        weir_bucket buckets[3];

        configure(&model, buckets);
        model.pool = fixture_pool(&model.config);
        stop_clock(model.pool);
        for (size_t i = 1; i <= fixture_rounds(STEPS); i++) {
            step(&model);
            if (i % STEPS_A_CHECK == 0)
                check_counts(&model);
        }
        for (struct owned *owned = model.slots; owned < model.slots + SLOTS; owned++)
            while (owned->data)
                drop(owned);
        weir_pool_trim(model.pool, 0);
        assert_int_equal(fixture_stats(model.pool).held_bytes, 0);
        assert_int_equal(fixture_stats(model.pool).mapped_bytes, 0);
        fixture_finish(model.pool);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(random_operations_keep_every_invariant)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
