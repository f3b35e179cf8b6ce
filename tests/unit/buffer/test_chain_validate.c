/* The validators, on which the other tests rely, notice each broken invariant. */
#include "chain_fixture.h"

#include "buffer/account.h"
#include "buffer/chain_validate.h"
#include "buffer/links.h"

/* Asserts that `validation` passes, and fails while `field` is `wrong`. */
#define ASSERT_NOTICED(validation, field, wrong)                                                   \
    do {                                                                                           \
        __typeof__(field) right = (field);                                                         \
                                                                                                   \
        assert_null(validation);                                                                   \
        (field) = (wrong);                                                                         \
        assert_non_null(validation);                                                               \
        (field) = right;                                                                           \
    } while (0)

static void a_broken_chain_is_noticed(UNUSED void **state)
{
    void *room;

    append_in_slices(chain, "a\r\nbcd", 6, 3);
    assert_true(weir_chain_reserve(chain, 100, &room) > 0);
    ASSERT_NOTICED(weir__chain_validate(other), other->links, other->links - 1);
    ASSERT_NOTICED(weir__chain_validate(chain), chain->limit, chain->first);
    ASSERT_NOTICED(weir__chain_validate(chain), chain->first->length, MIB);
    ASSERT_NOTICED(weir__chain_validate(chain), chain->first->position, 1);
    ASSERT_NOTICED(weir__chain_validate(chain), chain->length, 7);
    ASSERT_NOTICED(weir__chain_validate(chain), chain->max_length, 5);
    ASSERT_NOTICED(weir__chain_validate(chain), chain->room, MIB);
    ASSERT_NOTICED(weir__chain_validate(chain), chain->reservation.length, MIB);
    ASSERT_NOTICED(weir__chain_validate(chain), chain->scanned, 3);
    ASSERT_NOTICED(weir__chain_validate(chain), chain->charged, 1);
}

static void room_that_is_not_a_chains_own_is_noticed(UNUSED void **state)
{
    weir_chain *const chains[] = {chain, other};

    append_text(chain, "abc");
    assert_int_equal(weir_chain_share(other, chain, 0, 3), 0);
    ASSERT_NOTICED(weir__chains_validate(chains, 2), other->room, 1);
    ASSERT_NOTICED(weir__chains_validate(chains, 2), other->first->length, 4);
}

static void a_broken_account_is_noticed(UNUSED void **state)
{
    weir_account *account = weir_account_create(NULL);

    append_text(chain, "abc");
    weir_chain_set_account(chain, account);
    ASSERT_NOTICED(weir__account_validate(account, &chain, 1), account->bytes, 2);
    ASSERT_NOTICED(weir__account_validate(account, &chain, 1), account->holders, 1);
    ASSERT_NOTICED(weir__account_validate(account, &chain, 1), account->config.high_watermark, 3);
    weir_account_destroy(account);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CHAIN_TEST(a_broken_chain_is_noticed),
        CHAIN_TEST(room_that_is_not_a_chains_own_is_noticed),
        CHAIN_TEST(a_broken_account_is_noticed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
