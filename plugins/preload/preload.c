/* The start and the report of libweir-preload.so.
 *
 * It carries a private copy of weir, so a program's own copy, static or shared, never meets it. It
 * serves the libraries that the program started with. Without any, it makes no pool, and its
 * stand-ins only forward. No fault of its own stops the program.
 */
#include "preload.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const struct service *const services[] = {
#ifdef PRELOAD_LIBEVENT
    &weir__libevent_service,
#endif
#ifdef PRELOAD_OPENSSL
    &weir__openssl_service,
#endif
};

#define SERVICE_COUNT (sizeof services / sizeof services[0])

static weir_pool *pool;
static struct settings settings;
static bool report_at_exit;

static void write_report(int fd)
{
    for (size_t i = 0; i < SERVICE_COUNT; i++) {
        char text[256] = "not loaded at start";

        if (services[i]->is_loaded() && services[i]->unknown_version())
            strcpy(text, "left alone: unknown version");
        else if (services[i]->is_loaded())
            services[i]->describe(text, sizeof text);
        dprintf(fd, "weir-preload: %s[%d]: %s: %s\n", program_invocation_short_name, (int)getpid(),
                services[i]->library, text);
    }
}

/* Renames a whole file into place, so that neither a reader nor a kill finds half of one, and no
 * link that someone has left under the name is followed. Returns false, with errno, on failure. */
static bool replace_report_file(void)
{
    char path[sizeof settings.report + 16], draft[sizeof path + 8];

    snprintf(path, sizeof path, "%s.%d", settings.report, (int)getpid());
    snprintf(draft, sizeof draft, "%s.XXXXXX", path);

    const int fd = mkostemp(draft, O_CLOEXEC);

    if (fd < 0)
        return false;
    write_report(fd);
    close(fd);
    if (rename(draft, path) == 0)
        return true;

    const int error = errno;

    unlink(draft);
    errno = error;
    return false;
}

static void report_to_file(void)
{
    if (pool && *settings.report)
        replace_report_file();
}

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

static bool can_serve(const struct service *service)
{
    const char *version = service->is_loaded() ? service->unknown_version() : NULL;

    if (version)
        dprintf(STDERR_FILENO, "weir-preload: %s %s is left alone: weir was built for another\n",
                service->library, version);
    return service->is_loaded() && !version;
}

/* mlockall counts all that is mapped, used or not, against a limit that is often 8 MiB. */
static void prefer_small_chunks(weir_config *config)
{
    weir_config small = *config;

    small.chunk_size = 1 << 20;
    if (!config->chunk_size && weir_config_check(&small, NULL, 0) == 0)
        *config = small;
}

static void start_services(void)
{
    weir_config config = WEIR_CONFIG_INIT;
    char why[256];

    if (!weir__settings_read(&settings, why, sizeof why) ||
        weir_config_parse(&config, NULL, why, sizeof why) < 0 ||
        weir_config_check(&config, why, sizeof why) < 0) {
        dprintf(STDERR_FILENO, "weir-preload: off: WEIR_OPTIONS: %s\n", why);
        return;
    }
    prefer_small_chunks(&config);
    for (size_t i = 0; i < SERVICE_COUNT; i++) {
        if (!can_serve(services[i]))
            continue;
        if (!pool && !(pool = create_pool(&config)))
            return;
        services[i]->start(
            &(struct setup){pool, &config, &settings, *settings.report ? report_to_file : NULL});
    }
    report_at_exit = config.report_at_exit;
    if (pool && *settings.report && !replace_report_file())
        dprintf(STDERR_FILENO, "weir-preload: can't write %s.%d: %s\n", settings.report,
                (int)getpid(), strerror(errno));
}

__attribute__((constructor)) static void start(void)
{
    const int saved_errno = errno;

    start_services();
    errno = saved_errno;
}

/* Writes to the descriptor: by now the program may have closed the stream. */
__attribute__((destructor)) static void report(void)
{
    if (report_at_exit)
        write_report(STDERR_FILENO);
    report_to_file();
}
