/* Accounts: their sums, their watermarks, and what a callback may do. */
#include "chain_fixture.h"

/* An H for each on_high and an L for each on_low, in order. */
static char heard[16];

static void hear(weir_account *account, __attribute__((unused)) void *context)
{
    heard[strlen(heard)] = weir_account_is_high(account) ? 'H' : 'L';
}

/* Returns an account with watermarks at 10 and 4 bytes. */
static weir_account *open_account(weir_account_fn *on_high, weir_account_fn *on_low, void *context)
{
    weir_account_config config = WEIR_ACCOUNT_CONFIG_INIT;

    config.high_watermark = 10;
    config.low_watermark = 4;
    config.on_high = on_high;
    config.on_low = on_low;
    config.context = context;
    memset(heard, 0, sizeof heard);
    weir_account *account = weir_account_create(&config);

    assert_non_null(account);
    return account;
}

static void assert_refused(const weir_account_config *config, int error)
{
    assert_null(weir_account_create(config));
    assert_int_equal(errno, error);
}

static void a_wrong_config_is_refused(UNUSED void **state)
{
    struct {
        weir_account_config known;
        size_t unknown;
    } later = {{.size = sizeof later}, 1};
    const size_t size = sizeof later.known;

    assert_refused(&(weir_account_config){0}, EINVAL);
    assert_refused(&(weir_account_config){.size = size, .low_watermark = 1}, EINVAL);
    assert_refused(&(weir_account_config){.size = size, .high_watermark = 5, .low_watermark = 5},
                   EINVAL);
    assert_refused(&later.known, EINVAL);
    later.unknown = 0;
    weir_account *account = weir_account_create(&later.known);

    assert_non_null(account);
    weir_account_destroy(account);
    weir_account_destroy(NULL);
    fault_arm(0);
    assert_refused(NULL, ENOMEM);
}

static void the_callbacks_alternate_at_the_watermarks(UNUSED void **state)
{
    weir_account *account = open_account(hear, hear, NULL);

    weir_chain_set_account(chain, account);
    weir_chain_set_account(other, account);
    append(chain, noise, 5);
    append(other, noise, 4);
    assert_string_equal(heard, "");
    append(other, noise, 1);
    assert_string_equal(heard, "H");
    append(chain, noise, 20);
    weir_chain_drain(chain, 25);
    assert_string_equal(heard, "H");
    weir_chain_drain(other, 1);
    assert_string_equal(heard, "HL");
    weir_chain_drain(other, 4);
    append(chain, noise, 10);
    assert_string_equal(heard, "HLH");
    weir_account_destroy(account);
}

static void a_move_within_an_account_crosses_no_watermark(UNUSED void **state)
{
    weir_account *account = open_account(hear, hear, NULL);

    append(chain, noise, 9);
    weir_chain_set_account(chain, account);
    weir_chain_set_account(other, account);
    assert_int_equal(weir_chain_move(other, chain, 9), 0);
    assert_string_equal(heard, "");
    assert_int_equal(weir_chain_share(chain, other, 0, 9), 0);
    assert_int_equal(weir_account_bytes(account), 18);
    weir_account_destroy(account);
}

static void a_chain_takes_its_bytes_to_its_new_account(UNUSED void **state)
{
    weir_account *first = open_account(hear, hear, NULL);
    weir_account *second = weir_account_create(NULL);

    append(chain, noise, 12);
    weir_chain_set_account(chain, first);
    weir_chain_set_account(chain, first);
    weir_chain_set_account(chain, second);
    assert_string_equal(heard, "HL");
    assert_int_equal(weir_account_bytes(first), 0);
    assert_int_equal(weir_account_bytes(second), 12);
    assert_false(weir_account_is_high(second));
    weir_chain_destroy(chain);
    assert_int_equal(weir_account_bytes(second), 0);
    chain = weir_chain_create(pool);
    weir_account_destroy(first);
    weir_account_destroy(second);
}

static void a_destroyed_account_is_silent_and_its_chains_work(UNUSED void **state)
{
    weir_account *account = open_account(hear, hear, NULL);

    weir_chain_set_account(chain, account);
    weir_account_destroy(account);
    append(chain, noise, 100);
    assert_bytes(chain, noise, 100);
    assert_string_equal(heard, "");
}

static void drain_the_chain(weir_account *account, void *context)
{
    hear(account, NULL);
    weir_chain_drain(context, SIZE_MAX);
}

static void a_callback_may_change_the_chain(UNUSED void **state)
{
    weir_account *account = open_account(drain_the_chain, hear, chain);

    weir_chain_set_account(chain, account);
    append(chain, noise, 10);
    assert_string_equal(heard, "HL");
    assert_text(chain, "");
    weir_account_destroy(account);
}

static void destroy_everything(weir_account *account, void *context)
{
    hear(account, NULL);
    weir_account_destroy(account);
    weir_account_destroy(context);
    weir_chain_destroy(chain);
    weir_chain_destroy(other);
    chain = weir_chain_create(pool);
    other = weir_chain_create(pool);
}

static void a_callback_may_destroy_both_sides_of_a_move(UNUSED void **state)
{
    weir_account *source = open_account(hear, hear, NULL);

    weir_chain_set_account(other, open_account(destroy_everything, hear, source));
    weir_chain_set_account(chain, source);
    append(chain, noise, 10);
    assert_int_equal(weir_chain_move(other, chain, 10), 0);
    assert_string_equal(heard, "HH");
}

static void a_total_past_size_max_saturates_and_comes_back(UNUSED void **state)
{
    /* Nothing reads these bytes, so they needn't exist. */
    weir_buf *buf = weir_buf_wrap(pool, noise, SSIZE_MAX / 2, NULL, NULL);
    weir_account *account = weir_account_create(NULL);
    weir_chain *chains[5];

    for (size_t i = 0; i < COUNT_OF(chains); i++) {
        chains[i] = weir_chain_create(pool);
        weir_chain_set_account(chains[i], account);
        weir_chain_append_slice(chains[i], (weir_slice){buf, noise, SSIZE_MAX / 2});
    }
    assert_int_equal(weir_account_bytes(account), SIZE_MAX);
    for (size_t left = COUNT_OF(chains); left--;) {
        weir_chain_destroy(chains[left]);
        assert_int_equal(weir_account_bytes(account), left * (SSIZE_MAX / 2));
    }
    weir_account_destroy(account);
    weir_buf_release(buf);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(a_wrong_config_is_refused),
        CHAIN_TEST(the_callbacks_alternate_at_the_watermarks),
        CHAIN_TEST(a_move_within_an_account_crosses_no_watermark),
        CHAIN_TEST(a_chain_takes_its_bytes_to_its_new_account),
        CHAIN_TEST(a_destroyed_account_is_silent_and_its_chains_work),
        CHAIN_TEST(a_callback_may_change_the_chain),
        CHAIN_TEST(a_callback_may_destroy_both_sides_of_a_move),
        CHAIN_TEST(a_total_past_size_max_saturates_and_comes_back),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
