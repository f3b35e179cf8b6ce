/* Accounts: the total length of several chains, with watermarks. An account refuses nothing: it
 * tells you when to stop and when to go on. For streams, see <weir/budget.h> instead.
 *
 * An account and all its chains are for one thread at a time. Shared bytes count once for each
 * chain that has them.
 */
#ifndef WEIR_ACCOUNT_H
#define WEIR_ACCOUNT_H

#include <weir/chain.h>

WEIR_BEGIN_DECLS

/** The total length of the chains that are charged to it. */
typedef struct weir_account weir_account;

/**
 * Runs as the last step of the chain call that crossed a watermark. It may use or destroy any chain
 * or account, provided that the code which made that call expects it.
 */
typedef void weir_account_fn(weir_account *account, void *context);

/**
 * An account's watermarks and callbacks. The callbacks alternate, `on_high` first. Either may be
 * NULL.
 */
typedef struct weir_account_config {
    /** The size of this struct, which WEIR_ACCOUNT_CONFIG_INIT sets. */
    size_t size;
    /** The total at which `on_high` is due. With 0, the default, the account only counts. */
    size_t high_watermark;
    /**
     * The total at which `on_low` is due, which must be below the high watermark. With 0, the
     * default, that is when every chain is empty.
     */
    size_t low_watermark;
    /** Called when the total has risen to the high watermark or above. */
    weir_account_fn *on_high;
    /** Called when it has then fallen to the low watermark or below. */
    weir_account_fn *on_low;
    /** Passed to both callbacks. */
    void *context;
} weir_account_config;

/** Initialises a weir_account_config: sets its `size`, and zeroes the rest. */
#define WEIR_ACCOUNT_CONFIG_INIT WEIR_SIZED_INIT(weir_account_config)

/**
 * Returns an account, which the caller destroys. NULL `config` means the defaults.
 * Fails with EINVAL or ENOMEM.
 */
WEIR_API weir_account *weir_account_create(const weir_account_config *config);

/**
 * Destroys the account, and no callback follows. Chains that are still charged to it stay usable.
 */
WEIR_API void weir_account_destroy(weir_account *account);

/** Returns the sum of its chains' lengths, or SIZE_MAX if that is more. */
WEIR_API size_t weir_account_bytes(const weir_account *account);

/** Returns true from the time that `on_high` is due until `on_low` is. */
WEIR_API bool weir_account_is_high(const weir_account *account);

/**
 * Charges the chain's bytes, present and future, to `account` in place of its former one; NULL
 * means none. Either account's callback may run.
 *
 * Use it on chains that you own. A stream's chain is only lent, and loses its account when the loop
 * takes it back, empty, to lend to another stream.
 */
WEIR_API void weir_chain_set_account(weir_chain *chain, weir_account *account);

WEIR_END_DECLS

#endif
