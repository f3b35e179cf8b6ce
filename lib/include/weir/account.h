/* Accounts: the total length of several chains, with watermarks. An account refuses nothing: it
 * tells you when to stop and when to go on. For streams, see <weir/budget.h> instead.
 *
 * An account and all its chains are for one thread at a time.
 */
#ifndef WEIR_ACCOUNT_H
#define WEIR_ACCOUNT_H

#include <weir/chain.h>

WEIR_BEGIN_DECLS

typedef struct weir_account weir_account;

/**
 * Runs as the last step of the chain call that crossed a watermark. It may use or destroy any chain
 * or account, provided that the code which made that call expects it.
 */
typedef void weir_account_fn(weir_account *account, void *context);

/** The two callbacks alternate, `on_high` first. Either may be NULL. */
typedef struct weir_account_config {
    size_t size;
    size_t high_watermark;    /**< Default: none, so the account only counts. */
    size_t low_watermark;     /**< Below the high one. Default 0: when every chain is empty. */
    weir_account_fn *on_high; /**< The total rose to the high watermark or above. */
    weir_account_fn *on_low;  /**< It then fell to the low watermark or below. */
    void *context;
} weir_account_config;

#define WEIR_ACCOUNT_CONFIG_INIT WEIR_SIZED_INIT(weir_account_config)

/**
 * Returns an account, which the caller destroys. NULL `config` means the defaults.
 * Fails with EINVAL or ENOMEM.
 */
WEIR_API weir_account *weir_account_create(const weir_account_config *config);

/** Ends the callbacks. Chains that are still charged to the account stay usable. */
WEIR_API void weir_account_destroy(weir_account *account);

/** Returns the sum of its chains' lengths, or SIZE_MAX if that is more. */
WEIR_API size_t weir_account_bytes(const weir_account *account);

/** Returns true from the time that `on_high` is due until `on_low` is. */
WEIR_API bool weir_account_is_high(const weir_account *account);

/**
 * Charges the chain's bytes, present and future, to `account` in place of its former one; NULL
 * means none. Either account's callback may run.
 */
WEIR_API void weir_chain_set_account(weir_chain *chain, weir_account *account);

WEIR_END_DECLS

#endif
