/* The chunk, and the two tables in it: the buddy tree and the granules. */
#include "../pool_fixture.h"
#include "pool/arena/address_map.h"

enum {
    PAGES = 2048,
    GRANULE = 4096
};

static struct chunk_shape shape = {.size = 16 * MIB,
                                   .page_size = 8 * KIB,
                                   .granule = GRANULE,
                                   .alignment = ADDRESS_MAP_UNIT,
                                   .for_buffers = true};
static struct residency total;

static struct chunk *new_chunk(void)
{
    shape.backing = weir__backing_of_kind(WEIR_BACKING_ANONYMOUS);
    struct chunk *chunk = weir__chunk_create(&shape);

    assert_non_null(chunk);
    total = (struct residency){0};
    chunk->granules.total = &total;
    return chunk;
}

static size_t take_pages(struct chunk *chunk, size_t pages)
{
    size_t first;

    assert_true(weir__buddy_alloc(&chunk->pages, pages, &first));
    return first;
}

TEST(a_run_takes_just_its_pages_and_freed_runs_merge)
{
    struct chunk *chunk = new_chunk();
    size_t first;

    assert_int_equal(take_pages(chunk, 1), 0);
    assert_int_equal(take_pages(chunk, (18 * KIB + shape.page_size - 1) / shape.page_size), 4);
    assert_int_equal(chunk->pages.used_pages, 1 + 3);
    assert_false(weir__buddy_alloc(&chunk->pages, PAGES, &first));
    weir__buddy_free(&chunk->pages, 0, 1);
    weir__buddy_free(&chunk->pages, 4, 3);
    assert_int_equal(take_pages(chunk, PAGES), 0);
    assert_false(weir__buddy_alloc(&chunk->pages, 1, &first));
    weir__chunk_destroy(chunk, &shape);
}

TEST(the_tail_of_a_node_can_be_used)
{
    struct chunk *chunk = new_chunk();

    assert_int_equal(take_pages(chunk, 5), 0);
    assert_int_equal(take_pages(chunk, 2), 6);
    assert_int_equal(take_pages(chunk, 1), 5);
    assert_int_equal(take_pages(chunk, 1), 8);
    weir__chunk_destroy(chunk, &shape);
}

TEST(a_shared_granule_is_dirty_only_when_its_last_user_leaves)
{
    struct chunk *chunk = new_chunk();
    const struct extent left = {0, 6000}, right = {6000, 6000};
    size_t cost = 0;

    weir__granules_use(&chunk->granules, left);
    assert_true(weir__granules_cost(&chunk->granules, right, &cost));
    assert_int_equal(cost, GRANULE);
    weir__granules_use(&chunk->granules, right);
    weir__granules_leave(&chunk->granules, left, AGE_FRESH);
    assert_int_equal(total.resident, 3 * GRANULE);
    assert_int_equal(total.dirty, GRANULE);
    weir__granules_leave(&chunk->granules, right, AGE_FRESH);
    assert_int_equal(total.dirty, 3 * GRANULE);
    weir__chunk_destroy(chunk, &shape);
}

TEST(granules_being_purged_cannot_be_used)
{
    struct chunk *chunk = new_chunk();
    const struct extent young = {0, GRANULE}, old = {GRANULE, 3 * GRANULE};
    struct extent run = {0};
    size_t cost = 0;

    weir__granules_use(&chunk->granules, young);
    weir__granules_use(&chunk->granules, old);
    weir__granules_leave(&chunk->granules, young, AGE_FRESH);
    weir__granules_leave(&chunk->granules, old, AGE_EXPIRED);
    assert_true(weir__granules_begin_purge(&chunk->granules, AGE_EXPIRED, SIZE_MAX, &run));
    assert_memory_equal(&run, &old, sizeof run);
    assert_false(weir__granules_cost(&chunk->granules, old, &cost));
    weir__granules_end_purge(&chunk->granules, run, true);
    assert_true(weir__granules_cost(&chunk->granules, old, &cost));
    assert_int_equal(cost, old.length);
    assert_int_equal(total.resident, GRANULE);
    assert_false(weir__granules_begin_purge(&chunk->granules, AGE_EXPIRED, SIZE_MAX, &run));
    weir__chunk_destroy(chunk, &shape);
}

TEST(a_chunk_is_found_by_its_own_addresses_only)
{
    struct chunk *chunk = new_chunk();
    const char *base = chunk->mapping.base;

    assert_ptr_equal(weir__address_map_find(base), chunk);
    assert_ptr_equal(weir__address_map_find(base + shape.size - 1), chunk);
    assert_null(weir__address_map_find(base - 1));
    assert_null(weir__address_map_find(base + shape.size));
    weir__chunk_destroy(chunk, &shape);
    assert_null(weir__address_map_find(base));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_run_takes_just_its_pages_and_freed_runs_merge),
        cmocka_unit_test(the_tail_of_a_node_can_be_used),
        cmocka_unit_test(a_shared_granule_is_dirty_only_when_its_last_user_leaves),
        cmocka_unit_test(granules_being_purged_cannot_be_used),
        cmocka_unit_test(a_chunk_is_found_by_its_own_addresses_only),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
