/* Counts everything in a pool again from scratch, and compares that with the counts that it keeps.
 */
#include "validate.h"

#include <stdlib.h>
#include <string.h>

#include "arena/address_map.h"
#include "cache/bin.h"

#define REQUIRE(condition)                                                                         \
    do {                                                                                           \
        if (!(condition))                                                                          \
            return #condition;                                                                     \
    } while (0)

#define CHECK(call)                                                                                \
    do {                                                                                           \
        const char *broken_ = (call);                                                              \
        if (broken_)                                                                               \
            return broken_;                                                                        \
    } while (0)

/* Counts made by walking an arena's spans, to compare with those that the arena keeps. */
struct recount {
    size_t out[CLASS_NONE], open_spans[CLASS_NONE];
    size_t empty_spans, record_pages, record_users;
    uint32_t *users; /* Of each granule of the chunk that is being checked. */
};

static bool page_is_taken(const struct buddy *buddy, size_t page)
{
    size_t node = ((size_t)1 << buddy->order) + page;

    for (unsigned order = 0; node; node /= 2, order++)
        if (buddy->deficit[node] == order + 1)
            return true;
    return false;
}

static const char *check_buddy(const struct buddy *buddy)
{
    size_t taken = 0;

    for (size_t node = 1; node < (size_t)2 << buddy->order; node++) {
        const unsigned order = buddy->order - floor_log2(node), deficit = buddy->deficit[node];
        const unsigned left = order ? buddy->deficit[2 * node] : 0;
        const unsigned right = order ? buddy->deficit[2 * node + 1] : 0;

        if (left || right)
            REQUIRE(deficit == smaller(left, right) + 1);
        else if (deficit == order + 1)
            taken += ((size_t)1 << buddy->order) >> floor_log2(node);
        else
            REQUIRE(deficit == 0);
    }
    REQUIRE(taken == buddy->used_pages);
    return NULL;
}

static const char *check_granules(const struct granules *granules)
{
    size_t resident = 0, dirty = 0;

    for (size_t g = 0; g < granules->count; g++) {
        const unsigned state = granules->state[g];

        REQUIRE((state == GRANULE_USED) == (granules->users[g] > 0));
        REQUIRE(state != GRANULE_PURGING && state <= GRANULE_DIRTY + AGE_EXPIRED);
        REQUIRE(state <= GRANULE_DIRTY + granules->oldest);
        resident += state != GRANULE_CLEAN;
        dirty += state >= GRANULE_DIRTY;
    }
    REQUIRE(resident << granules->shift == tally_get(&granules->own.resident));
    REQUIRE(dirty << granules->shift == tally_get(&granules->own.dirty));
    return NULL;
}

static const char *check_set(const struct chunk_set *set)
{
    size_t listed = 0, count = 0, resident = 0, dirty = 0;

    for (unsigned list = 0; list < USAGE_LISTS; list++) {
        LIST_EACH (at, &set->lists[list]) {
            const struct chunk *chunk = CONTAINER_OF(at, struct chunk, usage_link);

            REQUIRE(chunk->usage_list == list && weir__chunk_usage_list(chunk) == list);
            listed++;
        }
    }
    LIST_EACH (at, &set->all) {
        const struct chunk *chunk = CONTAINER_OF(at, struct chunk, all_link);

        CHECK(check_buddy(&chunk->pages));
        CHECK(check_granules(&chunk->granules));
        resident += tally_get(&chunk->granules.own.resident);
        dirty += tally_get(&chunk->granules.own.dirty);
        count++;
    }
    REQUIRE(listed == set->count && count == set->count);
    REQUIRE(resident == tally_get(&set->bytes.resident) && dirty == tally_get(&set->bytes.dirty));
    return NULL;
}

static const char *check_slot(const struct arena *arena, struct span *span, unsigned slot,
                              struct recount *recount)
{
    const struct extent extent = span_slot_extent(span, slot);
    const unsigned shift = span->chunk->granules.shift;
    weir_buf *buf = &span_headers(span)[slot];

    REQUIRE(buf->data == span->chunk->mapping.base + extent.offset &&
            buf->capacity == extent.length);
    REQUIRE(buf_pool(buf) == arena->core->key && buf_class(buf) == span->cls->index);
    REQUIRE(buf_arena(buf) == arena->index && span_of(buf) == span);
    REQUIRE(weir__span_find(span->chunk, buf->data) == buf);
    for (size_t g = extent.offset >> shift; g << shift < extent.offset + extent.length; g++)
        recount->users[g]++;
    recount->out[buf_class(buf)]++;
    return NULL;
}

static const char *check_span(const struct arena *arena, struct span *span, struct recount *recount)
{
    const struct chunk *records = span->record_chunk;
    const struct extent record = weir__span_record_extent(span);
    const size_t last = record.offset + record.length - 1;
    size_t free_slots = 0;

    for (size_t i = 0; i < span->cls->pages; i++)
        REQUIRE(page_is_taken(&span->chunk->pages, span->first_page + i));
    for (unsigned slot = 0; slot < span->cls->slots; slot++) {
        if (weir__span_slot_is_free(span, slot)) {
            REQUIRE(buf_is_free(&span_headers(span)[slot]));
            free_slots++;
        } else {
            CHECK(check_slot(arena, span, slot, recount));
        }
    }
    REQUIRE(free_slots == span->free_slots);
    REQUIRE(list_empty(&span->link) == (!free_slots || span_is_empty(span)) ||
            weir__mapping_inherited(&span->chunk->mapping));
    REQUIRE(span_is_empty(span) == (arena->classes[span->cls->index].empty_span == span));
    REQUIRE(page_is_taken(&records->pages, record.offset >> records->page_shift));
    recount->open_spans[span->cls->index] += !list_empty(&span->link);
    recount->empty_spans += span_is_empty(span);
    recount->record_pages +=
        (last >> records->page_shift) - (record.offset >> records->page_shift) + 1;
    recount->record_users +=
        (last >> records->granules.shift) - (record.offset >> records->granules.shift) + 1;
    return NULL;
}

static const char *check_spans(const struct arena *arena, const struct chunk *chunk,
                               struct recount *recount)
{
    const size_t users_size = chunk->granules.count * sizeof *recount->users;
    size_t used_pages = 0;

    REQUIRE(weir__address_map_find(chunk->mapping.base + chunk->mapping.length - 1) == chunk);
    memset(recount->users, 0, users_size);
    for (size_t page = 0; page < chunk_page_count(chunk);) {
        struct span *span = chunk->spans[page];

        if (span) {
            REQUIRE(span->chunk == chunk && span->first_page == page);
            CHECK(check_span(arena, span, recount));
            used_pages += span->cls->pages;
        }
        page += span ? span->cls->pages : 1;
    }
    REQUIRE(used_pages == chunk->pages.used_pages);
    REQUIRE(memcmp(recount->users, chunk->granules.users, users_size) == 0);
    return NULL;
}

static const char *check_free_buffers(weir_buf *const *bufs, size_t count, unsigned cls)
{
    for (size_t i = 0; i < count; i++) {
        REQUIRE(buf_class(bufs[i]) == cls && buf_flags(bufs[i]) == 0 && buf_is_free(bufs[i]));
        REQUIRE(!weir__span_slot_is_free(span_of(bufs[i]), buf_slot(bufs[i])));
    }
    return NULL;
}

static const char *check_class(const struct arena *arena, unsigned cls, struct recount *recount)
{
    const struct arena_class *own = &arena->classes[cls];
    const size_t in_bucket = tally_get(&own->bucket.length);

    if (!arena_class_is_open(own)) {
        REQUIRE(!recount->out[cls] && !own->out && !in_bucket);
        return NULL;
    }
    LIST_EACH (at, &own->open_spans) {
        REQUIRE(!CONTAINER_OF(at, struct span, link)->unpaid);
        recount->open_spans[cls]--;
    }
    LIST_EACH (at, &own->unpaid_spans) {
        REQUIRE(CONTAINER_OF(at, struct span, link)->unpaid);
        recount->open_spans[cls]--;
    }
    REQUIRE(recount->open_spans[cls] == 0 && recount->out[cls] == own->out);
    REQUIRE(in_bucket <= own->bucket.room && own->bucket.room <= own->bucket.max_length);
    return check_free_buffers(own->bucket.bufs, in_bucket, cls);
}

static const char *check_arena(const struct arena *arena, uint32_t *users)
{
    const struct class_table *table = &arena->core->table;
    struct recount recount = {.users = users};
    size_t out_bytes = 0, bucket_bytes = 0;

    CHECK(check_set(&arena->data));
    CHECK(check_set(&arena->records));
    LIST_EACH (at, &arena->data.all)
        CHECK(check_spans(arena, CONTAINER_OF(at, struct chunk, all_link), &recount));
    LIST_EACH (at, &arena->records.all) {
        const struct chunk *chunk = CONTAINER_OF(at, struct chunk, all_link);

        recount.record_pages -= chunk->pages.used_pages;
        for (size_t g = 0; g < chunk->granules.count; g++)
            recount.record_users -= chunk->granules.users[g];
    }
    REQUIRE(recount.record_pages == 0 && recount.record_users == 0);
    REQUIRE(recount.empty_spans == tally_get(&arena->empty_spans));
    for (unsigned i = 0; i < table->count; i++) {
        CHECK(check_class(arena, i, &recount));
        out_bytes += recount.out[i] * table->classes[i].capacity;
        bucket_bytes += tally_get(&arena->classes[i].bucket.length) * table->classes[i].capacity;
    }
    REQUIRE(out_bytes == tally_get(&arena->out_bytes) && bucket_bytes == arena_bucket_bytes(arena));
    return NULL;
}

static const char *check_cache(const struct cache *cache)
{
    const weir_pool *pool = cache->pool;
    size_t reserved = 0;

    REQUIRE(!cache->stopped && (cache->may_hold_buffers || !cache_fast_path_is_open(cache)));
    REQUIRE(!cache->may_hold_buffers || !(cache->off || pool_is(pool, POOL_NO_CACHES)));
    for (unsigned i = 0; i < pool->core.table.count; i++) {
        const size_t length = cache_bin_length(cache, i), depth = bin_depth(cache, i);

        REQUIRE(length <= depth && depth <= cache->bins[i].room && cache->bins[i].base[-1] == NULL);
        REQUIRE((depth == 0 || cache->may_hold_buffers) &&
                (depth == 0 || i < pool->core.table.cached_count));
        CHECK(check_free_buffers(cache->bins[i].base, length, i));
        reserved += depth ? depth * pool->core.table.classes[i].capacity : 0;
    }
    REQUIRE(reserved == cache->allotted_bytes && reserved <= pool->config.cache_bytes);
    return NULL;
}

static const char *check_spares(const weir_pool *pool)
{
    size_t bytes = 0;

    for (size_t i = 0; i < pool->spares.count; i++)
        bytes += pool->spares.list[i].mapping.length;
    REQUIRE(bytes == tally_get(&pool->spares.bytes));
    REQUIRE(bytes == 0 || !pool_is(pool, POOL_NO_CACHES | POOL_OVER_SOFT_CAP));
    REQUIRE(pool->config.mode != WEIR_MODE_POOLED ||
            pool->counters.huge_bytes == pool->counters.standalone_bytes + bytes);
    return NULL;
}

static const char *check_pool(const weir_pool *pool, uint32_t *users)
{
    size_t held = pool->counters.standalone_bytes + tally_get(&pool->spares.bytes), threads = 0,
           allotted = 0;
    const struct arena *arena;

    for (size_t i = 0; (arena = pool_arena(pool, i)); i++) {
        CHECK(check_arena(arena, users));
        held += arena_held_bytes(arena);
        threads += arena->threads;
    }
    LIST_EACH (at, &pool->caches) {
        CHECK(check_cache(CONTAINER_OF(at, struct cache, pool_link)));
        allotted += CONTAINER_OF(at, struct cache, pool_link)->allotted_bytes;
        threads--;
    }
    REQUIRE(allotted == pool->allowance.allotted);
    CHECK(check_spares(pool));
    REQUIRE(held == pool_held_bytes(pool) && threads == 0);
    REQUIRE(held <= pool->core.budget.soft_cap || pool_is(pool, POOL_OVER_SOFT_CAP));
    return NULL;
}

const char *weir__pool_validate(weir_pool *pool)
{
    const struct chunk_shape *shape = &pool->core.data_shape;
    uint32_t *users = calloc(shape->size / shape->granule, sizeof *users);

    REQUIRE(users != NULL);
    weir__lock(&pool->reclaim_lock); /* Keeps a background thread out. */
    const char *broken = check_pool(pool, users);

    weir__unlock(&pool->reclaim_lock);
    free(users);
    return broken;
}
