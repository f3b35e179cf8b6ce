#include "config.h"

#include <errno.h>
#include <stdio.h>
#include <weir/private/fast_path.h>

#include "../../common/sized.h"
#include "../../debug/tools.h"
#include "../../os/backing.h"
#include "../../os/memory.h"
#include "../../os/numbers.h"
#include "config_error.h"

enum {
    DEFAULT_PAGE_SIZE = 8 * KIB,
    DEFAULT_CHUNK_SIZE = 16 * MIB,
    DEFAULT_CACHE_BYTES = 4 * MIB,
    DEFAULT_CACHE_MAX_SIZE = MIB,
    DEFAULT_DECAY_MS = 2000,
    DEFAULT_LEAK_INTERVAL = 8192,
    /* Under this, even one peer would get less of the kernel's queues than Linux gives it. */
    USUAL_KERNEL_CAP_LEAST = 16 * MIB,
    USUAL_HUGE_PAGE_SIZE = 2 * MIB,
    MIN_ALIGNMENT = 1 << WEIR_STEP_SHIFT,
    CACHE_MAX_SIZE_LIMIT = 16 * MIB,
    BUCKET_LENGTH_LIMIT = 1 << 20,
    ARENAS_A_CPU = 2
};

static size_t or_else(size_t value, size_t fallback)
{
    return value ? value : fallback;
}

static weir_config with_defaults(const weir_config *given)
{
    weir_config config = WEIR_CONFIG_INIT;

    SIZED_COPY(&config, given);
    /* Free pages between spans are lost to the caps while they share an OS page with a buffer. */
    config.page_size = or_else(config.page_size, larger(DEFAULT_PAGE_SIZE, weir__os_page_size()));
    config.chunk_size = or_else(config.chunk_size, DEFAULT_CHUNK_SIZE);
    config.alignment = or_else(config.alignment, MIN_ALIGNMENT);
    config.cache_bytes = or_else(config.cache_bytes, DEFAULT_CACHE_BYTES);
    config.cache_max_size = or_else(config.cache_max_size, DEFAULT_CACHE_MAX_SIZE);
    config.decay_ms = (uint32_t)or_else(config.decay_ms, DEFAULT_DECAY_MS);
    config.leak_interval = (uint32_t)or_else(config.leak_interval, DEFAULT_LEAK_INTERVAL);
    return config;
}

weir_backing weir__config_backing(const weir_config *config)
{
    weir_backing backing = WEIR_BACKING_INIT;

    if (config->custom_backing)
        SIZED_COPY(&backing, config->custom_backing);
    else
        backing = weir__backing_of_kind(config->backing);
    backing.granule = or_else(backing.granule, weir__os_page_size());
    /* With 16 or 64 KiB OS pages a transparent huge page is 32 or 512 MiB, too large for the
     * default chunk. Such kernels also offer reserved pages of the usual size. */
    if (!config->custom_backing && config->backing == WEIR_BACKING_HUGE_PAGES &&
        backing.granule > config->chunk_size)
        backing.granule = USUAL_HUGE_PAGE_SIZE;
    return backing;
}

static int check_powers_of_two(const weir_config *config, char *why, size_t why_size)
{
    const struct {
        const char *name;
        size_t value, least, most;
    } fields[] = {
        {"page_size", config->page_size, 4 * KIB, 256 * KIB},
        {"chunk_size", config->chunk_size, larger(64 * KIB, config->page_size), 1024 * MIB},
        {"alignment", config->alignment, 1, config->page_size},
        {"the backing's granule", weir__config_backing(config).granule, 4 * KIB,
         config->chunk_size},
    };

    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        const size_t value = fields[i].value;

        if (!is_power_of_two(value) || value < fields[i].least || value > fields[i].most)
            return weir__config_error(why, why_size,
                                      "%s is %zu, but must be a power of two from %zu to %zu%s",
                                      fields[i].name, value, fields[i].least, fields[i].most,
                                      i == COUNT_OF(fields) - 1 ? ", the chunk_size" : "");
    }
    return 0;
}

static int check_limits(const weir_config *config, char *why, size_t why_size)
{
    const struct {
        const char *name;
        size_t value, most;
    } fields[] = {
        {"cache_max_size", config->cache_max_size, CACHE_MAX_SIZE_LIMIT},
        {"bucket_count", config->bucket_count, USER_BUCKETS_MAX},
        {"arenas", config->arenas, ARENAS_MAX},
        {"backing", (unsigned)config->backing, WEIR_BACKING_SHARED},
        {"mode", (unsigned)config->mode, WEIR_MODE_UNPOOLED},
        {"leaks", (unsigned)config->leaks, WEIR_LEAKS_ALL},
        {"reserved", config->reserved, 0},
    };

    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (fields[i].value > fields[i].most)
            return weir__config_error(why, why_size, "%s is %zu, but must be at most %zu",
                                      fields[i].name, fields[i].value, fields[i].most);
    if (config->hard_cap && config->soft_cap > config->hard_cap)
        return weir__config_error(why, why_size, "soft_cap (%zu) is above hard_cap (%zu)",
                                  config->soft_cap, config->hard_cap);
    return 0;
}

static int check_custom_backing(const weir_backing *backing, char *why, size_t why_size)
{
    if (backing && !(SIZED_HAS(backing, granule) && SIZED_IS_UNDERSTOOD(backing)))
        return weir__config_error(why, why_size,
                                  "custom_backing must start from WEIR_BACKING_INIT");
    if (backing && !(backing->map && backing->unmap))
        return weir__config_error(why, why_size, "custom_backing needs both map and unmap");
    return 0;
}

static int check_buckets(const weir_config *config, char *why, size_t why_size)
{
    if (config->bucket_count && !config->buckets)
        return weir__config_error(why, why_size, "bucket_count is set, but buckets is NULL");
    for (size_t i = 0, last = 0; i < config->bucket_count; last = config->buckets[i++].capacity) {
        const weir_bucket *bucket = &config->buckets[i];

        if (bucket->capacity <= last || bucket->capacity > config->chunk_size)
            return weir__config_error(
                why, why_size,
                "buckets[%zu].capacity is %zu, but must be above %zu and at most "
                "%zu, the chunk_size",
                i, bucket->capacity, last, config->chunk_size);
        if (bucket->max_length > BUCKET_LENGTH_LIMIT)
            return weir__config_error(why, why_size,
                                      "buckets[%zu].max_length is %zu, but must be at most %d", i,
                                      bucket->max_length, BUCKET_LENGTH_LIMIT);
    }
    return 0;
}

int weir_config_check(const weir_config *config, char *why, size_t why_size)
{
    if (why && why_size)
        *why = '\0';
    if (!config)
        return 0;
    if (!SIZED_HAS(config, reserved) || !SIZED_IS_UNDERSTOOD(config))
        return weir__config_error(
            why, why_size,
            "the config must start from WEIR_CONFIG_INIT, and set no field that weir %s lacks",
            weir_version());
    const weir_config full = with_defaults(config);

    if (check_limits(&full, why, why_size) < 0 ||
        check_custom_backing(full.custom_backing, why, why_size) < 0 ||
        check_powers_of_two(&full, why, why_size) < 0)
        return -EINVAL;
    return check_buckets(&full, why, why_size);
}

void weir__resolve_caps(size_t *soft_cap, size_t *hard_cap)
{
    const size_t limit = *soft_cap && *hard_cap ? 0 : weir__memory_limit("");

    *hard_cap = or_else(*hard_cap, limit / 4 * 3);
    *soft_cap = smaller(or_else(*soft_cap, limit / 2), *hard_cap);
}

size_t weir__resolve_kernel_cap(const weir_config *config, size_t hard_cap)
{
    if (config->kernel_cap)
        return config->kernel_cap;
    const size_t limit = weir__memory_limit("");
    /* A hard cap that leaves nothing is no cap, so it counts as the default one. */
    const size_t left = hard_cap < limit ? limit - hard_cap : limit / 4;

    return larger(smaller(larger(hard_cap, USUAL_KERNEL_CAP_LEAST), left / 2), 1);
}

static uint32_t default_arenas(void)
{
    return (uint32_t)smaller((size_t)weir_usable_cpus() * ARENAS_A_CPU, ARENAS_MAX);
}

/* With a configuration from the program, only the debugging keys count. */
static bool apply_environment(const weir_config *given, weir_config *config)
{
    weir_config parsed = *config;
    char why[256];

    if (weir_config_parse(&parsed, NULL, why, sizeof why) < 0 ||
        (!given && weir_config_check(&parsed, why, sizeof why) < 0)) {
        fprintf(stderr, "weir: WEIR_OPTIONS: %s\n", why);
        return false;
    }
    if (!given)
        *config = parsed;
    config->mode = parsed.mode;
    config->leaks = parsed.leaks;
    config->leak_interval = parsed.leak_interval;
    config->checked = parsed.checked;
    config->report_at_exit = parsed.report_at_exit;
    return true;
}

bool weir__config_resolve(const weir_config *given, weir_config *resolved)
{
    weir_config config = WEIR_CONFIG_INIT;

    if (weir_config_check(given, NULL, 0) < 0)
        return false;
    if (given)
        SIZED_COPY(&config, given);
    if (!apply_environment(given, &config))
        return false;

    config = with_defaults(&config);
    config.alignment = larger(config.alignment, MIN_ALIGNMENT);
    weir__resolve_caps(&config.soft_cap, &config.hard_cap);
    if (!config.arenas)
        config.arenas = default_arenas();
    if (config.mode == WEIR_MODE_AUTO) {
        /* Memory from another backing may be what the program depends on. */
        const bool plain = !config.custom_backing && config.backing != WEIR_BACKING_SHARED;

        config.mode = plain && (weir__under_asan() || weir__under_valgrind()) ? WEIR_MODE_UNPOOLED
                                                                              : WEIR_MODE_POOLED;
    }
    config.caches_off |= config.mode == WEIR_MODE_UNPOOLED;
    *resolved = config;
    return true;
}
