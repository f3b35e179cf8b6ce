/* Drives chains beside flat arrays and evbuffers, and aborts at the first disagreement. Any bytes
 * are a valid script, so the seeded test and the fuzz target share this. */
#ifndef TESTS_CHAIN_MODEL_H
#define TESTS_CHAIN_MODEL_H

#include <weir.h>

struct model_tally {
    size_t steps;
    size_t refusals;  /* Calls that failed with -ENOMEM. */
    size_t callbacks; /* Watermarks crossed. */
};

/* Adds to `*tally`, and leaves nothing live. Unless `pool_is_small`, a call may fail for want of
 * memory only if the script made an allocation fail. */
void chain_model_run(weir_pool *pool, bool pool_is_small, const uint8_t *script, size_t length,
                     struct model_tally *tally);

#endif
