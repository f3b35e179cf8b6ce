/* Statistics, their dumps, and observers. */
#include "../pool_fixture.h"
#include "faults.h"

TEST(the_parts_add_up_to_the_pool)
{
    weir_pool *pool = POOL(.arenas = 2);
    weir_buf *bufs[] = {take(pool, 100), take(pool, 5000), take(pool, 2 * MIB)};

    churn(pool, 64 * KIB, 100);
    const weir_stats all = fixture_stats(pool), arena = part_stats(pool, WEIR_PART_ARENA, 0);
    weir_stats part = WEIR_STATS_INIT;
    size_t live = 0, cached = 0;

    assert_int_equal(all.live_buffers, 3);
    assert_int_equal(all.live_bytes, 112 + 5120 + 2 * MIB);
    assert_int_equal(all.cached_bytes + all.dirty_bytes >= 100 * 64 * KIB, true);
    assert_in_range(all.peak_live_bytes, all.live_bytes + 100 * 64 * KIB, all.peak_held_bytes);
    assert_int_equal(all.cache_hits + all.cache_misses, 103);
    assert_int_equal(arena.live_bytes, all.live_bytes);
    assert_int_equal(arena.held_bytes, all.held_bytes);
    assert_int_equal(arena.peak_held_bytes, all.peak_held_bytes);
    for (size_t i = 0; weir_pool_part_stats(pool, WEIR_PART_SIZE_CLASS, i, &part) == 0; i++) {
        live += part.live_bytes;
        cached += part.cached_bytes;
    }
    assert_int_equal(live, all.live_bytes);
    assert_int_equal(cached, all.cached_bytes);
    weir_buf_release_many(bufs, 3);
    fixture_finish(pool);
}

TEST(wrong_requests_are_refused)
{
    weir_pool *pool = POOL(.arenas = 1);
    weir_stats stats = WEIR_STATS_INIT;

    assert_int_equal(weir_pool_stats(pool, &(weir_stats){0}), -EINVAL);
    assert_int_equal(weir_pool_part_stats(pool, (weir_part)9, 0, &stats), -EINVAL);
    assert_int_equal(weir_pool_part_stats(pool, WEIR_PART_CHUNK_LIST, 6, &stats), -ENOENT);
    assert_int_equal(weir_pool_part_stats(pool, WEIR_PART_THREAD_CACHE, 0, &stats), -ENOENT);
    assert_int_equal(weir_pool_dump(pool, (weir_format)3, stdout), -EINVAL);
    fixture_finish(pool);
}

TEST(each_format_shows_the_figures)
{
    weir_pool *pool = POOL(.page_size = 8 * KIB, .chunk_size = 64 * KIB, .arenas = 1);
    weir_buf *bufs[] = {take(pool, 1024), take(pool, 8 * KIB)};

    weir_buf_release(weir_buf_alloc_with(pool, 16 * KIB, 0, WEIR_BUF_NO_REUSE));
    char *text = dump_of(pool, WEIR_FORMAT_TEXT), *json = dump_of(pool, WEIR_FORMAT_JSON);
    char *metrics = dump_of(pool, WEIR_FORMAT_PROMETHEUS);

    assert_contains(text, "  live_bytes         9216\n");
    assert_contains(text, "  0/25 ");
    assert_contains(json, "{\"live_buffers\":2,\"live_bytes\":9216,");
    if (weir__os_page_size() == 4096)
        assert_contains(json, "{\"list\":\"25\",\"page_size\":8192,\"pages\":\"sudd....\"}");
    assert_contains(metrics, "# TYPE weir_live_bytes gauge\nweir_live_bytes 9216\n");
    assert_contains(metrics, "# TYPE weir_cache_misses_total counter\nweir_cache_misses_total 3\n");
    assert_contains(metrics, "weir_size_class_live_buffers{capacity=\"1024\"} 1\n");
    assert_contains(metrics, "weir_chunk_list_chunks{arena=\"0\",list=\"25\"} 1\n");
    free(text);
    free(json);
    free(metrics);
    weir_buf_release_many(bufs, 2);
    fixture_finish(pool);
}

TEST(pools_share_a_prometheus_page_under_their_names)
{
    weir_pool *pools[] = {POOL(), POOL()};
    const char *names[] = {"a", "b\"\\\n"};
    weir_buf *buf = take(pools[1], KIB);
    char *page;
    size_t length;
    FILE *out = open_memstream(&page, &length);

    assert_int_equal(weir_pools_dump_prometheus(pools, names, 2, out), 0);
    assert_contains(page, "# TYPE weir_live_bytes gauge\nweir_live_bytes{pool=\"a\"} 0\n"
                          "weir_live_bytes{pool=\"b\\\"\\\\\\n\"} 1024\n#");
    assert_contains(page, "\\n\",capacity=\"1024\"} 1\n");
    assert_null(strstr(strstr(page, "# HELP weir_live_bytes ") + 1, "# HELP weir_live_bytes "));

    const size_t written = length;

    fault_arm(0);
    assert_int_equal(weir_pools_dump_prometheus(pools, names, 2, out), -ENOMEM);
    fault_disarm();
    for (size_t i = 0; i < 3; i++) {
        names[1] = (const char *[]){"a", "", NULL}[i];
        assert_int_equal(weir_pools_dump_prometheus(pools, names, 2, out), -EINVAL);
    }
    assert_int_equal(weir_pools_dump_prometheus(NULL, NULL, 0, out), 0);
    fclose(out);
    assert_int_equal(length, written);
    free(page);
    out = fopen("/dev/full", "w");
    assert_int_equal(weir_pools_dump_prometheus(pools, names, 1, out), -EIO);
    fclose(out);
    weir_buf_release(buf);
    fixture_finish(pools[0]);
    fixture_finish(pools[1]);
}

TEST(a_dump_reports_failure)
{
    weir_pool *pool = POOL();
    FILE *full = fopen("/dev/full", "w");

    fault_arm(0);
    assert_int_equal(weir_pool_dump(pool, WEIR_FORMAT_JSON, full), -ENOMEM);
    fault_disarm();
    assert_int_equal(weir_pool_dump(pool, WEIR_FORMAT_JSON, full), -EIO);
    fclose(full);
    fixture_finish(pool);
}

struct heard {
    size_t counts[WEIR_POOL_WAKE + 1], bytes[WEIR_POOL_WAKE + 1];
    weir_observer *to_destroy;
};

static void hear(weir_pool *pool, weir_pool_event event, size_t bytes, void *context)
{
    struct heard *heard = context;

    fixture_stats(pool); /* It would deadlock under any lock. */
    heard->counts[event]++;
    heard->bytes[event] += bytes;
    weir_observer_destroy(heard->to_destroy);
}

TEST(an_observer_hears_of_mappings_caps_and_trims)
{
    weir_pool *pool = POOL(.chunk_size = MIB, .soft_cap = 2 * MIB, .hard_cap = 4 * MIB);
    struct heard heard = {0};
    weir_observer *observer = weir_observer_create(pool, hear, &heard);
    weir_buf *huge = take(pool, 3 * MIB);

    assert_null(weir_buf_alloc(pool, MIB + 5));
    weir_buf_release(huge);
    churn(pool, 64 * KIB, 1);
    const size_t trimmed = weir_pool_trim(pool, 0);

    assert_int_equal(heard.bytes[WEIR_POOL_MAP], 4 * MIB);
    assert_int_equal(heard.bytes[WEIR_POOL_UNMAP], 4 * MIB);
    assert_int_equal(heard.bytes[WEIR_POOL_SOFT_CAP], 3 * MIB);
    assert_int_equal(heard.bytes[WEIR_POOL_HARD_CAP], MIB + 5);
    assert_int_equal(heard.bytes[WEIR_POOL_TRIM], trimmed);
    fixture_finish(pool);
    weir_observer_destroy(observer);
}

TEST(an_observer_may_destroy_itself)
{
    weir_pool *pool = POOL();
    struct heard heard = {0};

    assert_null(weir_observer_create(pool, NULL, NULL));
    assert_int_equal(errno, EINVAL);
    heard.to_destroy = weir_observer_create(pool, hear, &heard);
    weir_pool_trim(pool, 0);
    weir_pool_trim(pool, 0);
    assert_int_equal(heard.counts[WEIR_POOL_TRIM], 1);
    fixture_finish(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_parts_add_up_to_the_pool),
        cmocka_unit_test(wrong_requests_are_refused),
        cmocka_unit_test(each_format_shows_the_figures),
        cmocka_unit_test(pools_share_a_prometheus_page_under_their_names),
        cmocka_unit_test(a_dump_reports_failure),
        cmocka_unit_test(an_observer_hears_of_mappings_caps_and_trims),
        cmocka_unit_test(an_observer_may_destroy_itself),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
