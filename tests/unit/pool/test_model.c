/* Random operations on randomly configured pools: no two live buffers overlap, contents survive,
 * the counts are right, each refusal is justified and the validator passes. In half of the pools an
 * observer releases buffers whenever it hears of anything. */
#include "pool/validate.h"
#include "pool_fixture.h"

enum {
    SLOTS = 96,
    POOLS = 60,
    SPARES = 32,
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
    struct spy spy;

    weir_buf *spares[SPARES]; /* For the observer to release. */
    size_t spare_count;
    bool has_spares, observing;
    size_t mapped;     /* By what the observer has heard. */
    uint64_t refusals; /* That it has heard of. */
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
        spy_init(&model->spy);
        model->spy.backing.granule =
            larger(config->chunk_size >> pick(model, 4), weir__os_page_size());
        model->spy.purge_fails = pick(model, 4) == 0;
        config->custom_backing = &model->spy.backing;
    }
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

/* Looks at every slot and every page, where the pool relies on its lists. */
static void expect_nothing_free_in(const struct chunk *chunk, const struct size_class *cls,
                                   bool room_for_a_record)
{
    size_t run = 1, free_pages = 0;

    while (run < cls->pages)
        run *= 2;
    for (size_t page = 0; page < chunk_page_count(chunk);) {
        struct span *span = chunk->spans[page];

        for (unsigned slot = 0; span && span->cls == cls && slot < cls->slots; slot++)
            assert_false(weir__span_slot_is_free(span, slot) &&
                         granules_are_resident(&chunk->granules, span_slot_extent(span, slot)));
        page += span ? span->cls->pages : 1;
        free_pages = span ? 0 : free_pages + 1;
        if (room_for_a_record && free_pages >= run && page % run == 0)
            assert_false(granules_are_resident(
                &chunk->granules,
                (struct extent){(page - run) << chunk->page_shift, cls->capacity}));
    }
}

static void expect_justified_refusal(weir_pool *pool, size_t size)
{
    const weir_stats stats = fixture_stats(pool);
    const unsigned index = class_for_size(&pool->core.table, size);
    const size_t granule = larger(pool->core.data_shape.granule, pool->config.page_size);
    const size_t room = sub_or_zero(stats.hard_cap, stats.held_bytes);
    const struct arena *arena;

    if (size < stats.hard_cap / 2 && granule < stats.hard_cap / 2)
        assert_int_equal(stats.cached_bytes + stats.dirty_bytes, 0);
    if (pool->config.mode == WEIR_MODE_UNPOOLED || index == CLASS_NONE) {
        assert_true(room < (index == CLASS_NONE ? round_up(size, granule) : size));
        return;
    }
    const struct size_class *cls = &pool->core.table.classes[index];
    const size_t os_page = weir__os_page_size();
    const size_t record = round_up(weir__span_record_size(cls), os_page) + os_page;

    assert_true(room < round_up(cls->capacity, granule) + granule + record);
    /* Above a lowered cap, everything is refused. */
    for (size_t i = 0; stats.held_bytes <= stats.hard_cap && (arena = pool_arena(pool, i)); i++)
        LIST_EACH (at, &arena->data.all)
            expect_nothing_free_in(CONTAINER_OF(at, struct chunk, all_link), cls, room >= record);
}

static void observe(weir_pool *pool, weir_pool_event event, size_t bytes, void *context)
{
    struct model *model = context;

    assert_false(model->observing);
    model->observing = true;
    if (event == WEIR_POOL_HARD_CAP) {
        expect_justified_refusal(pool, bytes);
        model->refusals++;
    }
    model->mapped += event == WEIR_POOL_MAP ? bytes : event == WEIR_POOL_UNMAP ? -bytes : 0;
    for (size_t count = pick(model, 4); count && model->spare_count; count--)
        weir_buf_release(model->spares[--model->spare_count]);
    model->observing = false;
}

static void take_spare(struct model *model)
{
    weir_buf *buf = weir_buf_alloc(model->pool, pick_size(model));

    if (buf)
        model->spares[model->spare_count++] = buf;
}

static void take_one(struct model *model, struct owned *owned)
{
    const size_t size = pick_size(model), kind = pick(model, 8);
    const uint64_t refusals = model->refusals;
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
        assert_int_equal(model->refusals, refusals + 1); /* So the observer has checked it. */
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
    } else if (choice > 85 && model->has_spares && model->spare_count < SPARES) {
        take_spare(model);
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
    if (pool_held_bytes(model->pool) > model->pool->core.budget.soft_cap) {
        const weir_stats stats = fixture_stats(model->pool);

        assert_in_range(stats.cached_bytes + stats.dirty_bytes, 0,
                        (stats.live_bytes + stats.raw_bytes) / 16);
    }
}

static void check_counts(struct model *model)
{
    const weir_stats stats = fixture_stats(model->pool);
    const char *broken = weir__pool_validate(model->pool);
    size_t buffers = model->spare_count, blocks = 0, bytes = 0, raw_bytes = 0;

    if (broken)
        fail_msg("broken invariant: %s", broken);
    for (const struct owned *owned = model->slots; owned < model->slots + SLOTS; owned++) {
        if (owned->data) {
            ++*(owned->buf ? &buffers : &blocks);
            *(owned->buf ? &bytes : &raw_bytes) += owned->capacity;
        }
    }
    assert_int_equal(stats.live_buffers, buffers);
    assert_int_equal(stats.mapped_bytes, model->mapped);
    assert_int_equal(stats.refusals, model->refusals);
    assert_int_equal(stats.raw_blocks, blocks);
    assert_int_equal(stats.raw_bytes, raw_bytes);
    /* An overlay shows less than its buffer's capacity. */
    assert_in_range(stats.live_bytes, bytes, stats.held_bytes - raw_bytes - stats.cached_bytes);
}

static void random_operations_keep_every_invariant(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= POOLS; seed++) {
        struct model model = {.seed = seed, .has_spares = seed % 2};
        weir_bucket buckets[3];

        configure(&model, buckets);
        model.pool = fixture_pool(&model.config);
        weir_observer *observer = weir_observer_create(model.pool, observe, &model);

        stop_clock(model.pool);
        for (size_t i = 1; i <= fixture_rounds(STEPS); i++) {
            step(&model);
            if (i % STEPS_A_CHECK == 0)
                check_counts(&model);
        }
        for (struct owned *owned = model.slots; owned < model.slots + SLOTS; owned++)
            while (owned->data)
                drop(owned);
        weir_observer_destroy(observer);
        weir_buf_release_many(model.spares, model.spare_count);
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
