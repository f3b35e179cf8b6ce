/* The text form of a configuration: "key=value,key=value". */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "../../common/sized.h"
#include "../../os/numbers.h"
#include "config_error.h"
#include <weir/config.h>

enum {
    VALUE_MAX = 64,
    QUOTE_MAX = 80
};

enum kind {
    KIND_SIZE,
    KIND_SIZE_OR_OFF,
    KIND_NUMBER,
    KIND_TIME,
    KIND_CHOICE,
    KIND_SWITCH
};

struct key {
    const char *name;
    size_t offset;
    enum kind kind;
    const char *expected; /* For a choice or a switch: its words, in the order of their values. */
};

#define KEY(name, field, kind, expected)                                                           \
    {                                                                                              \
        name, offsetof(weir_config, field), kind, expected                                         \
    }
#define SIZE_KEY(field) KEY(#field, field, KIND_SIZE, "a size, such as 64M")
#define NUMBER_KEY(field) KEY(#field, field, KIND_NUMBER, "a whole number")

static const struct key keys[] = {
    SIZE_KEY(soft_cap),
    SIZE_KEY(hard_cap),
    KEY("kernel_cap", kernel_cap, KIND_SIZE_OR_OFF, "a size, such as 64M, or off"),
    SIZE_KEY(page_size),
    SIZE_KEY(chunk_size),
    SIZE_KEY(alignment),
    SIZE_KEY(cache_bytes),
    SIZE_KEY(cache_max_size),
    NUMBER_KEY(arenas),
    NUMBER_KEY(leak_interval),
    KEY("decay_ms", decay_ms, KIND_TIME, "milliseconds, or never"),
    KEY("backing", backing, KIND_CHOICE, "anonymous|heap|huge_pages|shared"),
    KEY("mode", mode, KIND_CHOICE, "auto|pooled|unpooled"),
    KEY("leaks", leaks, KIND_CHOICE, "off|sampled|all"),
    KEY("caches", caches_off, KIND_SWITCH, "on|off"),
    KEY("background_thread", background_thread, KIND_SWITCH, "off|on"),
    KEY("checked", checked, KIND_SWITCH, "off|on"),
    KEY("report", report_at_exit, KIND_SWITCH, "off|exit"),
};

_Static_assert(sizeof(weir_mode) == sizeof(uint32_t), "a choice is stored as a uint32_t");

struct text {
    const char *start;
    size_t length;
};

static struct text trimmed(const char *start, const char *end)
{
    while (start < end && strchr(" \t\r\n", *start))
        start++;
    while (end > start && strchr(" \t\r\n", end[-1]))
        end--;
    return (struct text){start, (size_t)(end - start)};
}

static bool text_is(struct text text, const char *word)
{
    return strlen(word) == text.length && strncasecmp(text.start, word, text.length) == 0;
}

static int quoted_length(struct text text)
{
    return (int)smaller(text.length, QUOTE_MAX);
}

static bool parse_number(const char *value, uint32_t *number)
{
    char *end;
    const unsigned long long parsed = strtoull(value, &end, 10);

    *number = (uint32_t)parsed;
    return *value >= '0' && *value <= '9' && !*end && parsed <= UINT32_MAX;
}

static bool parse_choice(const char *words, const char *value, uint32_t *index)
{
    for (*index = 0;; ++*index) {
        const size_t length = strcspn(words, "|");

        if (text_is((struct text){words, length}, value))
            return true;
        if (!words[length])
            return false;
        words += length + 1;
    }
}

static const char *on_or_off(const char *value)
{
    uint32_t index;

    if (parse_choice("0|1|false|true|no|yes", value, &index))
        return index % 2 ? "on" : "off";
    return value;
}

static bool set_field(const struct key *key, const char *value, void *field)
{
    uint32_t number = WEIR_DECAY_NEVER;
    bool valid = false;

    switch (key->kind) {
    case KIND_SIZE:
        return weir_size_parse(value, field) == 0;
    case KIND_SIZE_OR_OFF:
        *(size_t *)field = WEIR_KERNEL_CAP_OFF;
        return strcasecmp(value, "off") == 0 || weir_size_parse(value, field) == 0;
    case KIND_SWITCH:
        valid = parse_choice(key->expected, on_or_off(value), &number);
        *(bool *)field = number == 1;
        return valid;
    case KIND_TIME:
        valid = strcasecmp(value, "never") == 0 || parse_number(value, &number);
        break;
    case KIND_NUMBER:
        valid = parse_number(value, &number);
        break;
    case KIND_CHOICE:
        valid = parse_choice(key->expected, value, &number);
        break;
    }
    memcpy(field, &number, sizeof number);
    return valid;
}

/* libweir-preload.so reads these itself, and a program under it may have a pool of its own. */
static bool is_for_the_preload(struct text name)
{
    static const char prefix[] = "preload_";

    return name.length >= sizeof prefix &&
           text_is((struct text){name.start, strlen(prefix)}, prefix);
}

static int apply(weir_config *config, struct text item, char *why, size_t why_size)
{
    const char *end = item.start + item.length, *equals = memchr(item.start, '=', item.length);
    const struct text name = trimmed(item.start, equals ? equals : end);
    const struct text value = trimmed(equals ? equals + 1 : end, end);
    const struct key *key = keys;
    char terminated[VALUE_MAX] = "";

    if (is_for_the_preload(name))
        return 0;
    while (!text_is(name, key->name))
        if (++key == keys + COUNT_OF(keys))
            return weir__config_error(why, why_size, "unknown key \"%.*s\"", quoted_length(name),
                                      name.start);
    if (value.length < sizeof terminated)
        memcpy(terminated, value.start, value.length);
    if (!set_field(key, terminated, (char *)config + key->offset))
        return weir__config_error(why, why_size, "%s: \"%.*s\" is not valid; expected %s",
                                  key->name, quoted_length(value), value.start, key->expected);
    return 0;
}

int weir_config_parse(weir_config *config, const char *options, char *why, size_t why_size)
{
    if (!config || !SIZED_HAS(config, reserved))
        return weir__config_error(why, why_size, "the config must start from WEIR_CONFIG_INIT");
    weir_config parsed = WEIR_CONFIG_INIT;

    SIZED_COPY(&parsed, config);
    for (const char *at = options ? options : secure_getenv("WEIR_OPTIONS"); at && *at;) {
        const char *end = at + strcspn(at, ",");
        const struct text item = trimmed(at, end);

        if (item.length && apply(&parsed, item, why, why_size) < 0)
            return -EINVAL;
        at = end + (*end == ',');
    }
    SIZED_COPY(config, &parsed);
    return 0;
}
