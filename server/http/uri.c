/* Hosts and paths, by the grammar of RFC 3986. The server never leaves the "C" locale. */
#include "http/uri.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* Every request's Host comes through these, and <ctype.h> would cost a call for each byte. */
static bool is_digit(char byte)
{
    return byte >= '0' && byte <= '9';
}

static bool is_letter(char byte)
{
    return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z');
}

static bool is_unreserved(char byte)
{
    return is_letter(byte) || is_digit(byte) || byte == '-' || byte == '.' || byte == '_' ||
           byte == '~';
}

static bool is_sub_delimiter(char byte)
{
    return byte != '\0' && strchr("!$&'()*+,;=", byte);
}

static bool is_escape(const char *at, const char *end)
{
    return end - at >= 3 && at[0] == '%' && isxdigit((unsigned char)at[1]) &&
           isxdigit((unsigned char)at[2]);
}

/* These two return where the host ends, which is `at` if there is none. */
static const char *skip_name(const char *at, const char *end)
{
    while (at < end && *at != ':' &&
           (is_unreserved(*at) || is_sub_delimiter(*at) || is_escape(at, end)))
        at++;
    return at;
}

static const char *skip_ipv6(const char *at, const char *end)
{
    const char *bracket = memchr(at, ']', (size_t)(end - at));
    char number[INET6_ADDRSTRLEN] = "";
    struct in6_addr parsed;

    if (!bracket || (size_t)(bracket - at) > sizeof(number))
        return at;
    memcpy(number, at + 1, (size_t)(bracket - at) - 1);
    return inet_pton(AF_INET6, number, &parsed) == 1 ? bracket + 1 : at;
}

bool uri_is_authority(const char *text, size_t length)
{
    const char *end = text + length;
    const char *at = length > 0 && *text == '[' ? skip_ipv6(text, end) : skip_name(text, end);

    if (at == text)
        return false;
    if (at < end && *at == ':') {
        for (at++; at < end && is_digit(*at); at++) {
        }
    }
    return at == end;
}

static void copy_path(const char *at, const char *end, char path[URI_PATH_SIZE])
{
    size_t length = 0;

    for (; at < end && length < URI_PATH_SIZE; at++) {
        char byte = *at;

        if (is_escape(at, end)) {
            char meant = (char)strtol((char[]){at[1], at[2], '\0'}, NULL, 16);

            if (is_unreserved(meant)) {
                byte = meant;
                at += 2;
            }
        }
        path[length++] = byte;
    }
    path[length < URI_PATH_SIZE ? length : 0] = '\0';
}

static size_t match_scheme(const char *target, size_t length, const char *scheme)
{
    size_t wanted = strlen(scheme);

    return length >= wanted && strncasecmp(target, scheme, wanted) == 0 ? wanted : 0;
}

bool uri_find_path(const char *target, size_t length, char path[URI_PATH_SIZE])
{
    static const char root[] = "/";
    const char *end = target + length;

    if (length > 0 && (*target == '/' || (*target == '*' && length == 1))) {
        copy_path(target, end, path);
        return true;
    }

    size_t scheme =
        match_scheme(target, length, "http://") + match_scheme(target, length, "https://");
    const char *authority = target + scheme;
    const char *slash = memchr(authority, '/', length - scheme);

    if (slash)
        copy_path(slash, end, path);
    else
        memcpy(path, root, sizeof(root));
    return scheme > 0 && uri_is_authority(authority, (size_t)((slash ? slash : end) - authority));
}
