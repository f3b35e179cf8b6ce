/* Validators for the tests. Each returns NULL, or names the first invariant that is broken. */
#ifndef WEIR_BUFFER_CHAIN_VALIDATE_H
#define WEIR_BUFFER_CHAIN_VALIDATE_H

#include <weir/account.h>

const char *weir__chain_validate(const weir_chain *chain);

/* Checks what must hold between chains: none covers or claims bytes in another's room. */
const char *weir__chains_validate(weir_chain *const *chains, size_t count);

/* `chains` must include all that are charged to `account`, which must not have been destroyed. */
const char *weir__account_validate(const weir_account *account, weir_chain *const *chains,
                                   size_t count);

#endif
