/* The start and the report of libweir-preload.so.
 *
 * It carries a private copy of weir, so a program's own copy, static or shared, never meets it. It
 * serves the libraries that the program started with. Without any, it makes no pool, and its
 * stand-ins only forward. No fault of its own stops the program.
 */
#include "preload.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static const struct part *const parts[] = {
#ifdef PRELOAD_LIBEVENT
    &weir__libevent_part,
#endif
#ifdef PRELOAD_OPENSSL
    &weir__openssl_part,
#endif
};

#define PART_COUNT (sizeof parts / sizeof parts[0])

static weir_pool *pool;
static bool report_at_exit;

/* Returns the process's pool, or says why there is none. */
static weir_pool *create_pool(const weir_config *config)
{
    weir_pool *created = weir_pool_create(config);

    if (!created) {
        dprintf(STDERR_FILENO, "weir-preload: off: no pool: %s\n", strerror(errno));
        return NULL;
    }
    weir_pool_keep(created);
    return created;
}

static void start_parts(void)
{
    weir_config config = WEIR_CONFIG_INIT;
    char why[256];

    if (weir_config_parse(&config, NULL, why, sizeof why) < 0 ||
        weir_config_check(&config, why, sizeof why) < 0) {
        dprintf(STDERR_FILENO, "weir-preload: off: WEIR_OPTIONS: %s\n", why);
        return;
    }
    for (size_t i = 0; i < PART_COUNT; i++) {
        if (!parts[i]->is_loaded())
            continue;
        if (!pool && !(pool = create_pool(&config)))
            return;
        parts[i]->start(pool, &config);
    }
    report_at_exit = config.report_at_exit;
}

__attribute__((constructor)) static void start(void)
{
    const int saved_errno = errno;

    start_parts();
    errno = saved_errno;
}

/* Writes to the descriptor: by now the program may have closed the stream. */
__attribute__((destructor)) static void report(void)
{
    for (size_t i = 0; report_at_exit && i < PART_COUNT; i++) {
        char text[128] = "not loaded at start";

        if (parts[i]->is_loaded())
            parts[i]->describe(text, sizeof text);
        dprintf(STDERR_FILENO, "weir-preload: %s[%d]: %s: %s\n", program_invocation_short_name,
                (int)getpid(), parts[i]->library, text);
    }
}
