/* Any text as a size and as WEIR_OPTIONS. What the check accepts must make a pool that works. */
#include <stdlib.h>
#include <string.h>
#include <weir.h>

#include "pool/validate.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length);

static void require(bool condition)
{
    if (!condition)
        abort();
}

static void try_size(const char *text)
{
    size_t size = 7, again;
    char plain[32];

    if (weir_size_parse(text, &size) < 0) {
        require(size == 7);
        return;
    }
    snprintf(plain, sizeof plain, "%zu", size);
    require(weir_size_parse(plain, &again) == 0 && again == size);
}

static void try_pool(weir_config *config)
{
    config->report_at_exit = config->background_thread = false;
    config->chunk_size = config->chunk_size > (16 << 20) ? 0 : config->chunk_size;
    weir_pool *pool = weir_pool_create(config);

    require(pool);
    weir_buf *buf = weir_buf_alloc(pool, 1000);

    require(buf ? weir_buf_capacity(buf) >= 1000 : config->hard_cap != 0);
    require(!weir__pool_validate(pool));
    weir_buf_release(buf);
    weir_pool_destroy(pool);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
    const weir_config blank = WEIR_CONFIG_INIT;
    weir_config config = blank;
    char *text = strndup(length ? (const char *)bytes : "", length), why[40] = "";

    try_size(text);
    if (weir_config_parse(&config, text, why, sizeof why) < 0)
        require(*why && config.hard_cap == 0 && config.mode == blank.mode);
    else if (weir_config_check(&config, why, sizeof why) < 0)
        require(*why);
    else
        try_pool(&config);
    free(text);
    return 0;
}
