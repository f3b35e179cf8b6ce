/* Accounts: sums of chains' lengths, and their watermarks. See account.h.
 *
 * A callback may destroy anything, so every charge is made before the first one runs, and an
 * account that is used afterwards is held across it.
 */
#include "account.h"

#include "../common/sized.h"
#include "links.h"

#include <stdlib.h>

static bool are_valid(const weir_account_config *config)
{
    return SIZED_HAS(config, context) && SIZED_IS_UNDERSTOOD(config) &&
           (!config->low_watermark || config->low_watermark < config->high_watermark);
}

weir_account *weir_account_create(const weir_account_config *config)
{
    if (config && !are_valid(config)) {
        errno = EINVAL;
        return NULL;
    }
    weir_account *account = calloc(1, sizeof *account);

    if (!account)
        return NULL;
    account->config.size = sizeof account->config;
    if (config)
        SIZED_COPY(&account->config, config);
    account->holders = 1;
    return account;
}

static weir_account *hold(weir_account *account)
{
    if (account)
        account->holders++;
    return account;
}

static void let_go(weir_account *account)
{
    if (account && --account->holders == 0)
        free(account);
}

void weir_account_destroy(weir_account *account)
{
    if (account)
        account->config.on_high = account->config.on_low = NULL;
    let_go(account);
}

size_t weir_account_bytes(const weir_account *account)
{
    return account->carries ? SIZE_MAX : account->bytes;
}

bool weir_account_is_high(const weir_account *account)
{
    return account->is_high;
}

static void charge(weir_chain *chain, size_t length)
{
    weir_account *account = chain->account;

    if (!account)
        return;
    account->carries += __builtin_add_overflow(account->bytes, length, &account->bytes);
    account->carries -= __builtin_sub_overflow(account->bytes, chain->charged, &account->bytes);
    chain->charged = length;
}

static void notify(weir_account *account)
{
    if (!account || !account->config.high_watermark)
        return;
    const weir_account_config *config = &account->config;
    const size_t bytes = weir_account_bytes(account);

    if (account->is_high ? bytes > config->low_watermark : bytes < config->high_watermark)
        return;
    account->is_high = !account->is_high;
    weir_account_fn *callback = account->is_high ? config->on_high : config->on_low;

    if (callback)
        callback(account, config->context);
}

void weir__account_settle(weir_chain *chain)
{
    charge(chain, chain->length);
    notify(chain->account);
}

void weir__account_settle_both(weir_chain *one, weir_chain *other)
{
    weir_account *second = hold(other->account);

    charge(other, other->length);
    weir__account_settle(one);
    notify(second);
    let_go(second);
}

void weir_chain_set_account(weir_chain *chain, weir_account *account)
{
    weir_account *former = chain->account;

    if (account == former)
        return;
    charge(chain, 0);
    chain->account = hold(account);
    charge(chain, chain->length);
    notify(account);
    notify(former);
    let_go(former);
}
