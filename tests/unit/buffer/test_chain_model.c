/* Seeded random scripts for chain_model.h, on pools of each kind. */
#include "chain_model.h"
#include "fixture.h"

static struct model_tally run_scripts(const weir_config *config, uint64_t seed)
{
    static uint8_t script[20000];
    struct model_tally tally = {0};
    weir_pool *pool = fixture_pool(config);

    while (tally.steps < fixture_rounds(50000)) {
        for (size_t i = 0; i < sizeof script; i++)
            script[i] = (uint8_t)fixture_random(&seed, 256);
        chain_model_run(pool, config->hard_cap != 0, script, sizeof script, &tally);
    }
    fixture_finish(pool);
    assert_true(tally.callbacks > 0);
    return tally;
}

static void chains_agree_on_the_default_pool(__attribute__((unused)) void **state)
{
    run_scripts(&(weir_config)WEIR_CONFIG_INIT, 1);
}

static void chains_agree_while_allocations_fail(__attribute__((unused)) void **state)
{
    const weir_config config = {.size = sizeof config, .mode = WEIR_MODE_UNPOOLED};
    const struct model_tally tally = run_scripts(&config, 2);

    assert_true(tally.refusals > tally.steps / 200);
}

static void chains_agree_at_the_hard_cap(__attribute__((unused)) void **state)
{
    const weir_config config = {.size = sizeof config, .hard_cap = 256 * KIB};

    assert_true(run_scripts(&config, 3).refusals > 0);
}

static void chains_agree_with_odd_buckets_and_guard_bytes(__attribute__((unused)) void **state)
{
    static const weir_bucket buckets[] = {{48, 8}, {720, 8}, {20000, 2}};
    const weir_config config = {
        .size = sizeof config, .buckets = buckets, .bucket_count = 3, .checked = true};

    run_scripts(&config, 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(chains_agree_on_the_default_pool),
        cmocka_unit_test(chains_agree_while_allocations_fail),
        cmocka_unit_test(chains_agree_at_the_hard_cap),
        cmocka_unit_test(chains_agree_with_odd_buckets_and_guard_bytes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
