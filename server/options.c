/* The command line. One table gives each flag its name, default, parser and line of help. */
#include "options.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "log.h"
#include "systemd.h"

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define TOO_MANY_LISTENERS "there can be at most 16 listeners"

enum {
    MAX_THREADS = 256, /* A pool has no more arenas than this. */
    /* Clients that limit their rate may take 100 seconds' worth at once, and then sleep. */
    BURST_TIMEOUT_MS = 120 * 1000,
    MAX_DURATION_MS = 24 * 60 * 60 * 1000
};

struct flag;

/* Stores `text` in `options`. Returns NULL, or what is wrong with it. */
typedef const char *flag_parser(struct options *options, const struct flag *flag, const char *text);

struct flag {
    const char *name;
    const char *value; /* What the help calls its value. NULL: it takes none. */
    flag_parser *parse;
    size_t offset;        /* Of its field in struct options. */
    const char *fallback; /* The default, as it would be typed. */
    const char *help;
};

static const struct protocol protocols[] = {
    {.name = "http", .http = true},
    {.name = "https", .http = true, .tls = true},
    {.name = "echo"},
    {.name = "echo-tls", .tls = true},
};

static void *field(struct options *options, const struct flag *flag)
{
    return (char *)options + flag->offset;
}

static const struct protocol *protocol_named(const char *name, size_t length)
{
    for (size_t i = 0; i < COUNT(protocols); i++) {
        if (strlen(protocols[i].name) == length && memcmp(protocols[i].name, name, length) == 0)
            return &protocols[i];
    }
    return NULL;
}

static const char *add_endpoint(struct options *options, const char *protocol, const char *text)
{
    if (options->endpoint_count == MAX_ENDPOINTS)
        return TOO_MANY_LISTENERS;

    struct endpoint *endpoint = &options->endpoints[options->endpoint_count++];
    *endpoint =
        (struct endpoint){.protocol = protocol_named(protocol, strlen(protocol)), .text = text};
    return address_parse(text, &endpoint->address);
}

static const char *parse_endpoint(struct options *options, const struct flag *flag,
                                  const char *text)
{
    return add_endpoint(options, flag->name, text);
}

static const char *parse_switch(struct options *options, const struct flag *flag, const char *text)
{
    (void)text;
    *(bool *)field(options, flag) = true;
    return NULL;
}

static const char *parse_path(struct options *options, const struct flag *flag, const char *text)
{
    *(const char **)field(options, flag) = text;
    return *text != '\0' ? NULL : "expected the name of a file";
}

static bool read_count(const char *text, uint32_t most, uint32_t *count)
{
    unsigned long long number = strtoull(text, NULL, 10);

    if (text[strspn(text, "0123456789")] != '\0' || number < 1 || number > most)
        return false;
    *count = (uint32_t)number;
    return true;
}

static const char *parse_threads(struct options *options, const struct flag *flag, const char *text)
{
    return read_count(text, MAX_THREADS, field(options, flag)) ? NULL
                                                               : "expected a number from 1 to 256";
}

static const char *parse_count(struct options *options, const struct flag *flag, const char *text)
{
    return read_count(text, INT32_MAX, field(options, flag))
               ? NULL
               : "expected a number from 1 to 2147483647";
}

static const char *parse_size(struct options *options, const struct flag *flag, const char *text)
{
    int result = weir_size_parse(text, field(options, flag));

    if (result == -ERANGE)
        return "the size is too large";
    return result == 0 ? NULL : "expected a size such as 4096, 64K, 64MiB or 1.5G";
}

static const char *parse_kernel_cap(struct options *options, const struct flag *flag,
                                    const char *text)
{
    options->pool.kernel_cap = WEIR_KERNEL_CAP_OFF;
    return strcasecmp(text, "off") == 0 ? NULL : parse_size(options, flag, text);
}

static const char *parse_limit(struct options *options, const struct flag *flag, const char *text)
{
    const char *fault = parse_size(options, flag, text);

    if (fault)
        return fault;
    size_t limit = *(size_t *)field(options, flag);
    return limit >= 1 && limit <= (size_t)1 << 30 ? NULL : "expected a size from 1 to 1G";
}

static const char *parse_duration(struct options *options, const struct flag *flag,
                                  const char *text)
{
    static const struct {
        const char *name;
        double ms;
    } units[] = {{"", 1e3}, {"ms", 1}, {"s", 1e3}, {"m", 60e3}, {"min", 60e3}, {"h", 3600e3}};
    char *end;
    double number = strtod(text, &end);
    bool is_decimal = end == text + strspn(text, "0123456789.");

    end += strspn(end, " ");
    for (size_t i = 0; is_decimal && i < COUNT(units); i++) {
        double ms = number * units[i].ms;

        if (strcasecmp(end, units[i].name) == 0 && ms >= 1 && ms <= MAX_DURATION_MS) {
            *(uint32_t *)field(options, flag) = (uint32_t)ms;
            return NULL;
        }
    }
    return "expected a time from 1ms to 24h, such as 30, 30s, 500ms or 2m";
}

static const char *parse_allocator(struct options *options, const struct flag *flag,
                                   const char *text)
{
    weir_mode *mode = field(options, flag);

    if (strcmp(text, "pool") == 0)
        *mode = WEIR_MODE_POOLED;
    else if (strcmp(text, "malloc") == 0)
        *mode = WEIR_MODE_UNPOOLED;
    else
        return "expected pool or malloc";
    return NULL;
}

#define AT(member) offsetof(struct options, member)

/* A timeout that the operator has chosen is exact. */
static const char *parse_write_timeout(struct options *options, const struct flag *flag,
                                       const char *text)
{
    options->burst_timeout_ms = 0;
    return parse_duration(options, flag, text);
}

/* clang-format off */
static const struct flag flags[] = {
    {"http", "ADDR", parse_endpoint, 0, NULL, "serve HTTP"},
    {"https", "ADDR", parse_endpoint, 0, NULL, "serve HTTP over TLS"},
    {"echo", "ADDR", parse_endpoint, 0, NULL, "send back what arrives"},
    {"echo-tls", "ADDR", parse_endpoint, 0, NULL, "the same over TLS"},
    {"reuse-port", NULL, parse_switch, AT(reuse_port), NULL,
     "share the ports with processes that also give this flag"},
    {"cert", "FILE", parse_path, AT(cert), NULL,
     "certificate and chain, PEM or DER (default: self-signed)"},
    {"key", "FILE", parse_path, AT(key), NULL, "private key (default: in the --cert file)"},
    {"file", "FILE", parse_path, AT(file), NULL, "serve this file at /file"},
    {"threads", "N", parse_threads, AT(threads), NULL, "I/O threads (default: one a usable CPU)"},
    {"allocator", "pool|malloc", parse_allocator, AT(pool.mode), NULL,
     "where buffers come from (default: pool)"},
    {"soft-cap", "SIZE", parse_size, AT(pool.soft_cap), NULL,
     "keep nothing free above this (default: 1/2 of memory)"},
    {"hard-cap", "SIZE", parse_size, AT(pool.hard_cap), NULL,
     "never hold more than this (default: 3/4 of memory)"},
    {"kernel-cap", "SIZE|off", parse_kernel_cap, AT(pool.kernel_cap), NULL,
     "bound the sockets' queues (default: follows --hard-cap)"},
    {"max-connections", "N", parse_count, AT(max_connections), "65536",
     "accept no more while this many are open"},
    {"max-target", "SIZE", parse_limit, AT(max_target), "8K", "answer 414 to a longer target"},
    {"max-head", "SIZE", parse_limit, AT(max_head), "64K", "answer 431 to a longer head"},
    {"head-timeout", "TIME", parse_duration, AT(head_timeout_ms), "10s",
     "answer 408 to a slower head"},
    {"idle-timeout", "TIME", parse_duration, AT(idle_timeout_ms), "60s",
     "close when a client sends nothing"},
    {"write-timeout", "TIME", parse_write_timeout, AT(write_timeout_ms), "30s",
     "close when a client reads nothing"},
    {"drain-timeout", "TIME", parse_duration, AT(drain_timeout_ms), "10s",
     "exit this long after SIGTERM at most"},
};
/* clang-format on */

static void print_help(void)
{
    puts("Usage: weir-server [FLAG]...\n"
         "An HTTP and echo server on weir's pooled buffers.\n");
    for (const struct flag *flag = flags; flag < flags + COUNT(flags); flag++) {
        int width = printf("  --%s %s", flag->name, flag->value ? flag->value : "");

        printf("%*s%s", 27 - width, "", flag->help);
        if (flag->fallback)
            printf(" (default: %s)", flag->fallback);
        putchar('\n');
    }
    puts("  --help                   print this and exit\n"
         "  --version                print the version and exit\n\n"
         "ADDR is 8080 (loopback), :8080 (every interface), localhost:8080 or [::1]:8080.\n"
         "Port 0 picks a free one. With no listener named: --http 8080 --https 8443 --echo 7007.\n"
         "Sockets that systemd passes are served too, each by its name: http, https, and so on.\n"
         "SIZE is such as 4096, 64K or 1.5G. TIME is such as 30, 30s, 500ms or 2m.\n"
         "$WEIR_OPTIONS configures the pool. Flags override all but its debugging keys.");
}

static bool set_defaults(struct options *options)
{
    const uint32_t cpus = weir_usable_cpus();
    char why[256];

    *options = (struct options){.threads = cpus < MAX_THREADS ? cpus : MAX_THREADS,
                                .pool = WEIR_CONFIG_INIT};
    for (const struct flag *flag = flags; flag < flags + COUNT(flags); flag++) {
        if (flag->fallback)
            flag->parse(options, flag, flag->fallback);
    }
    options->burst_timeout_ms = BURST_TIMEOUT_MS;
    if (weir_config_parse(&options->pool, NULL, why, sizeof(why)) != 0)
        return log_error("WEIR_OPTIONS: %s", why);
    return true;
}

/* Takes whole names only: an abbreviation would break when a later version adds a flag. */
static const struct flag *find_flag(const char *argument)
{
    if (strncmp(argument, "--", 2) != 0)
        return NULL;

    const char *name = argument + 2;
    size_t length = strcspn(name, "=");
    for (const struct flag *flag = flags; flag < flags + COUNT(flags); flag++) {
        if (strlen(flag->name) == length && memcmp(flag->name, name, length) == 0)
            return flag;
    }
    return NULL;
}

/* Applies "--name value" or "--name=value" at argv[*at], and leaves *at on the last word used. */
static bool apply_flag(struct options *options, char **argv, int *at)
{
    const char *argument = argv[*at];
    const struct flag *flag = find_flag(argument);
    if (!flag)
        return log_error("unknown flag '%s'; see --help", argument);

    const char *equals = strchr(argument, '=');
    const char *text = equals ? equals + 1 : NULL;
    if (text && !flag->value)
        return log_error("--%s '%s': this flag takes no value", flag->name, text);
    if (!text && flag->value) {
        text = argv[++*at];
        if (!text || find_flag(text))
            return log_error("--%s needs a value: %s", flag->name, flag->value);
    }

    const char *fault = flag->parse(options, flag, text);
    return !fault || log_error("--%s '%s': %s", flag->name, text, fault);
}

/* Returns the endpoint for a passed socket: that of a flag with its port, or else a new one. */
static struct endpoint *endpoint_at(struct options *options, uint16_t port)
{
    for (size_t i = 0; port && i < options->endpoint_count; i++) {
        if (!options->endpoints[i].passed_fd && options->endpoints[i].address.port == port)
            return &options->endpoints[i];
    }
    if (options->endpoint_count == MAX_ENDPOINTS)
        return NULL;

    /* A port may be passed once for each of the machine's addresses. */
    struct endpoint *added = &options->endpoints[options->endpoint_count++];
    *added = (struct endpoint){.protocol = &protocols[0], .address.port = port};
    for (const struct endpoint *other = options->endpoints; port && other < added; other++) {
        if (other->address.port == port)
            added->protocol = other->protocol;
    }
    return added;
}

static bool add_passed_sockets(struct options *options)
{
    struct passed_socket passed;

    for (int i = 0; systemd_passed_socket(i, &passed); i++) {
        const struct protocol *named = protocol_named(passed.name, passed.name_length);
        struct endpoint *endpoint = endpoint_at(options, address_port_of_socket(passed.fd));

        if (!endpoint)
            return log_error("LISTEN_FDS: %s", TOO_MANY_LISTENERS);
        endpoint->passed_fd = passed.fd;
        endpoint->text = "a passed socket";
        if (named)
            endpoint->protocol = named;
    }
    return true;
}

/* Settles what depends on more than one flag. */
static bool finish(struct options *options)
{
    char why[256];

    if (!add_passed_sockets(options))
        return false;
    if (options->endpoint_count == 0) {
        add_endpoint(options, "http", "127.0.0.1:8080");
        add_endpoint(options, "https", "127.0.0.1:8443");
        add_endpoint(options, "echo", "127.0.0.1:7007");
    }
    if (options->key && !options->cert)
        return log_error("--key '%s' needs --cert", options->key);
    if (options->pool.arenas == 0)
        options->pool.arenas = options->threads;
    return weir_config_check(&options->pool, why, sizeof(why)) == 0 || log_error("%s", why);
}

enum options_result options_parse(struct options *options, int argc, char **argv)
{
    for (int at = 1; at < argc; at++) {
        if (strcmp(argv[at], "--help") == 0 || strcmp(argv[at], "-h") == 0) {
            print_help();
            return OPTIONS_ANSWERED;
        }
        if (strcmp(argv[at], "--version") == 0) {
            printf("weir-server %s\n", weir_version());
            return OPTIONS_ANSWERED;
        }
    }

    if (!set_defaults(options))
        return OPTIONS_WRONG;
    for (int at = 1; at < argc; at++) {
        if (!apply_flag(options, argv, &at))
            return OPTIONS_WRONG;
    }
    return finish(options) ? OPTIONS_SERVE : OPTIONS_WRONG;
}
