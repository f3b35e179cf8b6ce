/* Reads the preload's own keys from WEIR_OPTIONS. */
#include "settings.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <weir/config.h>

#define PREFIX "preload_"

static char *trimmed(char *text)
{
    char *end = text + strlen(text);

    while (end > text && isspace((unsigned char)end[-1]))
        *--end = '\0';
    while (isspace((unsigned char)*text))
        text++;
    return text;
}

/* Has the pool's parser read it, so that every switch takes the same words. */
static bool parse_switch(const char *value, bool *on)
{
    weir_config config = WEIR_CONFIG_INIT;
    char item[32];

    if (snprintf(item, sizeof item, "checked=%s", value) >= (int)sizeof item ||
        weir_config_parse(&config, item, NULL, 0) < 0)
        return false;
    *on = config.checked;
    return true;
}

static bool *find_switch(struct settings *settings, const char *name)
{
    const struct {
        const char *name;
        bool *field;
    } switches[] = {
        {"event_memory", &settings->event_memory}, {"tls_memory", &settings->tls_memory},
        {"large_reads", &settings->large_reads},   {"quick_reads", &settings->quick_reads},
        {"large_writes", &settings->large_writes}, {"early_writes", &settings->early_writes},
        {"tls_reads", &settings->tls_reads},       {"decay", &settings->decay},
        {"short_pauses", &settings->short_pauses},
    };

    for (size_t i = 0; i < sizeof switches / sizeof switches[0]; i++)
        if (strcasecmp(name, switches[i].name) == 0)
            return switches[i].field;
    return NULL;
}

static bool apply(struct settings *settings, char *item, char *why, size_t why_size)
{
    char *value = item;
    const char *key = trimmed(strsep(&value, "="));
    const char *text = value ? trimmed(value) : "";
    const char *expected = "on|off";

    if (strncasecmp(key, PREFIX, strlen(PREFIX)) != 0)
        return true;

    bool *field = find_switch(settings, key + strlen(PREFIX));

    if (field && parse_switch(text, field))
        return true;
    if (strcasecmp(key, PREFIX "report") == 0) {
        /* Daemons change their directory. */
        if (*text == '/' && strlen(text) < sizeof settings->report)
            return memcpy(settings->report, text, strlen(text) + 1);
        expected = "a path from the root, of under 256 bytes";
    } else if (!field) {
        snprintf(why, why_size, "unknown key \"%.80s\"", key);
        return false;
    }
    snprintf(why, why_size, "%s: \"%.80s\" is not valid; expected %s", key, text, expected);
    return false;
}

bool weir__settings_read(struct settings *settings, char *why, size_t why_size)
{
    *settings = (struct settings){.event_memory = true,
                                  .tls_memory = true,
                                  .decay = true,
                                  .quick_reads = true,
                                  .large_writes = true,
                                  .early_writes = true,
                                  .short_pauses = true};

    for (const char *at = secure_getenv("WEIR_OPTIONS"); at && *at;) {
        const size_t length = strcspn(at, ",");
        char item[2 * sizeof settings->report]; /* A longer one is wrong even when it is cut. */

        snprintf(item, sizeof item, "%.*s", (int)length, at);
        if (!apply(settings, item, why, why_size))
            return false;
        at += length + (at[length] == ',');
    }
    return true;
}
