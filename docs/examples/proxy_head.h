/* The part of proxy.c that knows HTTP heads: it parses one with llhttp, and writes it afresh for
 * the next hop. So the other side sees only what was understood here.
 */
#ifndef EXAMPLES_PROXY_HEAD_H
#define EXAMPLES_PROXY_HEAD_H

#include <llhttp.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum {
    HEAD_MAX = 16 * 1024,
    FIELDS_MAX = 100
};

struct text {
    const char *at;
    size_t length;
};

#define TEXT(literal) ((struct text){literal, sizeof(literal) - 1})

struct head {
    llhttp_t parser;
    unsigned completed;
    bool is_chunked, has_length, keeps_alive, upgrades;
    uint64_t length;
    struct text subject; /* The target or the reason. */
    size_t count;
    struct text names[FIELDS_MAX], values[FIELDS_MAX];
};

static inline int on_subject(llhttp_t *parser, const char *at, size_t length)
{
    ((struct head *)parser)->subject = (struct text){at, length};
    return 0;
}

static inline int on_name(llhttp_t *parser, const char *at, size_t length)
{
    struct head *head = (struct head *)parser;

    if (head->count == FIELDS_MAX)
        return -1;
    head->names[head->count] = (struct text){at, length};
    head->values[head->count++] = TEXT("");
    return 0;
}

/* A second call is for a folded line. */
static inline int on_value(llhttp_t *parser, const char *at, size_t length)
{
    struct head *head = (struct head *)parser;

    if (head->values[head->count - 1].length)
        return -1;
    head->values[head->count - 1] = (struct text){at, length};
    return 0;
}

static inline int on_complete(llhttp_t *parser)
{
    struct head *head = (struct head *)parser;

    head->is_chunked = parser->flags & F_CHUNKED;
    head->has_length = parser->flags & F_CONTENT_LENGTH;
    head->length = parser->content_length;
    head->keeps_alive = parser->http_minor && !(parser->flags & F_CONNECTION_CLOSE);
    head->upgrades = parser->upgrade;
    head->completed++;
    return 0;
}

/* `bytes` is one whole head, and must outlast `head`. */
static inline bool parse_head(struct head *head, bool is_request, struct text bytes)
{
    static const llhttp_settings_t settings = {.on_url = on_subject,
                                               .on_status = on_subject,
                                               .on_header_field = on_name,
                                               .on_header_value = on_value,
                                               .on_headers_complete = on_complete};

    head->completed = 0;
    head->count = 0;
    head->subject = TEXT("");
    llhttp_init(&head->parser, is_request ? HTTP_REQUEST : HTTP_RESPONSE, &settings);

    const llhttp_errno_t result = llhttp_execute(&head->parser, bytes.at, bytes.length);

    return (result == HPE_OK || result == HPE_PAUSED_UPGRADE) && head->completed == 1 &&
           head->parser.http_major == 1 && !(is_request && head->parser.method == HTTP_CONNECT);
}

static inline bool is_listed(struct text name, struct text list)
{
    for (size_t start = 0, end = 0; start < list.length; start = ++end) {
        while (end < list.length && !strchr(", \t", list.at[end]))
            end++;
        if (end - start == name.length && !strncasecmp(list.at + start, name.at, name.length))
            return true;
    }
    return false;
}

/* True of a field that is only for one hop. One that frames the body never is. */
static inline bool ends_here(const struct head *head, struct text name)
{
    if (is_listed(name, TEXT("upgrade")))
        return !head->upgrades;
    for (size_t i = 0; i < head->count; i++) {
        if (is_listed(head->names[i], TEXT("connection")) && is_listed(name, head->values[i]))
            return !is_listed(name, TEXT("content-length,transfer-encoding,host"));
    }
    return is_listed(name, TEXT("connection,keep-alive,proxy-connection,te,x-forwarded-for"));
}

static inline char *put(char *out, struct text text)
{
    return (char *)memcpy(out, text.at, text.length) + text.length;
}

/* `out` has room for twice HEAD_MAX, and `more` is lines to add. Returns the length. */
static inline size_t write_head(char *out, const struct head *head, const char *more)
{
    const llhttp_t *parser = &head->parser;
    const int length = (int)head->subject.length;
    char *end = out;

    if (parser->type == HTTP_REQUEST)
        end += sprintf(out, "%s %.*s HTTP/1.%d\r\n", llhttp_method_name(parser->method), length,
                       head->subject.at, parser->http_minor);
    else
        end +=
            sprintf(out, "HTTP/1.1 %03d %.*s\r\n", parser->status_code, length, head->subject.at);
    for (size_t i = 0; i < head->count; i++) {
        if (!ends_here(head, head->names[i]))
            end =
                put(put(put(put(end, head->names[i]), TEXT(": ")), head->values[i]), TEXT("\r\n"));
    }
    end = stpcpy(stpcpy(end, head->upgrades ? "Connection: upgrade\r\n" : ""), more);
    return (size_t)(put(end, TEXT("\r\n")) - out);
}

#endif
