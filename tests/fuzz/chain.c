/* Chain operations: each input is a script for the model of the unit tests. */
#include "../unit/buffer/chain_model.h"
#include "fixture.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!size)
        return 0;
    /* Unpooled, any buffer can be made to fail; pooled, buffers have room to spare. */
    const weir_config config = {.size = sizeof config,
                                .mode = data[0] % 2 ? WEIR_MODE_UNPOOLED : WEIR_MODE_POOLED,
                                .chunk_size = 256 * KIB};
    weir_pool *pool = fixture_pool(&config);

    chain_model_run(pool, false, data + 1, size - 1, &(struct model_tally){0});
    fixture_finish(pool);
    return 0;
}
