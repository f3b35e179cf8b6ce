/* Sizes as people type them. No locale and no floating point, so every digit counts. */
#include <errno.h>
#include <string.h>
#include <weir/config.h>

#define BLANKS " \t\r\n"
#define DIGITS "0123456789"

static char lower(char letter)
{
    return (char)(letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter);
}

/* Reads "", "B", "M", "MB", "Mi" or "MiB", and so on. Returns false for anything else. */
static bool parse_unit(const char *text, unsigned *shift)
{
    static const char prefixes[] = "kmgt";
    const char *prefix = *text ? strchr(prefixes, lower(*text)) : NULL;

    *shift = prefix ? 10 * (unsigned)(prefix - prefixes + 1) : 0;
    if (prefix)
        text += lower(text[1]) == 'i' ? 2 : 1;
    text += lower(*text) == 'b';
    return text[strspn(text, BLANKS)] == '\0';
}

/* Returns 0.DIGITS of 2^shift, rounded down. */
static uint64_t scale_fraction(const char *digits, size_t count, unsigned shift)
{
    uint64_t scaled = 0;

    while (count--)
        scaled = (scaled + ((uint64_t)(digits[count] - '0') << shift)) / 10;
    return scaled;
}

int weir_size_parse(const char *text, size_t *size)
{
    if (!text)
        return -EINVAL;
    const char *whole = text + strspn(text, BLANKS);
    const size_t whole_count = strspn(whole, DIGITS);
    const bool has_point = whole[whole_count] == '.';
    const char *fraction = whole + whole_count + has_point;
    const size_t fraction_count = strspn(fraction, DIGITS);
    const char *unit = fraction + fraction_count;
    unsigned shift;
    size_t value = 0;

    if (whole_count + fraction_count == 0 || !parse_unit(unit + strspn(unit, BLANKS), &shift))
        return -EINVAL;
    /* "1.000" may mean a thousand, and part of a byte means nothing. */
    if (has_point && shift == 0)
        return -EINVAL;
    for (size_t i = 0; i < whole_count; i++)
        if (__builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, whole[i] - '0', &value))
            return -ERANGE;
    if (__builtin_mul_overflow(value, (uint64_t)1 << shift, &value) ||
        __builtin_add_overflow(value, scale_fraction(fraction, fraction_count, shift), &value))
        return -ERANGE;
    *size = value;
    return 0;
}
